"""How an aircraft's position wanders by itself, which is no fault of its pilot's.

An autopilot makes its *estimate* of the velocity follow the command. Its estimate of the position
also moves with each correction from GPS or motion capture. That part of the motion is the drift,

    d = dx/dt - v,

and it takes no model to find it.
"""

from itertools import pairwise

import numpy as np

from ..arrays import Array
from ..model.state import RATES
from .pilot_estimate import Remnant
from .trial import Plant, Trial

_SHORTEST_RUN_S = 10.0
# An octave each. No pilot answers faster drift, and it moves the vehicle little.
_BAND_EDGES_HZ = (0, 0.04, 0.08, 0.16, 0.32, 0.64, 1.28, 2.56)


def drifts(plant: Plant, trials: list[Trial]) -> list[Remnant | None]:
    """By axis, the one-sided density of d in (m/s)²/Hz. None for yaw, and for another plant."""
    found: list[Remnant | None] = [None for _ in plant.axes]
    runs = [run for trial in trials for run in trial.runs() if run.duration_s >= _SHORTEST_RUN_S]
    if plant.aircraft is None or not runs:
        return found
    hertz, densities = map(np.concatenate, zip(*map(_periodogram, runs), strict=True))
    centres, means = [], []
    for low, high in pairwise(_BAND_EDGES_HZ):
        if (rows := (low <= hertz) & (hertz < high)).any():
            centres.append((low + high) / 2)
            means.append(densities[rows].mean(axis=0))
    found[:3] = [Remnant(np.array(centres), density) for density in np.transpose(means)]
    return found


def _periodogram(run: Trial) -> tuple[Array, Array]:
    """Frequencies, and the density at each for x, y and z. A steady drift counts too."""
    position, velocity = run.states[:, :3] + run.targets[:, :3], run.states[:, RATES[:3]]
    explained = np.diff(run.time_s)[:, None] * (velocity[1:] + velocity[:-1]) / 2
    drift = (np.diff(position, axis=0) - explained) / run.period_s
    power = np.abs(np.fft.rfft(drift, axis=0)) ** 2
    return np.fft.rfftfreq(len(drift), run.period_s), 2 * run.period_s * power / len(drift)
