"""CSV trials of a synthetic pilot who holds a cursor still: y'' = -y' + u + d."""

import numpy as np

from helpers.support import discretised
from pilotirl_gcs import solve_lqr

A, B = np.array([[0.0, 1], [0, -1]]), np.array([[0.0], [1]])
RATIO, DELAY_S, STEP_S = 16, 0.2, 1 / 60
HEADINGS = "time,position,velocity,stick,push"
PLANT = f"""
time: time
states: [position, velocity]
commands: [stick]
excitation: [push]
A: {A.tolist()}
B: {B.tolist()}
"""


def slider_trial(seed, seconds=40):
    """A row a sample, with a column for each of HEADINGS."""
    rng, step = np.random.default_rng(seed), discretised(A, B, STEP_S)
    (K,) = solve_lqr(A, B, np.diag([RATIO, 0]), [[1]]).K
    time_s = np.arange(round(seconds / STEP_S)) * STEP_S
    hertz = np.array([2, 3, 5, 7, 11, 13, 17]) / 20
    push = 0.2 * np.sin(2 * np.pi * (np.outer(time_s, hertz) + rng.random(len(hertz)))).sum(axis=1)
    stick = np.convolve(rng.normal(0, 0.02, len(time_s)), np.hanning(30), "same")
    states, lag = np.zeros((len(time_s) + 1, 2)), round(DELAY_S / STEP_S)
    for tick in range(len(time_s)):
        stick[tick] -= K @ states[max(tick - lag, 0)]
        states[tick + 1] = step @ [*states[tick], stick[tick] + push[tick]]
    return np.column_stack([time_s, states[:-1], stick, push])


def write_trials(folder, tables):
    """Writes plant.yaml too."""
    (folder / "plant.yaml").write_text(PLANT)
    paths = [folder / f"trial-{number:03}.csv" for number in range(len(tables))]
    for path, table in zip(paths, tables, strict=True):
        np.savetxt(path, table, "%.7g", ",", header=HEADINGS, comments="")
    return paths
