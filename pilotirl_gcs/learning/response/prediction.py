"""Predicting a pilot's motion from the excitation and the targets alone, on held-out data."""

from dataclasses import dataclass

import numpy as np
from scipy.fft import next_fast_len

from ...arrays import Array, ComplexArray
from ..pilot_loop import PilotLoop
from ..trial import Trial
from .costs import Jackknife, Weighed
from .fourier import transform
from .spectra import Spectra, target_moves

# Over a stretch, the simulation's exponential window falls by e to this power.
_DAMPING = 3.0


@dataclass(frozen=True)
class Prediction:
    """The errors that a cost predicts, as rows of `Spectra`: k by m."""

    fitted: ComplexArray
    held_out: ComplexArray
    """Each part's rows, as predicted by the fit that did not see that part."""


def predict(data: Weighed, cost: Jackknife, index: int) -> Prediction:
    spectra, loop = data.spectra[index], cost.fit.loop(index)
    fitted = transform(data.division, lambda stretch: simulate(loop, stretch))
    held_out = fitted.copy()
    for part, other in enumerate(cost.without):
        # The other fit is close, so its small difference needs no simulation of its own.
        rows = spectra.part == part
        piece = spectra.rows(rows)
        difference = piece.caused_errors(other.loop(index)) - piece.caused_errors(loop)
        held_out[rows] += difference[:, loop.subsystem.weighted]
    return Prediction(fitted, held_out)


def simulate(loop: PilotLoop, stretch: Trial) -> Array:
    """The errors over a stretch, N by m, of this loop with no noise. It starts at rest.

    This is the inverse Laplace transform along s = σ + jω, by FFT: the inputs are multiplied by
    exp(-σt) and the answer by exp(σt), which keeps the end from wrapping round to the start.
    """
    subsystem, count = loop.subsystem, len(stretch.time_s)
    # To begin off the target is to see it jump at the first instant.
    first_error = stretch.states[0, subsystem.states[subsystem.weighted]]
    targets = target_moves(stretch, subsystem) - first_error
    length, sigma = next_fast_len(2 * count, real=True), _DAMPING / stretch.duration_s
    decay = np.exp(-sigma * stretch.period_s * np.arange(count))[:, None]
    s = np.asarray(sigma + 2j * np.pi * np.fft.rfftfreq(length, stretch.period_s), dtype=complex)
    inputs = (stretch.excitation[:, subsystem.axes], targets)
    excitation, moves = (np.fft.rfft(decay * signal, length, axis=0) for signal in inputs)
    errors = loop.errors(s, subsystem.response(s), excitation, moves)[:, subsystem.weighted]
    return np.asarray(np.fft.irfft(errors, length, axis=0)[:count] / decay)


def any_linear(spectra: Spectra, predicted: ComplexArray) -> ComplexArray:
    """Each part's errors under the response that the other parts measure, band by band.

    The response is the cost's own, times a free complex factor in each band.
    """
    free = np.zeros_like(predicted)
    for part in np.unique(spectra.part):
        seen = (spectra.part != part)[:, None]
        factors = band_factors(spectra, predicted * seen, spectra.errors)
        free += ~seen * factors[spectra.band] * predicted
    return free


def band_factors(spectra: Spectra, predicted: ComplexArray, measured: ComplexArray) -> ComplexArray:
    """The least-squares c in measured = c predicted, for each band and command."""
    sums = spectra.band_sums(predicted.conj() * measured)
    energy = spectra.band_sums(np.square(np.abs(predicted)))
    return np.asarray(np.divide(sums, energy, out=np.ones_like(sums), where=energy > 0))


def missed_shares(spectra: Spectra, predicted: ComplexArray) -> Array:
    """Each part's Σ|measured - predicted|², as a share of all the errors' energy: parts by m."""
    missed = np.square(np.abs(spectra.errors - predicted))
    by_part = np.column_stack([np.bincount(spectra.part, column) for column in missed.T])
    return np.asarray(by_part / np.square(np.abs(spectra.errors)).sum(axis=0))
