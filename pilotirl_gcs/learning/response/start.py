"""A first guess of the cost and the delay, from a coarse grid."""

from dataclasses import dataclass, replace
from itertools import product

import numpy as np

from ...arrays import Array
from ..cost_law import Weights, optimal_gain
from ..pilot_loop import PilotLoop
from ..subsystem import Subsystem
from .evidence import drive, remnant
from .fit import Fit
from .law import Law
from .spectra import Spectra

_CROSSOVERS_RAD_S = np.geomspace(0.1, 12, 10)
# Below this share of the crossover frequency, the accumulated error costs more than the error.
_INTEGRAL_CORNERS = (0.0, 1.0)
_DELAYS = 5
_STRONGEST_ROWS = 500
_TINY = 1e-100


@dataclass(frozen=True)
class _Guess:
    misfit: float
    weights: Weights
    gain_scale: Array


def search_start(
    subsystems: list[Subsystem], spectra: list[Spectra], max_delay_s: float, velocity: bool
) -> Fit:
    """The stable extended cost, and the delay, that come closest to the measured response."""
    delays_s = np.linspace(0, max_delay_s, _DELAYS)
    guesses = [_best_by_delay(*pair, delays_s) for pair in zip(subsystems, spectra, strict=True)]
    best = int(np.log([[guess.misfit for guess in row] for row in guesses]).sum(axis=0).argmin())
    laws, parameters = [], []
    for subsystem, row in zip(subsystems, guesses, strict=True):
        laws.append(Law(subsystem, row[best].gain_scale, velocity, integral=True))
        parameters.append(laws[-1].parameters(row[best].weights))
    return Fit(laws, parameters, float(delays_s[best]))


def _best_by_delay(subsystem: Subsystem, spectra: Spectra, delays_s: Array) -> list[_Guess]:
    strong, band_weight = _strongly_driven(spectra)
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
            guesses.append(_Guess(_misfit(strong, band_weight, K, delay_s), weights, gains))
    return [_best_stable(subsystem, *pair) for pair in zip(by_delay, delays_s, strict=True)]


def _best_stable(subsystem: Subsystem, guesses: list[_Guess], delay_s: float) -> _Guess:
    """An unstable loop can mimic a stable one's response, but nobody flew it."""
    for guess in sorted(guesses, key=lambda guess: guess.misfit):
        if PilotLoop(subsystem, optimal_gain(subsystem, guess.weights), delay_s).is_stable():
            return guess
    return replace(guesses[0], misfit=np.inf)


def _misfit(spectra: Spectra, band_weight: Array, K: Array, delay_s: float) -> float:
    """As `Evidence.misfit`, before the noise is known. Only each command's own drive counts."""
    N, V = remnant(spectra, K, delay_s), drive(spectra, K, delay_s)
    ratio = spectra.band_sums(V.conj() * N) / (spectra.band_sums(np.abs(V) ** 2) + _TINY)
    return float(np.sum(band_weight * np.abs(np.log(1 + ratio + _TINY)) ** 2)) + _TINY


def _strongly_driven(spectra: Spectra) -> tuple[Spectra, Array]:
    """The rows with the most drive, and each band's weight: the root of its share of the drive."""
    shares = np.zeros(spectra.excitation.shape)
    for signal in (spectra.excitation, spectra.targets * spectra.omega[:, None]):
        power = np.abs(signal) ** 2
        shares += power / (power.sum(axis=0) + _TINY)
    rows = np.argsort(shares.sum(axis=1))[-_STRONGEST_ROWS:]
    strong = spectra.rows(rows)
    return strong, np.sqrt(strong.band_sums(shares[rows]))
