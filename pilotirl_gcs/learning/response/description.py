"""What a report shows of a fitted pilot: the measured response, and the pilot's own noise."""

import math

import numpy as np

from ...arrays import Array, ComplexArray
from ...pilot_model.law import StateFeedback
from ...pilot_model.loop import Loop
from ...pilot_model.noise import Spectrum
from ...results.result import MeasuredResponse
from .jackknife import Jackknife
from .spectra import Spectra

# A band is shown if its drive stands this far above the noise, in power.
_SHOWN_SIGNAL_TO_NOISE = 3.0
# And if it has this share of the strongest band's drive. Less is only the window's leakage.
_SHOWN_DRIVE_SHARE = 2e-3


def measured_response(spectra: Spectra, law: StateFeedback, axis: int) -> MeasuredResponse:
    """It is the law's own response, times the ratio that `misfit` defines."""
    N, V = spectra.remnant(law), spectra.drive(law)
    power = np.square(np.abs(V))
    energy, total = (spectra.band_sums(np.square(np.abs(x)))[:, axis] for x in (V, V + N))
    moved = spectra.band_sums(V.conj() * (V + N))[:, axis]
    shown = energy > _SHOWN_SIGNAL_TO_NOISE * spectra.noise_density(N)[:, axis]
    shown &= energy > _SHOWN_DRIVE_SHARE * energy.max()
    shown[0] = False  # It reaches down to zero, so no one frequency stands for it.
    omega = spectra.band_sums(power * spectra.omega[:, None])[shown, axis] / energy[shown]
    modelled = Loop.of(law).position_per_excitation(1j * omega)[:, axis]
    return MeasuredResponse(
        frequency_hz=omega / math.tau,
        measured=modelled * moved[shown] / energy[shown],
        coherence=np.square(np.abs(moved[shown])) / (energy[shown] * total[shown]),
    )


def remnant_spectrum(spectra: Spectra, law: StateFeedback, axis: int) -> Spectrum:
    density = spectra.noise_density(spectra.remnant(law))
    hertz = np.bincount(spectra.band, spectra.omega) / np.bincount(spectra.band) / math.tau
    return Spectrum(hertz, density[:, axis])


def command_fits(spectra: Spectra, cost: Jackknife, index: int) -> tuple[Array, Array]:
    """100 (1 - |missed| / |commands|) on held-out folds: the cost's, and any linear feedback's."""
    by_cost, by_free = np.zeros_like(spectra.commands), np.zeros_like(spectra.commands)
    seen = spectra.late_states(cost.fit.delay_s)
    seen /= np.maximum(np.linalg.norm(seen, axis=0), np.finfo(float).tiny)
    gram, cross = (seen.conj().T @ seen).real, (seen.conj().T @ spectra.commands).real
    for fold, fit in enumerate(cost.without):
        rows = spectra.fold == fold
        piece, left_out = spectra.rows(rows), seen[rows].conj().T
        by_cost[rows] = piece.remnant(fit.laws[index])
        gains = np.linalg.lstsq(
            gram - (left_out @ seen[rows]).real, cross - (left_out @ piece.commands).real
        )[0]
        by_free[rows] = piece.commands - seen[rows] @ gains

    def percent(missed: ComplexArray) -> Array:
        sizes = np.linalg.norm(missed, axis=0) / np.linalg.norm(spectra.commands, axis=0)
        return np.asarray(100 * (1 - sizes))

    return percent(by_cost), percent(by_free)
