"""A first guess of the cost and the delay, from a coarse grid."""

from dataclasses import dataclass, replace
from itertools import product

import numpy as np

from ...arrays import Array
from ..cost_law import Weights, optimal_gain
from ..pilot_loop import PilotLoop
from ..subsystem import Subsystem
from .fit import Fit
from .law import Law
from .spectra import Spectra

_CROSSOVERS_RAD_S = np.geomspace(0.1, 12, 10)
# Below this share of the crossover frequency, the accumulated error costs more than the error.
_INTEGRAL_CORNERS = (0.0, 1.0)
_DELAYS = 5
_STRONGEST_ROWS = 200


@dataclass(frozen=True)
class _Guess:
    misfit: float
    weights: Weights
    gain_scale: Array


def search_start(
    subsystems: list[Subsystem], spectra: list[Spectra], max_delay_s: float, velocity: bool
) -> Fit:
    """The stable extended cost, and the delay, that best predict the position."""
    delays_s = np.linspace(0, max_delay_s, _DELAYS)
    guesses = [_best_by_delay(*pair, delays_s) for pair in zip(subsystems, spectra, strict=True)]
    best = int(np.log([[guess.misfit for guess in row] for row in guesses]).sum(axis=0).argmin())
    laws, parameters = [], []
    for subsystem, row in zip(subsystems, guesses, strict=True):
        laws.append(Law(subsystem, row[best].gain_scale, velocity, integral=True))
        parameters.append(laws[-1].parameters(row[best].weights))
    return Fit(laws, parameters, float(delays_s[best]))


def _best_by_delay(subsystem: Subsystem, spectra: Spectra, delays_s: Array) -> list[_Guess]:
    strong = _strongly_driven(spectra)
    sizes = np.square(np.abs(strong.errors)).sum(axis=0) + np.finfo(float).tiny
    by_delay: list[list[_Guess]] = [[] for _ in delays_s]
    for crossover, corner in product(_CROSSOVERS_RAD_S, _INTEGRAL_CORNERS):
        gains = subsystem.gains_for_crossover(crossover)
        ratio = gains**2 / (1 + corner**2)
        # This r makes each command's usual error cost the same.
        weights = replace(
            Weights.of_ratios(ratio),
            integral_ratio=ratio * (corner * crossover) ** 2,
            r=(gains[0] / gains) ** 2,
        )
        K = optimal_gain(subsystem, weights)
        for guesses, delay_s in zip(by_delay, delays_s, strict=True):
            loop = PilotLoop(subsystem, K, delay_s)
            predicted = strong.caused_errors(loop)[:, subsystem.weighted]
            missed = np.square(np.abs(strong.errors - predicted)).sum(axis=0) / sizes
            guesses.append(_Guess(float(missed.sum()) + np.finfo(float).tiny, weights, gains))
    return [_best_stable(subsystem, *pair) for pair in zip(by_delay, delays_s, strict=True)]


def _best_stable(subsystem: Subsystem, guesses: list[_Guess], delay_s: float) -> _Guess:
    """An unstable loop can mimic a stable one's response, but nobody flew it."""
    for guess in sorted(guesses, key=lambda guess: guess.misfit):
        if PilotLoop(subsystem, optimal_gain(subsystem, guess.weights), delay_s).is_stable():
            return guess
    return replace(guesses[0], misfit=np.inf)


def _strongly_driven(spectra: Spectra) -> Spectra:
    drives = np.abs(np.hstack([spectra.excitation, spectra.targets * spectra.omega[:, None]]))
    shares = (drives / np.maximum(drives.max(axis=0), np.finfo(float).tiny)).sum(axis=1)
    return spectra.rows(np.argsort(shares)[-_STRONGEST_ROWS:])
