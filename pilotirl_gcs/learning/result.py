"""What a flight says of its pilot, whichever estimator found it."""

from dataclasses import asdict, dataclass
from typing import Any

from ..model.lqr import LqrSolution, gain_error
from ..model.quadcopter import QuadcopterModel
from ..model.state import AXES, Pose
from .rhso import Estimate
from .status import Status

RESULT_FORMAT = 1

Interval = tuple[float, float]


@dataclass(frozen=True)
class AxisResult:
    """The numbers are None unless the status is CONVERGED, or where the estimator has none."""

    status: Status
    reason: str = ""
    ratio: float | None = None
    interval: Interval | None = None
    velocity_ratio: float | None = None
    velocity_interval: Interval | None = None
    bandwidth_hz: float | None = None
    noise_std: float | None = None
    noise_tau_s: float | None = None
    fit_percent: float | None = None
    free_fit_percent: float | None = None
    warnings: tuple[str, ...] = ()


@dataclass(frozen=True)
class Result:
    status: Status
    estimator: str
    estimator_reason: str
    axes: tuple[AxisResult, ...]
    cost: LqrSolution | None
    riccati_residual: float | None
    converged_at_s: float | None
    delay_s: float | None
    delay_interval_s: Interval | None
    target: Pose
    target_estimated: bool
    model: QuadcopterModel
    samples: int
    duration_s: float
    observer: Estimate
    warnings: tuple[str, ...] = ()

    @property
    def reason(self) -> str:
        """Why there is no cost, if there is none."""
        return next(axis.reason for axis in self.axes if axis.status == self.status)

    def gain_error(self, truth: LqrSolution | None) -> float | None:
        return gain_error(self.cost.K, truth.K) if self.cost and truth else None

    def all_warnings(self) -> list[str]:
        axes_by_warning: dict[str, list[str]] = {}
        for name, axis in zip(AXES, self.axes, strict=True):
            for warning in axis.warnings:
                axes_by_warning.setdefault(warning, []).append(name)
        return [*self.warnings, *(f"{', '.join(a)}: {w}" for w, a in axes_by_warning.items())]

    def as_json(self, truth: LqrSolution | None) -> dict[str, Any]:
        """The truth is brought in only here, to be compared with. No estimator sees it."""
        axes, observer = dict(zip(AXES, self.axes, strict=True)), self.observer
        data = observer.informativity
        return {
            "format_version": RESULT_FORMAT,
            "status": self.status,
            "reason": self.reason or None,
            "estimator": self.estimator,
            "estimator_reason": self.estimator_reason,
            "cost_ratios": {name: axis.ratio for name, axis in axes.items()},
            "cost_ratio_intervals": {name: axis.interval for name, axis in axes.items()},
            "delay_s": self.delay_s,
            "delay_interval_s": self.delay_interval_s,
            "riccati_residual": self.riccati_residual,
            "converged_at_s": self.converged_at_s,
            "gain_error": self.gain_error(truth),
            "warnings": self.all_warnings(),
            **{name: self.cost and getattr(self.cost, name) for name in "QRSK"},
            "axes": {
                name: {k: v for k, v in vars(axis).items() if k not in ("ratio", "interval")}
                for name, axis in axes.items()
            },
            "target": asdict(self.target),
            "target_estimated": self.target_estimated,
            "samples": self.samples,
            "duration_s": self.duration_s,
            "model": asdict(self.model),
            "observer": {
                "status": observer.status,
                "residual": observer.residual,
                "stack_fill": observer.stack_fill,
                "informativity": {
                    "states_span": data.states_span,
                    "products_span": data.products_span,
                    "in_range": data.in_range,
                },
                "raw_gain_error": truth and gain_error(observer.raw.K, truth.K),
                "raw": {"weights": observer.weights, **vars(observer.raw)},
            },
        }
