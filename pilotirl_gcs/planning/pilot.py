"""What a path is planned for: one pilot's preference and skill, on one aircraft."""

import math
from dataclasses import dataclass, field, replace

import numpy as np

from ..arrays import Array
from ..learning.noise_growth import Effort
from ..model.closed_loop import ClosedLoop
from ..model.lqr import LqrSolution, solve_lqr, with_integrals
from ..model.quadcopter import QuadcopterModel
from ..model.state import AXIS_STATES, SETPOINT_PERIOD_S


@dataclass(frozen=True)
class Weights:
    """The cost of one axis is the integral of q x² + q_velocity v² + q_integral (∫x)² + u²."""

    q: float
    q_velocity: float = 0.0
    q_integral: float = 0.0


@dataclass(frozen=True)
class Spectrum:
    """A command or a motion that nothing explains, as a one-sided density in (m/s)²/Hz."""

    frequency_hz: Array
    density: Array

    @classmethod
    def first_order(cls, std: float, tau_s: float) -> "Spectrum":
        """S(f) = 4 std² τ / (1 + (2π f τ)²). White noise is held for a setpoint period."""
        hertz, tau_s = np.geomspace(1e-3, 25, 100), max(tau_s, SETPOINT_PERIOD_S / 2)
        return cls(hertz, 4 * std**2 * tau_s / (1 + (math.tau * hertz * tau_s) ** 2))

    def at(self, hertz: Array) -> Array:
        """Level below the lowest frequency that was measured, and falling above the highest."""
        measured = np.interp(np.log(hertz), np.log(self.frequency_hz), self.density)
        return np.asarray(measured * np.minimum(self.frequency_hz[-1] / hertz, 1) ** 2)


@dataclass(frozen=True)
class AxisPilot:
    weights: Weights
    doubts: tuple[Weights, ...] = ()
    """For each weight that is in doubt, the weights with that one a standard error higher."""
    remnant: Spectrum = field(default_factory=lambda: Spectrum.first_order(0.0, 0.0))
    delay_s: float = 0.0
    delay_std_s: float = 0.0
    effort: Effort = field(default_factory=lambda: Effort(command_rms=1.0, growth=0.0))
    drift: Spectrum = field(default_factory=lambda: Spectrum.first_order(0.0, 0.0))
    """What the aircraft's position does by itself, as a velocity."""


@dataclass(frozen=True)
class AxisLqr:
    """dX/dt = A X + B u, flown as u = -K X. X is x and v, then any tilt and its rate, then ∫x."""

    A: Array
    B: Array
    solution: LqrSolution
    has_integral: bool


@dataclass(frozen=True)
class LearnedPilot:
    """`axes` is x, y and z. The nose points north, so forward is x and right is y."""

    model: QuadcopterModel
    axes: tuple[AxisPilot, ...]

    def lqr(self, axis: int) -> AxisLqr:
        weights, states = self.axes[axis].weights, AXIS_STATES[axis]
        A, B = self.model.matrices()
        A, B = A[np.ix_(states, states)], B[states, axis : axis + 1]
        diagonal = np.zeros(len(states))
        diagonal[:2] = weights.q, weights.q_velocity
        if weights.q_integral:
            A, B = with_integrals(A, B, [0])
            diagonal = np.append(diagonal, weights.q_integral)
        return AxisLqr(A, B, solve_lqr(A, B, np.diag(diagonal), [[1]]), weights.q_integral > 0)

    def loop(self, axis: int) -> ClosedLoop:
        """As it is flown: late, sampled, and on PX4's structure where one was fitted."""
        lqr = self.lqr(axis)
        gains = lqr.solution.K[0]
        return ClosedLoop(
            (self.model.px4 or self.model).response(axis),
            gains[: len(AXIS_STATES[axis])],
            self.axes[axis].delay_s + SETPOINT_PERIOD_S / 2,
            gains[-1] if lqr.has_integral else 0.0,
        )

    def with_weights(self, axis: int, weights: Weights) -> "LearnedPilot":
        axes = list(self.axes)
        axes[axis] = replace(axes[axis], weights=weights)
        return replace(self, axes=tuple(axes))


@dataclass(frozen=True)
class Envelope:
    """What a flight allows. The vehicle is taken to stop at position + stopping_s * velocity."""

    command_xy_m_s: float
    command_z_m_s: float
    speed_m_s: float
    tilt_rad: float
    stopping_s: tuple[float, float, float]

    def slowed(self, pace: float) -> "Envelope":
        xy, z = pace * self.command_xy_m_s, pace * self.command_z_m_s
        return replace(self, command_xy_m_s=xy, command_z_m_s=z)
