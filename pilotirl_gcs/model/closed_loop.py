"""A pilot's feedback loop around one axis: its stability and margins."""

import math
from dataclasses import dataclass

import numpy as np

from ..arrays import Array, ComplexArray
from .quadcopter import QuadcopterModel
from .response import AxisResponse
from .state import AXIS_STATES

GRID_RAD_S = np.geomspace(1e-4, 1e3, 6000)
_PADE_ORDER = 8


@dataclass(frozen=True)
class Margins:
    """The factor on the gain, and the extra delay, that the loop bears. Zero if unstable."""

    stable: bool
    gain_margin: float
    delay_margin_s: float


@dataclass(frozen=True)
class ClosedLoop:
    """U = -(gains X + integral_gain ∫x)(t - delay_s), around `response` and its own delay."""

    response: AxisResponse
    gains: Array
    delay_s: float = 0.0
    integral_gain: float = 0.0

    def loop_gain(self, omega: Array) -> ComplexArray:
        s = 1j * omega
        numerator, denominator = self._open_loop()
        lag = np.exp(-s * (self.delay_s + self.response.delay_s))
        return np.asarray(np.polyval(numerator, s) / np.polyval(denominator, s) * lag)

    def velocity_per_disturbance(self, omega: Array) -> ComplexArray:
        """The answer to anything that is added to the command."""
        return np.asarray(self.response.outputs(1j * omega)[0] / (1 + self.loop_gain(omega)))

    def is_stable(self) -> bool:
        numerator, denominator = self._open_loop()
        lead, lag = _pade(self.delay_s + self.response.delay_s)
        poles = np.roots(np.polyadd(np.polymul(denominator, lag), np.polymul(numerator, lead)))
        return bool((poles.real < 0).all())

    def margins(self) -> Margins:
        if not self.is_stable():
            return Margins(False, 0.0, 0.0)
        loop = self.loop_gain(GRID_RAD_S)
        on_real_axis = self.loop_gain(zero_crossings(loop.imag)).real
        factors = -1 / on_real_axis[(on_real_axis < 0) & (on_real_axis > -1)]
        crossovers = zero_crossings(np.log(np.abs(loop)))
        phase_margins = np.angle(-self.loop_gain(crossovers)) % math.tau
        return Margins(
            True,
            float(factors.min(initial=math.inf)),
            float((phase_margins / crossovers).min(initial=math.inf)),
        )

    def _open_loop(self) -> tuple[Array, Array]:
        """Numerator and denominator of the loop gain, without the delays."""
        numerator, denominator = self.response.feedback(self.gains)
        if not self.integral_gain:
            return numerator, denominator
        integral = self.integral_gain * self.response.velocity
        return np.polyadd(np.polymul(numerator, [1, 0]), integral), np.polymul(denominator, [1, 0])


def closed_loops(
    model: QuadcopterModel, K: Array, delay_s: float = 0.0, K_integral: Array | None = None
) -> list[ClosedLoop]:
    """The four loops of gain K, on PX4's structure where one was fitted: it is the closer."""
    aircraft = model.px4 or model
    integral_gains = np.zeros(4) if K_integral is None else K_integral
    return [
        ClosedLoop(aircraft.response(axis), K[axis, states], delay_s, integral_gains[axis])
        for axis, states in enumerate(AXIS_STATES)
    ]


def zero_crossings(values: Array) -> Array:
    at = np.flatnonzero(np.signbit(values[:-1]) != np.signbit(values[1:]))
    share = values[at] / (values[at] - values[at + 1])
    return np.asarray(GRID_RAD_S[at] + share * (GRID_RAD_S[at + 1] - GRID_RAD_S[at]))


def _pade(delay_s: float) -> tuple[Array, Array]:
    """Numerator and denominator of the Padé approximant of exp(-s delay_s)."""
    # A negligible delay would only add huge roots that spoil the others' accuracy.
    order = _PADE_ORDER if delay_s > 1e-4 else 0
    powers = np.arange(order, -1, -1)
    lag = np.array([math.comb(order, k) / math.perm(2 * order, k) * delay_s**k for k in powers])
    return lag * (-1.0) ** powers, lag
