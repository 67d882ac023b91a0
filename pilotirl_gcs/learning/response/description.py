"""What a report shows of a fitted pilot: the measured response, and the pilot's own noise."""

import math

import numpy as np

from ...arrays import Array, ComplexArray
from ..pilot_estimate import FrequencyResponse, Remnant
from ..pilot_loop import PilotLoop
from .costs import Jackknife
from .evidence import drive, remnant
from .spectra import Spectra

# A band is shown if its drive stands this far above the noise, in power.
_SHOWN_SIGNAL_TO_NOISE = 3.0
# And if it has this share of the strongest band's drive. Less is only the window's leakage.
_SHOWN_DRIVE_SHARE = 2e-3
_CURVE_POINTS = 120
_CURVE_OVERHANG = 1.5


def frequency_response(
    spectra: Spectra, paper: PilotLoop, extended: PilotLoop, axis: int
) -> FrequencyResponse:
    """The measured response is the extended cost's, times the ratio that `evidence` defines."""
    N, V = (signal(spectra, extended.K, extended.delay_s) for signal in (remnant, drive))
    power = np.square(np.abs(V))
    energy, total = (spectra.band_sums(np.square(np.abs(x)))[:, axis] for x in (V, V + N))
    moved = spectra.band_sums(V.conj() * (V + N))[:, axis]
    shown = energy > _SHOWN_SIGNAL_TO_NOISE * spectra.noise_density(N)[:, axis]
    shown &= energy > _SHOWN_DRIVE_SHARE * energy.max()
    shown[0] = False  # It reaches down to zero, so no one frequency stands for it.
    omega = spectra.band_sums(power * spectra.omega[:, None])[shown, axis] / energy[shown]
    span = omega if len(omega) else spectra.omega[spectra.omega > 0]
    curve = np.geomspace(span.min() / _CURVE_OVERHANG, span.max() * _CURVE_OVERHANG, _CURVE_POINTS)
    subsystem = extended.subsystem
    return FrequencyResponse(
        frequency_hz=omega / math.tau,
        measured=extended.position_per_excitation(1j * omega)[:, axis]
        * moved[shown]
        / energy[shown],
        coherence=np.square(np.abs(moved[shown])) / (energy[shown] * total[shown]),
        curve_hz=curve / math.tau,
        paper=paper.position_per_excitation(1j * curve)[:, axis],
        extended=extended.position_per_excitation(1j * curve)[:, axis],
        plant=subsystem.response(1j * curve)[:, subsystem.weighted[axis], axis],
    )


def remnant_spectrum(spectra: Spectra, loop: PilotLoop, axis: int) -> Remnant:
    density = spectra.noise_density(remnant(spectra, loop.K, loop.delay_s))
    hertz = np.bincount(spectra.band, spectra.omega) / np.bincount(spectra.band) / math.tau
    return Remnant(hertz, density[:, axis])


def first_order_summary(spectrum: Remnant) -> tuple[float, float]:
    """The rms, and the time constant of first-order noise with the same median frequency.

    Such noise has half its power below 1 / (2π tau).
    """
    hertz = spectrum.frequency_hz
    edges = np.concatenate([[0], (hertz[:-1] + hertz[1:]) / 2, hertz[-1:]])
    below = np.concatenate([[0], np.cumsum(spectrum.density * np.diff(edges))])
    median_hz = max(float(np.interp(below[-1] / 2, below, edges)), float(hertz[0]))
    return math.sqrt(below[-1]), 1 / (math.tau * median_hz)


def command_fits(spectra: Spectra, cost: Jackknife, index: int) -> tuple[Array, Array]:
    """100 (1 - |missed| / |commands|) on held-out parts: the cost's, and any linear feedback's."""
    by_cost, by_free = np.zeros_like(spectra.commands), np.zeros_like(spectra.commands)
    seen = spectra.late_states(cost.fit.delay_s)
    seen /= np.maximum(np.linalg.norm(seen, axis=0), np.finfo(float).tiny)
    gram, cross = (seen.conj().T @ seen).real, (seen.conj().T @ spectra.commands).real
    for part, fit in enumerate(cost.without):
        rows = spectra.part == part
        piece, left_out = spectra.rows(rows), seen[rows].conj().T
        by_cost[rows] = remnant(piece, fit.loop(index).K, fit.delay_s)
        gains = np.linalg.lstsq(
            gram - (left_out @ seen[rows]).real, cross - (left_out @ piece.commands).real
        )[0]
        by_free[rows] = piece.commands - seen[rows] @ gains

    def percent(missed: ComplexArray) -> Array:
        sizes = np.linalg.norm(missed, axis=0) / np.linalg.norm(spectra.commands, axis=0)
        return np.asarray(100 * (1 - sizes))

    return percent(by_cost), percent(by_free)
