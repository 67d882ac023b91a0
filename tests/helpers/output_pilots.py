"""Synthetic pilots on a transfer function with a delay, stepped in SciPy's own coordinates."""

import numpy as np
from scipy import signal
from scipy.linalg import solve_continuous_are

from helpers.linear_pilots import LINES_HZ, PERIOD_S
from helpers.support import discretised

RATIO, DELAY_S = 4.0, 0.2
# Numerators and denominators: no zero, then one that is stable, one that is not, and a pair.
FUNCTIONS = [
    ([2], [2, 0]),
    ([1], [0.1, 1.1, 1, 0]),
    ([0.5, 1], [1, 1, 0]),
    ([-0.2, 1], [1, 2, 0]),
    ([1, 2, 5], [1, 3, 6, 2, 0]),
]


def output_trial(numerator, denominator, seed, *, plant_delay_s=0.0, enters="input", **task):
    """Signals t, y, u and d of a pilot with q/r of RATIO, who is DELAY_S late.

    The disturbance d enters at the "input" or the "output". With None there is none.
    `resolution` rounds the recorded output, as a screen's pixels do.
    """
    rng, count = np.random.default_rng(seed), round(task.get("seconds", 40) / PERIOD_S)
    A, B, C, _ = signal.tf2ss(numerator, denominator)
    (K,) = B.T @ solve_continuous_are(A, B, RATIO * C.T @ C, [[1]])
    time_s, omega = PERIOD_S * np.arange(count), 2 * np.pi * LINES_HZ
    waves = np.exp(1j * (np.outer(time_s, omega) + rng.uniform(0, 7, len(omega))))
    waves *= {"input": 0.2, "output": 0.2 / omega, None: 0}[enters]
    d, seen_beside = waves.real.sum(axis=1), np.zeros((count, len(A)))
    if enters == "output":
        # The state that would give each sinusoid as its output.
        per_input = np.linalg.solve(1j * omega[:, None, None] * np.eye(len(A)) - A, B)[:, :, 0]
        seen_beside = (waves @ (per_input / (per_input @ C.T))).real

    step, late, slow = discretised(A, B), round(DELAY_S / PERIOD_S), round(plant_delay_s / PERIOD_S)
    u = signal.lfilter([0.035], [1, -np.exp(-PERIOD_S / 0.3)], rng.normal(size=count))
    inputs = np.zeros(count + slow)
    seen, state = np.zeros((count, len(A))), np.zeros(len(A))
    for k in range(count):
        seen[k] = state + seen_beside[k]
        u[k] -= K @ seen[max(k - late, 0)]
        inputs[k + slow] = u[k] + (d[k] if enters == "input" else 0)
        state = step @ np.append(state, inputs[k])
    y = seen @ C[0]
    if resolution := task.get("resolution"):
        y = resolution * np.round(y / resolution)
    return {"t": time_s, "y": y, "u": u, "d": d}
