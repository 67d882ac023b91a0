"""What the data say of their pilot, whichever estimator found it, and its JSON."""

from dataclasses import asdict, dataclass
from typing import Any

from ..model.lqr import LqrSolution, gain_error
from ..model.quadcopter import QuadcopterModel
from ..model.state import Pose
from .pilot_estimate import AxisResult, PilotEstimate
from .rhso.observer import Estimate
from .status import Status
from .trial import Plant

RESULT_FORMAT = 1

_AXIS_KEYS = (
    "status",
    "reason",
    "velocity_ratio",
    "velocity_interval",
    "bandwidth_hz",
    "crossover_hz",
    "phase_margin_deg",
    "noise_std",
    "noise_tau_s",
    "fit_percent",
    "free_fit_percent",
    "warnings",
)
_EXTENDED_KEYS = {
    "cost_ratios": "ratio",
    "cost_ratio_intervals": "interval",
    "integral_ratios": "integral_ratio",
    "integral_ratio_intervals": "integral_interval",
    "velocity_ratios": "velocity_ratio",
    "trades_off": "trades_off",
}


@dataclass(frozen=True, kw_only=True)
class Result(PilotEstimate):
    status: Status
    """The worst of the learned axes'."""
    estimator: str
    estimator_reason: str
    learned: tuple[int, ...]
    """The axes that the pilot flew."""
    cost: LqrSolution | None
    """The paper's cost. None unless every axis was learned and converged."""
    riccati_residual: float | None
    converged_at_s: float | None
    plant: Plant
    samples: int
    duration_s: float
    observer: Estimate | None
    """The RHSO's own estimate. A flight always has one, whichever estimator is reported."""
    target: Pose | None = None

    @property
    def model(self) -> QuadcopterModel | None:
        return self.plant.aircraft

    @property
    def is_exact(self) -> bool:
        """Whether the observer is the estimator that is reported."""
        return self.estimator in ("rhso", "hso")

    @property
    def has_extended(self) -> bool:
        return self.extended_delay_s is not None

    @property
    def target_estimated(self) -> bool:
        return self.target_shift is not None

    @property
    def learned_axes(self) -> list[AxisResult]:
        return [self.axes[index] for index in self.learned]

    @property
    def reason(self) -> str:
        """Why there is no cost, if there is none."""
        return next(axis.reason for axis in self.learned_axes if axis.status == self.status)

    def gain_error(self, truth: LqrSolution | None) -> float | None:
        return gain_error(self.cost.K, truth.K) if self.cost and truth else None

    def all_warnings(self) -> list[str]:
        axes_by_warning: dict[str, list[str]] = {}
        for axis in self.axes:
            for warning in axis.warnings:
                axes_by_warning.setdefault(warning, []).append(axis.name)
        return [*self.warnings, *(f"{', '.join(a)}: {w}" for w, a in axes_by_warning.items())]

    def as_json(self, truth: LqrSolution | None) -> dict[str, Any]:
        """The truth is brought in only here, to be compared with. No estimator sees it."""
        return {
            "format_version": RESULT_FORMAT,
            "status": self.status,
            "reason": self.reason or None,
            "estimator": self.estimator,
            "estimator_reason": self.estimator_reason,
            "cost_ratios": {axis.name: axis.ratio for axis in self.axes},
            "cost_ratio_intervals": {axis.name: axis.interval for axis in self.axes},
            "delay_s": self.delay_s,
            "delay_interval_s": self.delay_interval_s,
            "interval_dof": self.interval_dof,
            "extended": self._extended_json() if self.has_extended else None,
            "explained": {
                axis.name: axis.explained and asdict(axis.explained) for axis in self.axes
            },
            "riccati_residual": self.riccati_residual,
            "converged_at_s": self.converged_at_s,
            "gain_error": self.gain_error(truth),
            "warnings": self.all_warnings(),
            **{name: self.cost and getattr(self.cost, name) for name in "QRSK"},
            "axes": {axis.name: _axis_json(axis) for axis in self.axes},
            "trials": [
                {
                    "name": trial.name,
                    "cost_ratios": dict(zip(self.plant.axes, trial.ratios, strict=True)),
                    "delay_s": trial.delay_s,
                    "flag": trial.flag or None,
                }
                for trial in self.trials
            ],
            "target": self.target and asdict(self.target),
            "target_estimated": self.target_estimated,
            "samples": self.samples,
            "duration_s": self.duration_s,
            "model": self.model and asdict(self.model),
            "plant": None if self.model else _plant_json(self.plant),
            "observer": self.observer and _observer_json(self.observer, truth),
        }

    def _extended_json(self) -> dict[str, Any]:
        by_axis = {
            key: {axis.name: axis.extended and getattr(axis.extended, field) for axis in self.axes}
            for key, field in _EXTENDED_KEYS.items()
        }
        delays = {
            "delay_s": self.extended_delay_s,
            "delay_interval_s": self.extended_delay_interval_s,
        }
        return by_axis | delays


def _axis_json(axis: AxisResult) -> dict[str, Any]:
    measured = axis.response and {
        "frequency_hz": axis.response.frequency_hz,
        "real": axis.response.measured.real,
        "imaginary": axis.response.measured.imag,
        "coherence": axis.response.coherence,
    }
    return {
        **{key: getattr(axis, key) for key in _AXIS_KEYS},
        "remnant": axis.remnant and asdict(axis.remnant),
        "effort": axis.effort and asdict(axis.effort),
        "drift": axis.drift and asdict(axis.drift),
        "response": measured,
    }


def _plant_json(plant: Plant) -> dict[str, Any]:
    return {"A": plant.A, "B": plant.B, "weighted": plant.weighted}


def _observer_json(observer: Estimate, truth: LqrSolution | None) -> dict[str, Any]:
    return {
        "status": observer.status,
        "residual": observer.residual,
        "stack_fill": observer.stack_fill,
        "informativity": {
            "states_span": observer.informativity.states_span,
            "products_span": observer.informativity.products_span,
            "in_range": observer.informativity.in_range,
        },
        "raw_gain_error": truth and gain_error(observer.raw.K, truth.K),
        "raw": {"weights": observer.weights, **vars(observer.raw)},
    }
