"""Predicting a pilot's motion from the excitation and the targets alone, on held-out data."""

from dataclasses import dataclass

import numpy as np
from scipy.fft import next_fast_len

from ...arrays import Array, ComplexArray
from ...pilot_model.loop import Loop
from ..trial import Trial
from .jackknife import FitData, Jackknife
from .spectra import Spectra, target_moves, transform

# Over a run, the simulation's exponential window falls by e to this power.
_DAMPING = 3.0


@dataclass(frozen=True)
class Prediction:
    """The errors that a cost predicts, as rows of `Spectra`: k by m."""

    fitted: ComplexArray
    held_out: ComplexArray
    """Each fold's rows, as predicted by the fit that did not see that fold."""


def predict(data: FitData, cost: Jackknife, index: int) -> Prediction:
    spectra, loop = data.spectra[index], Loop.of(cost.fit.laws[index])
    fitted = transform(data.folds, lambda run: simulate(loop, run))
    held_out = fitted.copy()
    for fold, other in enumerate(cost.without):
        # The other fit is close, so its small difference needs no simulation of its own.
        rows = spectra.fold == fold
        piece = spectra.rows(rows)
        difference = piece.caused_errors(Loop.of(other.laws[index])) - piece.caused_errors(loop)
        held_out[rows] += difference[:, loop.subsystem.weighted]
    return Prediction(fitted, held_out)


def simulate(loop: Loop, run: Trial) -> Array:
    """The errors over a run, N by m, of this loop with no noise. It starts at rest.

    This is the inverse Laplace transform along s = σ + jω, by FFT: the inputs are multiplied by
    exp(-σt) and the answer by exp(σt), which keeps the end from wrapping round to the start.
    """
    subsystem, count = loop.subsystem, len(run.time_s)
    # To begin off the target is to see it jump at the first instant.
    first_error = run.states[0, subsystem.states[subsystem.weighted]]
    targets = target_moves(run, subsystem) - first_error
    length, sigma = next_fast_len(2 * count, real=True), _DAMPING / run.duration_s
    decay = np.exp(-sigma * run.period_s * np.arange(count))[:, None]
    s = np.asarray(sigma + 2j * np.pi * np.fft.rfftfreq(length, run.period_s), dtype=complex)
    inputs = (run.excitation[:, subsystem.axes], targets)
    excitation, moves = (np.fft.rfft(decay * signal, length, axis=0) for signal in inputs)
    errors = loop.errors(s, subsystem.response(s), excitation, moves)[:, subsystem.weighted]
    return np.asarray(np.fft.irfft(errors, length, axis=0)[:count] / decay)


def any_linear(spectra: Spectra, predicted: ComplexArray) -> ComplexArray:
    """Each fold's errors under the response that the other folds measure, band by band.

    The response is the cost's own, times a free complex factor in each band.
    """
    free = np.zeros_like(predicted)
    for fold in np.unique(spectra.fold):
        seen = (spectra.fold != fold)[:, None]
        factors = band_factors(spectra, predicted * seen, spectra.errors)
        free += ~seen * factors[spectra.band] * predicted
    return free


def band_factors(spectra: Spectra, predicted: ComplexArray, measured: ComplexArray) -> ComplexArray:
    """The least-squares c in measured = c predicted, for each band and command."""
    sums = spectra.band_sums(predicted.conj() * measured)
    energy = spectra.band_sums(np.square(np.abs(predicted)))
    return np.asarray(np.divide(sums, energy, out=np.ones_like(sums), where=energy > 0))


def missed_shares(spectra: Spectra, predicted: ComplexArray) -> Array:
    """Each fold's Σ|measured - predicted|², as a share of all the errors' energy: folds by m."""
    missed = np.square(np.abs(spectra.errors - predicted))
    by_fold = np.column_stack([np.bincount(spectra.fold, column) for column in missed.T])
    return np.asarray(by_fold / np.square(np.abs(spectra.errors)).sum(axis=0))
