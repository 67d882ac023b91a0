"""Whether a pilot is less steady when they work harder.

A trial is flown with small commands, and a path with large ones, so a path needs to know. The
jitter j is the command's second difference, in which smooth feedback all but cancels. It is fitted
against the error x, which sets the size of the command but holds little of its noise:

    E[j²] = a + b x²,    growth = b E[x²] / E[j²].

So `growth` is the share of the noise's variance that goes with the square of the command.
"""

from collections import deque
from dataclasses import dataclass

import numpy as np

from ..arrays import Array

# A pilot's answer to a new target is a jump that is not noise. It is over after this long.
_SETTLING_S = 1.5
# A longer step in time is a pause, or the start of another trial.
_LONGEST_STEP_S = 0.25
# Held sticks and bursts can mimic a smaller share, which a path would multiply many times.
_LEAST_GROWTH = 0.25
_FEWEST_SAMPLES = 500


@dataclass(frozen=True)
class Effort:
    command_rms: float
    growth: float

    def noise_factor(self, command: Array) -> Array:
        """The noise's variance at this command, over its mean in the trial. Never taken under 1."""
        return np.asarray(1 + self.growth * np.maximum((command / self.command_rms) ** 2 - 1, 0))


class NoiseGrowth:
    """Running sums, so its memory is bounded. Each array has an entry for each axis."""

    def __init__(self, axes: int) -> None:
        self._sums, self._count = np.zeros((5, axes)), 0
        self._commands: deque[Array] = deque(maxlen=3)
        self._target: list[float] = []
        self._latest_s = self._settled_s = -np.inf

    def add(self, time_s: float, errors: Array, commands: Array, target: list[float]) -> None:
        if target != self._target or not 0 < time_s - self._latest_s < _LONGEST_STEP_S:
            self._target, self._settled_s = target, time_s + _SETTLING_S
        self._latest_s = time_s
        self._commands.append(commands)
        if time_s >= self._settled_s:
            first, second, third = self._commands
            x2, j2 = errors**2, (first - 2 * second + third) ** 2
            self._sums += x2, x2**2, j2, j2 * x2, commands**2
            self._count += 1

    def efforts(self) -> list[Effort | None]:
        return [self._effort(*sums / max(self._count, 1)) for sums in self._sums.T]

    def _effort(self, x2: float, x4: float, j2: float, j2_x2: float, u2: float) -> Effort | None:
        """The arguments are means."""
        if self._count < _FEWEST_SAMPLES or not (j2 > 0 and x4 > x2**2):
            return None
        growth = (j2_x2 - j2 * x2) / (x4 - x2**2) * x2 / j2
        return Effort(float(np.sqrt(u2)), float(min(growth, 1)) if growth > _LEAST_GROWTH else 0.0)
