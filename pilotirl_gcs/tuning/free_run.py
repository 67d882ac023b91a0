"""Running a model freely from logged commands, and scoring it against what was flown."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import fft

from ..arrays import Array, ComplexArray
from ..model.response import AxisResponse
from ..model.state import AXIS_STATES, PITCH, ROLL, SETPOINT_PERIOD_S, YAW, turned

PERIOD_S = SETPOINT_PERIOD_S
# The model starts at rest and the aircraft did not, so the first moments are not compared.
WARM_UP = round(3.0 / PERIOD_S)
# Long enough for a response to die away before the FFT wraps it round to the start.
_RING_DOWN = round(20.0 / PERIOD_S)
_LEAST_COMMAND_STD = 0.02


@dataclass(frozen=True)
class Segment:
    """Unbroken flight at PERIOD_S. Command k is held from state k until state k + 1."""

    time_s: Array
    states: Array
    commands: Array

    @classmethod
    def from_ned(cls, time_s: Array, states: Array, commands: Array) -> "Segment":
        """Turn velocities and tilt into one frame: the one that the vehicle mostly faced."""
        heading = float(np.median(states[:, YAW]))
        aligned = turned(states, -heading, first=3)
        swing, roll, pitch = states[:, YAW] - heading, states[:, ROLL], states[:, PITCH]
        # An autopilot controls the body's yaw rate. The heading also turns whenever it tilts.
        aligned[:, 11] = states[:, 11] * np.cos(pitch) * np.cos(roll) - states[:, 10] * np.sin(roll)
        aligned[:, [9, 10]] += states[:, [11]] * states[:, [PITCH, ROLL]] * [-1, 1]
        aligned = turned(turned(aligned, swing, first=ROLL), swing, first=9)
        return cls(time_s, aligned, turned(commands, -heading))

    def __len__(self) -> int:
        return len(self.time_s)

    def part(self, rows: slice) -> "Segment":
        return Segment(self.time_s[rows], self.states[rows], self.commands[rows])

    def measured(self, axis: int) -> Array:
        """Velocity, and for x and y tilt and tilt rate: one row each, less its mean."""
        return _centred(self.states[WARM_UP:, AXIS_STATES[axis][1:]].T)

    def simulated(self, axis: int, response: AxisResponse) -> Array:
        size, s, hold, spectra = self._spectra
        if len(response.denominator) == 2:
            transfer = _sampled_first_order(response, s)
        else:
            transfer = response.outputs(s) * hold
        return _centred(fft.irfft(transfer * spectra[axis], size)[:, WARM_UP : len(self)])

    @cached_property
    def _spectra(self) -> tuple[int, ComplexArray, ComplexArray, ComplexArray]:
        """The frequency domain takes a delay of any length exactly."""
        size = fft.next_fast_len(len(self) + _RING_DOWN, real=True)
        hertz = fft.rfftfreq(size, PERIOD_S)
        # A hair to the right of the axis keeps an integrator from dividing zero by zero.
        s = 1e-9 + 1j * math.tau * hertz
        hold = np.sinc(hertz * PERIOD_S) * np.exp(-s * PERIOD_S / 2)
        return size, s, hold, fft.rfft(_centred(self.commands.T), size)


def exercising(segments: list[Segment], axis: int) -> list[Segment]:
    """The segments in which this axis was commanded, if it ever really moved."""
    commanded = [s for s in segments if np.isfinite(s.commands[:, axis]).all()]
    moved = any(s.commands[WARM_UP:, axis].std() > _LEAST_COMMAND_STD for s in commanded)
    return commanded if moved else []


def fit_percent(segments: list[Segment], axis: int, response: AxisResponse) -> float | None:
    """100 (1 - |y - simulated| / |y - mean|) for the axis's velocity."""
    chosen = exercising(segments, axis)
    measured = np.concatenate([[], *(s.measured(axis)[0] for s in chosen)])
    if not measured.any():
        return None
    simulated = np.concatenate([s.simulated(axis, response)[0] for s in chosen])
    return float(100 * (1 - np.linalg.norm(measured - simulated) / np.linalg.norm(measured)))


def _sampled_first_order(response: AxisResponse, s: ComplexArray) -> ComplexArray:
    """Exact for held commands. Such a loop can be quick enough to follow each step of them."""
    rate = response.denominator[1]
    periods, part_s = divmod(response.delay_s, PERIOD_S)
    partly, wholly = math.exp(-rate * (PERIOD_S - part_s)), math.exp(-rate * PERIOD_S)
    back = np.exp(-s * PERIOD_S)
    step = (1 - partly + (partly - wholly) * back) / (1 - wholly * back)
    return np.array([response.velocity[0] / rate * step * back ** (periods + 1)])


def _centred(rows: Array) -> Array:
    return np.asarray(rows - rows.mean(axis=1, keepdims=True))
