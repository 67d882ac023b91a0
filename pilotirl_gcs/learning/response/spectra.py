"""A subsystem's signals in the frequency domain, transformed piece by piece.

A piece of N samples, dt apart, is multiplied by a window w whose mean square is 1, and

    X(f) = sqrt(2 dt / N) Σ w(t) x(t) exp(-2πj f t)

With that scale, the sum of |X|² is the signal's energy, and its mean over a band of noise is the
one-sided power spectral density.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Any, TypeVar

import numpy as np

from ...arrays import Array, ComplexArray, Indices, Mask
from ...model.plant import Subsystem
from ...pilot_model.law import StateFeedback
from ...pilot_model.loop import Loop
from ..trial import Trial
from .folds import Folds, lead_rows

Values = TypeVar("Values", Array, ComplexArray)

# Nobody steers faster than this.
_HIGHEST_HZ = 5.0
_TAPER_S = 1.0
_NUDGE_S = 1e-3
_BANDS_AN_OCTAVE = 4
_FEWEST_ROWS_A_BAND = 8
# The model is evaluated at s = jω + this, in 1/s, which keeps its integrators finite at ω = 0.
_OFF_THE_AXIS = 1e-3
# An input that is this much weaker than the strongest, in a band, is only rounding.
_RANK_TOLERANCE = 1e-9
# Among the states of one of an aircraft's axes.
_AIRCRAFT_POSITION, _AIRCRAFT_VELOCITY = 0, 1


@dataclass(frozen=True)
class Spectra:
    """A row for each frequency of each piece: k rows, for n states and m commands."""

    omega: Array
    fold: Indices
    trial: Indices
    band: Indices
    """Rows of neighbouring frequencies share a band."""
    window_delay_s: Array
    seen: ComplexArray
    """k by n + m: [X, ∫x], under a window that is `window_delay_s` earlier than the others."""
    seen_slope: ComplexArray
    """Its derivative by that delay."""
    seen_targets: ComplexArray
    """As `seen`, for the targets that X has had subtracted."""
    errors: ComplexArray
    """k by m: the weighted states."""
    commands: ComplexArray
    excitation: ComplexArray
    targets: ComplexArray
    rates: ComplexArray
    """Rates of change of states, a column each, as measured and as the plant's model has them."""
    modelled_rates: ComplexArray
    G: ComplexArray
    """k by n by m: the subsystem's response at `s`."""

    @property
    def s(self) -> ComplexArray:
        return _OFF_THE_AXIS + 1j * self.omega

    def rows(self, chosen: Mask | Indices) -> "Spectra":
        return Spectra(*(getattr(self, field.name)[chosen] for field in fields(self)))

    def late_states(self, delay_s: float) -> ComplexArray:
        """The transform of [X, ∫x](t - delay), k by n + m.

        w(t) x(t - delay) transforms to exp(-jω delay) times the transform of w(t + delay) x(t).
        With the window moved too, that is exact, whether or not the signals are periodic.
        """
        moved = self.seen + (delay_s - self.window_delay_s)[:, None] * self.seen_slope
        return np.asarray(np.exp(-1j * self.omega * delay_s)[:, None] * moved)

    def caused_errors(self, loop: Loop) -> ComplexArray:
        """The states that the excitation and the targets would cause in this loop, k by n."""
        return loop.errors(self.s, self.G, self.excitation, self.targets)

    def remnant(self, law: StateFeedback) -> ComplexArray:
        """N = U + C [X, ∫x]: what the pilot did that the law does not explain. k by m."""
        return self.commands + self.late_states(law.delay_s) @ law.K.T

    def drive(self, law: StateFeedback) -> ComplexArray:
        """V = excitation + C [T, ∫T]: what the excitation and the targets T ask for. k by m."""
        late = np.exp(-1j * self.omega * law.delay_s)[:, None] * self.seen_targets
        return np.asarray(self.excitation + late @ law.K.T)

    def band_sums(self, values: Values) -> Values:
        """k rows of values to one row a band."""
        return sums_by_band(self.band, values, self.band.max() + 1)

    def noise_density(self, signal: ComplexArray) -> Array:
        """The density of what the excitation and targets do not cause in a signal, a row a band.

        In each band the signal is regressed on those inputs. If that uses p of the band's N rows,
        the density is Σ|residual|² / (N - p).
        """
        density = []
        for rows, basis in self._input_bases:
            residual = signal[rows] - basis @ (basis.conj().T @ signal[rows])
            density.append(
                np.square(np.abs(residual)).sum(axis=0) / max(len(rows) - basis.shape[1], 1)
            )
        return np.array(density)

    @cached_property
    def _input_bases(self) -> list[tuple[Indices, ComplexArray]]:
        """Each band's rows, and an orthonormal basis for the inputs on them."""
        inputs = np.hstack([self.excitation, self.targets])
        sizes = np.linalg.norm(inputs, axis=0)
        inputs = inputs / np.where(sizes > 0, sizes, 1)
        bases = []
        for band in range(self.band.max() + 1):
            rows = np.flatnonzero(self.band == band)
            vectors, strengths, _ = np.linalg.svd(inputs[rows], full_matrices=False)
            bases.append((rows, vectors[:, strengths > _RANK_TOLERANCE]))
        return bases


def sums_by_band(band: Indices, values: Values, bands: int) -> Values:
    sums = np.zeros((bands, *values.shape[1:]), dtype=values.dtype)
    np.add.at(sums, band, values)
    return sums


def measure_spectra(folds: Folds, subsystem: Subsystem) -> Spectra:
    axes, weighted = subsystem.axes, subsystem.states[subsystem.weighted]

    def signals(run: Trial) -> Array:
        inputs = run.commands[:, axes], run.excitation[:, axes]
        return np.hstack([run.states[:, weighted], *inputs, target_moves(run, subsystem)])

    omega, fold, trial = _row_labels(folds)
    errors, commands, excitation, targets = np.hsplit(transform(folds, signals), 4)
    G = subsystem.response(_OFF_THE_AXIS + 1j * omega)
    rates, modelled_rates = _rates(folds, subsystem)
    if subsystem.aircraft:
        # Its response has a delay and a structure that A and B lack. Only the velocity is judged.
        rates = rates[:, [_AIRCRAFT_POSITION]]
        modelled_rates = G[:, _AIRCRAFT_VELOCITY] * (commands + excitation)
    return Spectra(
        omega=omega,
        fold=fold,
        trial=trial,
        band=_bands(omega),
        **_seen(folds, subsystem, 0.0),
        errors=errors,
        commands=commands,
        excitation=excitation,
        targets=targets,
        rates=rates,
        modelled_rates=modelled_rates,
        G=G,
    )


def target_moves(run: Trial, subsystem: Subsystem) -> Array:
    """Less its first value, a target that never moves is exactly zero."""
    return np.asarray(run.targets[:, subsystem.axes] - run.targets[0, subsystem.axes])


def with_delay(spectra: Spectra, folds: Folds, subsystem: Subsystem, delay_s: float) -> Spectra:
    return replace(spectra, **_seen(folds, subsystem, delay_s))


def _seen(folds: Folds, subsystem: Subsystem, delay_s: float) -> dict[str, Any]:
    """The fields of `Spectra` that depend on the delay."""

    def signals(run: Trial) -> Array:
        states = run.states[:, subsystem.states]
        targets = np.zeros_like(states)
        targets[:, subsystem.weighted] = target_moves(run, subsystem)
        columns = []
        for table in (states, targets):
            x = table[:, subsystem.weighted]
            columns += [table, run.period_s * (np.cumsum(x, axis=0) - x / 2)]
        return np.hstack(columns)

    seen, seen_targets = np.hsplit(transform(folds, signals, delay_s), 2)
    nudged, _ = np.hsplit(transform(folds, signals, delay_s + _NUDGE_S), 2)
    return {
        "window_delay_s": np.full(len(seen), delay_s),
        "seen": seen,
        "seen_slope": (nudged - seen) / _NUDGE_S,
        "seen_targets": seen_targets,
    }


def _rates(folds: Folds, subsystem: Subsystem) -> list[ComplexArray]:
    """Both sides of dX/dt = A X + B (U + excitation)(t - delay), with no target taken off X."""

    def signals(run: Trial) -> Array:
        states = run.states[:, subsystem.states]
        states[:, subsystem.weighted] += target_moves(run, subsystem)
        inputs = (run.commands + run.excitation)[:, subsystem.axes]
        if subsystem.delay_s:
            sent_s = run.time_s - subsystem.delay_s
            inputs = np.column_stack([np.interp(sent_s, run.time_s, each) for each in inputs.T])
        modelled = states @ subsystem.A.T + inputs @ subsystem.B.T
        return np.hstack([np.gradient(states, run.period_s, axis=0), modelled])

    return np.hsplit(transform(folds, signals), 2)


def _bands(omega: Array) -> Indices:
    """Equal steps in log frequency. Those with too few rows to measure noise by are joined."""
    steps = np.floor(_BANDS_AN_OCTAVE * np.log2(np.maximum(omega, _OFF_THE_AXIS)))
    _, step_of_row, counts = np.unique(steps, return_inverse=True, return_counts=True)
    band_of_step, band, filled = [], 0, 0
    for count in counts:
        if filled >= _FEWEST_ROWS_A_BAND:
            band, filled = band + 1, 0
        band_of_step.append(band)
        filled += count
    last = band if filled >= _FEWEST_ROWS_A_BAND else max(band - 1, 0)
    return np.asarray(np.minimum(band_of_step, last)[step_of_row])


def transform(
    folds: Folds, signals: Callable[[Trial], Array], early_s: float = 0.0
) -> ComplexArray:
    """A row for each frequency of each piece, for the columns that `signals` gives.

    Each run's mean is removed, so an offset in the pilot's aim does no harm.
    """
    rows = []
    for run in folds.runs:
        values, period_s = signals(run.samples), run.samples.period_s
        values = values - values[0]  # So that a constant leaves no rounding behind.
        lead = lead_rows(run.samples, folds.max_delay_s)
        cuts = [values[piece.rows.start - lead : piece.rows.stop] for piece in run.pieces]
        windows = [_window(len(cut), lead, period_s, early_s) for cut in cuts]
        total = sum(window @ cut for window, cut in zip(windows, cuts, strict=True))
        mean = total / sum(window.sum() for window in windows)
        for window, cut in zip(windows, cuts, strict=True):
            spectrum = np.fft.rfft(window[:, None] * (cut - mean), axis=0)
            spectrum[0] /= math.sqrt(2)  # Zero has no negative frequency to stand in for.
            kept = len(_frequencies_hz(len(cut), period_s))
            rows.append(spectrum[:kept] * math.sqrt(2 * period_s / len(cut)))
    return np.vstack(rows)


def _row_labels(folds: Folds) -> tuple[Array, Indices, Indices]:
    """Each row's frequency in rad/s, its fold and its trial."""
    omega, fold, trial = [], [], []
    for run in folds.runs:
        lead = lead_rows(run.samples, folds.max_delay_s)
        for piece in run.pieces:
            length = piece.rows.stop - piece.rows.start + lead
            omega.append(math.tau * _frequencies_hz(length, run.samples.period_s))
            fold.append(np.full(len(omega[-1]), piece.fold))
            trial.append(np.full(len(omega[-1]), run.trial))
    return np.concatenate(omega), np.concatenate(fold), np.concatenate(trial)


def _window(length: int, lead: int, period_s: float, early_s: float) -> Array:
    """Zero over the lead, then flat between two raised-cosine ends."""
    since_s = (np.arange(length) - lead) * period_s + early_s
    span_s = (length - lead - 1) * period_s
    rise = np.clip(np.minimum(since_s, span_s - since_s) / _TAPER_S, 0, 1)
    # Each end has 3/8 of the energy that it would have if it were flat.
    mean_square = (span_s - 2 * _TAPER_S * 5 / 8) / (length * period_s)
    return np.asarray(np.sin(math.pi / 2 * rise) ** 2 / math.sqrt(mean_square))


def _frequencies_hz(length: int, period_s: float) -> Array:
    hertz = np.fft.rfftfreq(length, period_s)
    return hertz[hertz <= _HIGHEST_HZ]
