"""A subsystem's signals in the frequency domain, scaled as `fourier` says."""

from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Any, TypeVar

import numpy as np

from ...arrays import Array, ComplexArray, Indices, Mask
from ..pilot_loop import PilotLoop
from ..subsystem import Subsystem
from ..trial import Trial
from .fourier import row_labels, transform
from .parts import Division

Values = TypeVar("Values", Array, ComplexArray)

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
    part: Indices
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

    def late_targets(self, delay_s: float) -> ComplexArray:
        return np.asarray(np.exp(-1j * self.omega * delay_s)[:, None] * self.seen_targets)

    def caused_errors(self, loop: PilotLoop) -> ComplexArray:
        """The states that the excitation and the targets would cause in this loop, k by n."""
        return loop.errors(self.s, self.G, self.excitation, self.targets)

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


def measure_spectra(division: Division, subsystem: Subsystem) -> Spectra:
    axes, weighted = subsystem.axes, subsystem.states[subsystem.weighted]

    def signals(stretch: Trial) -> Array:
        inputs = stretch.commands[:, axes], stretch.excitation[:, axes]
        return np.hstack([stretch.states[:, weighted], *inputs, target_moves(stretch, subsystem)])

    omega, part, trial = row_labels(division)
    errors, commands, excitation, targets = np.hsplit(transform(division, signals), 4)
    G = subsystem.response(_OFF_THE_AXIS + 1j * omega)
    rates, modelled_rates = _rates(division, subsystem)
    if subsystem.aircraft:
        # Its response has a delay and a structure that A and B lack. Only the velocity is judged.
        rates = rates[:, [_AIRCRAFT_POSITION]]
        modelled_rates = G[:, _AIRCRAFT_VELOCITY] * (commands + excitation)
    return Spectra(
        omega=omega,
        part=part,
        trial=trial,
        band=_bands(omega),
        **_seen(division, subsystem, 0.0),
        errors=errors,
        commands=commands,
        excitation=excitation,
        targets=targets,
        rates=rates,
        modelled_rates=modelled_rates,
        G=G,
    )


def target_moves(stretch: Trial, subsystem: Subsystem) -> Array:
    """Less its first value, a target that never moves is exactly zero."""
    return np.asarray(stretch.targets[:, subsystem.axes] - stretch.targets[0, subsystem.axes])


def with_delay(
    spectra: Spectra, division: Division, subsystem: Subsystem, delay_s: float
) -> Spectra:
    return replace(spectra, **_seen(division, subsystem, delay_s))


def _seen(division: Division, subsystem: Subsystem, delay_s: float) -> dict[str, Any]:
    """The fields of `Spectra` that depend on the delay."""

    def signals(stretch: Trial) -> Array:
        states = stretch.states[:, subsystem.states]
        targets = np.zeros_like(states)
        targets[:, subsystem.weighted] = target_moves(stretch, subsystem)
        columns = []
        for table in (states, targets):
            x = table[:, subsystem.weighted]
            columns += [table, stretch.period_s * (np.cumsum(x, axis=0) - x / 2)]
        return np.hstack(columns)

    seen, seen_targets = np.hsplit(transform(division, signals, delay_s), 2)
    nudged, _ = np.hsplit(transform(division, signals, delay_s + _NUDGE_S), 2)
    return {
        "window_delay_s": np.full(len(seen), delay_s),
        "seen": seen,
        "seen_slope": (nudged - seen) / _NUDGE_S,
        "seen_targets": seen_targets,
    }


def _rates(division: Division, subsystem: Subsystem) -> list[ComplexArray]:
    """Both sides of dX/dt = A X + B (U + excitation), with no target subtracted from X."""

    def signals(stretch: Trial) -> Array:
        states = stretch.states[:, subsystem.states]
        states[:, subsystem.weighted] += target_moves(stretch, subsystem)
        inputs = (stretch.commands + stretch.excitation)[:, subsystem.axes]
        modelled = states @ subsystem.A.T + inputs @ subsystem.B.T
        return np.hstack([np.gradient(states, stretch.period_s, axis=0), modelled])

    return np.hsplit(transform(division, signals), 2)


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
