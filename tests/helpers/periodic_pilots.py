"""Synthetic pilots given by their frequency responses, in a loop that is solved exactly.

    command = feedback(s) (target - position) + feed_forward(s) target + smooth noise

Every signal has the trial's length as its period. None of the estimators' code is used.
"""

import numpy as np

from pilotirl_gcs.learning.trial import Trial
from pilotirl_gcs.model.plant import Plant

PERIOD_S, ROWS = 0.04, 1000
INTEGRATOR = Plant.of_matrices([[0]], [[1]])
DOUBLE_INTEGRATOR = Plant.of_matrices([[0, 1], [0, 0]], [[0], [1]])
LAGGING = Plant.of_matrices([[0, 1], [0, -2.5]], [[0], [2.5]])

# A forcing is an amplitude for each of some frequencies, in cycles a trial.
GUSTS = dict.fromkeys([4, 6, 10, 14, 22, 26, 34, 38], 0.2)
WIDE_GUSTS = dict.fromkeys([4, 7, 13, 21, 31, 43, 59, 73, 97, 113], 0.2)
OTHER_GUSTS = dict.fromkeys([6, 14, 26, 38], 0.2)
TARGET = {cycles: 1.2 / cycles for cycles in (4, 10, 22, 34)}
SLOW_TARGET = {2: 0.3, 3: 0.2, 5: 0.12, 7: 0.08}


def late(delay_s, response):
    """`response` is a gain, or a function of s."""
    return lambda s: (response(s) if callable(response) else response) * np.exp(-delay_s * s)


def periodic_trials(plant, feedback, excitation=GUSTS, target=None, *, count=5, seed=0, **task):
    """With `repeated`, the forcing is the same in every trial."""
    s = 2j * np.pi * np.fft.rfftfreq(ROWS, PERIOD_S)[1:]
    G = np.linalg.solve(s[:, None, None] * np.eye(len(plant.A)) - plant.A, plant.B)[:, :, 0].T
    C, F = feedback(s), task.get("feed_forward", np.zeros_like)(s)
    rng, trials = np.random.default_rng(seed), []

    def in_time(*spectra):
        return np.fft.irfft(np.pad(spectra, ((0, 0), (1, 0))), ROWS).T

    def sinusoids(forcing):
        spectrum = np.zeros_like(s)
        for cycles, amplitude in (forcing or {}).items():
            spectrum[cycles - 1] = amplitude * np.exp(2j * np.pi * rng.random()) * ROWS / 2
        return spectrum

    for number in range(count):
        if not (number and task.get("repeated")):
            D, T = sinusoids(excitation), sinusoids(target)
        N = np.fft.rfft(rng.normal(size=ROWS))[1:] / (1 + s / 6) ** 2
        N *= task.get("noise", 0.05) / in_time(N).std()
        U = ((C + F) * T - C * G[0] * D + N) / (1 + C * G[0])
        X = G * (U + D)
        X[0] -= T
        signals = in_time(*X), in_time(U), in_time(D), in_time(T)
        trials.append(Trial(f"trial {number}", PERIOD_S * np.arange(ROWS), *signals))
    return trials
