"""Recordings of seven people with a slider, and a check of a cost that shares no code with its fit.

PILOTIRL_PEOPLE names a folder of PERSON_PLANT_N.csv files: docs/measurements.md says where they
come from. The data have no licence, so none is kept here.
"""

import os
from pathlib import Path

import numpy as np
import pytest
from scipy.linalg import solve_continuous_are

from pilotirl_gcs.learning.trial import Trial
from pilotirl_gcs.model.plant import Plant

FOLDER = Path(os.environ.get("PILOTIRL_PEOPLE", "no-such-folder"))
DEVELOPED_ON, HELD_OUT = ("dp", "gy", "ly", "zu"), ("ef", "iz", "wv")
PLANTS = {
    "fo": Plant.of_matrices([[0]], [[1]]),
    "so": Plant.of_matrices([[0, 1], [0, -1]], [[0], [1]]),
}
# Each trial is two whole periods of its disturbance.
ROWS, PERIOD_S = 2400, 1 / 60

needs_people = pytest.mark.skipif(not FOLDER.is_dir(), reason="PILOTIRL_PEOPLE is not set")


def trials(person, plant):
    found = []
    for path in sorted(FOLDER.glob(f"{person}_{plant}_*.csv")):
        table = np.loadtxt(path, delimiter=",", skiprows=1)
        time_s, states, command, disturbance = np.hsplit(table, [1, -2, -1])
        found.append(Trial(path.name, time_s[:, 0], states, command, disturbance, 0 * command))
    return found


def _transforms(recorded):
    """The disturbance and the position, a row a trial, with no mean."""
    signals = [(t.excitation[:ROWS, 0], t.states[:ROWS, 0]) for t in recorded]
    return np.fft.rfft(signals)[..., 1:].transpose(1, 0, 2)


def _explained(response, recorded):
    d, y = _transforms(recorded)
    return 1 - np.sum(np.abs(y - response * d) ** 2) / np.sum(np.abs(y) ** 2)


def explained_by_any_linear(training, held_out):
    """By the response that the training trials measure at each sinusoid."""
    d, y = _transforms(training)
    power = np.sum(np.abs(d) ** 2, axis=0)
    is_line = power > 1e-4 * power.max()
    return _explained(is_line * np.sum(d.conj() * y, axis=0) / (power + ~is_line), held_out)


def explained_by_cost(plant, ratio, integral_ratio, delay_s, held_out):
    A, B, weights = plant.A, plant.B, [ratio] + [0] * (len(plant.A) - 1)
    if integral_ratio:
        A, B = np.pad(A, (0, 1)), np.pad(B, ((0, 1), (0, 0)))
        A[-1, 0], weights = 1, [*weights, integral_ratio]
    K = B.T @ solve_continuous_are(A, B, np.diag(weights), [[1]])
    s = 2j * np.pi * np.fft.rfftfreq(ROWS, PERIOD_S)[1:, None, None]
    response = np.linalg.solve(s * np.eye(len(A)) - A + B @ K * np.exp(-s * delay_s), B)[:, 0, 0]
    return _explained(response, held_out)


def explained_by_result(result, held_out):
    """By the cost that the result reports."""
    (axis,) = result.axes
    if axis.extended:
        weights = axis.extended.weights()
        cost = weights.q, weights.q_integral, axis.extended.delay_s.estimate
    else:
        cost = axis.ratio, 0, result.delay_s
    return explained_by_cost(result.plant, *cost, held_out)
