"""Synthetic pilots who are not exact."""

from functools import partial

import numpy as np
from support import ratios

from pilotirl_gcs.model.state import POSE
from pilotirl_gcs.pilots.surrogate import Surrogate

from . import flight


def synthetic_flight(seed):
    rng = np.random.default_rng(1000 + seed)
    q, delay_s = 10 ** rng.uniform(-0.4, 0.4, 4), rng.uniform(0, 0.3)
    pilot = {"q": q.tolist(), "r": [1] * 4, "delay_s": delay_s, "noise_std": rng.uniform(0, 0.1)}
    flown, _ = flight(seed, pilot=pilot)
    result, raw = flown.result, flown.result.observer.raw
    judged = [(a, true) for a, true in zip(result.axes, q, strict=True) if a.interval]
    return {
        "ending": f"{flown.outcome}, {result.status} {flown.reason}",
        "error": np.abs(np.array(ratios(result), dtype=float) / q - 1),
        "rhso error": np.abs(np.diag(raw.Q)[POSE] / np.diag(raw.R) / q - 1),
        "delay error": None if result.delay_s is None else abs(result.delay_s - delay_s),
        "held": [a.interval[0] <= true <= a.interval[1] for a, true in judged],
        "warned": [bool(a.warnings) for a, _ in judged],
    }


def mismatched_flight(holds, seed):
    """Sticks that are held and moved at random, or else noise that grows with the command."""
    rng, plain, held = np.random.default_rng(seed), Surrogate.command, np.zeros(4)

    def command(pilot, *seen):
        wanted = plain(pilot, *seen)
        if holds:
            np.copyto(held, wanted, where=rng.random(4) < 0.1)
            return held.copy()
        return wanted + pilot._noise * (5 * np.abs(wanted - pilot._noise) - 0.8)

    Surrogate.command = command
    try:
        return synthetic_flight(seed)
    finally:
        Surrogate.command = plain


CAMPAIGNS = {
    "synthetic": (synthetic_flight, 40),
    "growing-noise": (partial(mismatched_flight, False), 20),
    "held-sticks": (partial(mismatched_flight, True), 20),
}
