"""Whether a pilot is less steady when they work harder.

A trial is flown with small commands, and a path with large ones, so a path needs to know. The
jitter j is the command's second difference, in which smooth feedback all but cancels. It is fitted
against the error x, which sets the size of the command but holds little of its noise:

    E[j²] = a + b x²,    growth = b E[x²] / E[j²].

So `growth` is the share of the noise's variance that goes with the square of the command.
"""

from dataclasses import dataclass

import numpy as np

from ..arrays import Array, Indices, rms
from .trial import Plant, Trial

# A pilot's answer to a new target is a jump that is not noise. It is over after this long.
_SETTLING_S = 1.5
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


def efforts(plant: Plant, trials: list[Trial]) -> list[Effort | None]:
    """By axis. None where there is too little to go on."""
    errors, commands, jitters = [], [], []
    for run in (run for trial in trials for run in trial.runs()):
        rows = _settled_rows(run)
        errors.append(run.states[rows][:, plant.weighted])
        commands.append(run.commands[rows])
        jitters.append(run.commands[rows] - 2 * run.commands[rows - 1] + run.commands[rows - 2])
    if sum(map(len, errors)) < _FEWEST_SAMPLES:
        return [None for _ in plant.axes]
    by_axis = (np.vstack(table).T for table in (errors, commands, jitters))
    return [_effort(*signals) for signals in zip(*by_axis, strict=True)]


def _settled_rows(run: Trial) -> Indices:
    moved = np.diff(run.targets, axis=0, prepend=np.inf).any(axis=1)
    moved_at_s = np.maximum.accumulate(np.where(moved, run.time_s, -np.inf))
    rows = np.flatnonzero(run.time_s - moved_at_s >= _SETTLING_S)
    return rows[rows >= 2]


def _effort(error: Array, command: Array, jitter: Array) -> Effort | None:
    x2, j2 = error**2, jitter**2
    if not (j2.mean() > 0 and x2.var() > 0):
        return None
    slope = np.mean((x2 - x2.mean()) * j2) / x2.var()
    growth = float(slope * x2.mean() / j2.mean())
    return Effort(rms(command), min(growth, 1.0) if growth > _LEAST_GROWTH else 0.0)
