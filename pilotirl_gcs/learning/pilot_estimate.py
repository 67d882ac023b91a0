"""What any estimator says of a pilot, axis by axis. Intervals are at 95 %."""

from dataclasses import dataclass

from ..arrays import Array, ComplexArray
from .findings import Objection
from .noise_growth import Effort
from .status import Status
from .wording import OBJECTIONS

Interval = tuple[float, float]


@dataclass(frozen=True)
class Explained:
    """Shares of the error's variance that the excitation and targets predict, on held-out data."""

    paper: float
    extended: float
    any_linear: float


@dataclass(frozen=True)
class FrequencyResponse:
    """From the excitation to the position. Each array has an entry for each band that is driven."""

    frequency_hz: Array
    measured: ComplexArray
    coherence: Array
    """The share of the band's motion that the excitation and targets cause."""
    curve_hz: Array
    """A finer grid, for the fitted responses below and for the plant's own."""
    paper: ComplexArray
    extended: ComplexArray
    plant: ComplexArray


@dataclass(frozen=True)
class Remnant:
    """The one-sided power spectral density of the command that the law leaves unexplained."""

    frequency_hz: Array
    density: Array


@dataclass(frozen=True)
class ExtendedAxis:
    """The cost ratio x² + integral_ratio (∫x)² + u². The second is 0 where it does not help."""

    ratio: float
    interval: Interval
    integral_ratio: float
    integral_interval: Interval
    velocity_ratio: float | None
    trades_off: bool
    """The data fix the two weights' joint effect on the gain, but not the first alone."""


@dataclass(frozen=True)
class AxisResult:
    """The numbers are None unless the status is CONVERGED, or where the estimator has none.

    `ratio` is of the paper's cost. The loop's figures and the noise are of the reported one.
    """

    name: str
    status: Status
    reason: str = ""
    ratio: float | None = None
    interval: Interval | None = None
    velocity_ratio: float | None = None
    velocity_interval: Interval | None = None
    r: float = 1.0
    """The weight on this command, beside the first that the plant couples it to."""
    extended: ExtendedAxis | None = None
    bandwidth_hz: float | None = None
    crossover_hz: float | None = None
    phase_margin_deg: float | None = None
    noise_std: float | None = None
    noise_tau_s: float | None = None
    remnant: Remnant | None = None
    effort: Effort | None = None
    drift: Remnant | None = None
    """The spectrum of the position's change that the measured velocity does not account for."""
    fit_percent: float | None = None
    free_fit_percent: float | None = None
    explained: Explained | None = None
    response: FrequencyResponse | None = None
    warnings: tuple[str, ...] = ()

    @classmethod
    def refused(cls, name: str, objection: Objection) -> "AxisResult":
        return cls(name, objection.status, OBJECTIONS[objection])


@dataclass(frozen=True)
class TrialResult:
    """The paper's cost, fitted to one of several trials."""

    name: str
    ratios: tuple[float | None, ...]
    delay_s: float | None
    flag: str = ""
    """Why the trial may not belong with the others."""


@dataclass(frozen=True, kw_only=True)
class PilotEstimate:
    axes: tuple[AxisResult, ...]
    delay_s: float | None = None
    delay_interval_s: Interval | None = None
    extended_delay_s: float | None = None
    """None unless the extended cost predicts better on some axis."""
    extended_delay_interval_s: Interval | None = None
    interval_dof: int | None = None
    """The degrees of freedom behind the intervals. None where they are normal."""
    trials: tuple[TrialResult, ...] = ()
    target_shift: tuple[float, ...] | None = None
    """By axis, where the pilot was aiming beside the assumed target, if that was estimated."""
    warnings: tuple[str, ...] = ()

    @property
    def reported_delay_s(self) -> float | None:
        """The extended cost's, if there is one: the paper's cost then overstates the delay."""
        return self.delay_s if self.extended_delay_s is None else self.extended_delay_s
