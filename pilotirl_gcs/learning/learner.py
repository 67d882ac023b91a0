"""Both estimators on one stream of samples, and the choice between their answers."""

import math
from dataclasses import dataclass, replace

import numpy as np

from ..model.axis_cost import solve_axis_cost
from ..model.closed_loop import ClosedLoop, closed_loops
from ..model.lqr import LqrSolution, riccati_residual
from ..model.quadcopter import QuadcopterModel
from ..model.state import POSE, RATES, SETPOINT_PERIOD_S, Pose, Sample, ned_state
from .lagged_moments import LaggedMoments
from .likelihood import fit_likelihood
from .result import AxisResult, Result
from .rhso import Estimate, Rhso
from .settings import Estimator, LikelihoodSettings, ObserverSettings
from .status import Status, worst

_MOST_TRACE_POINTS = 400
# Points are close at first, where the observer converges, and spread out as time passes.
_TRACE_GROWTH = 0.02


@dataclass(frozen=True, kw_only=True)
class LearningTask:
    model: QuadcopterModel
    observer: ObserverSettings
    likelihood: LikelihoodSettings
    estimator: Estimator
    seed: int
    target: Pose
    target_known: bool = True
    period_s: float = SETPOINT_PERIOD_S


@dataclass(frozen=True)
class TracePoint:
    time_s: float
    residual: float
    raw: LqrSolution


class Learner:
    """The result depends on the samples alone, never on when it is asked for."""

    def __init__(self, task: LearningTask) -> None:
        self._task = task
        self._settings = task.observer.as_hso() if task.estimator == "hso" else task.observer
        self._rhso = Rhso(*task.model.matrices(), self._settings, seed=task.seed)
        self._moments = None
        if task.estimator in ("auto", "likelihood"):
            self._moments = LaggedMoments(task.period_s, task.likelihood.max_delay_s)
        self._samples = 0
        self._next_point_s = -math.inf
        self.trace: list[TracePoint] = []

    def add(self, sample: Sample) -> None:
        self._rhso.update(sample.time_s, sample.state, sample.command)
        if self._moments:
            self._moments.add(sample)
        self._samples += 1
        if sample.time_s >= self._next_point_s:
            raw, residual = self._rhso.raw()
            kept = self.trace if len(self.trace) < _MOST_TRACE_POINTS else self.trace[::2]
            # A new list each time, so that another thread can read the old one.
            self.trace = [*kept, TracePoint(sample.time_s, residual, raw)]
            self._next_point_s = sample.time_s + max(0.15, _TRACE_GROWTH * sample.time_s)

    def result(self) -> Result:
        task, estimate = self._task, self._rhso.estimate()
        result = self._from_observer(estimate)
        inexact = Status.POOR_FIT in estimate.input_status or not task.target_known
        if self._moments and (task.estimator == "likelihood" or (inexact and not estimate.cost)):
            result = self._from_likelihood(self._moments, result)
        return self._with_bandwidths(result)

    def _from_observer(self, estimate: Estimate) -> Result:
        task = self._task
        reason = "it was asked for"
        if task.estimator == "auto":
            reason = "the data fit an exact LQR"
            if not estimate.cost:
                reason = "nothing shows that the pilot is inexact"
        exact = Status.CONVERGED in estimate.input_status
        return Result(
            status=estimate.status,
            estimator="hso" if task.estimator == "hso" else "rhso",
            estimator_reason=reason,
            axes=tuple(self._observed_axis(estimate, axis) for axis in range(4)),
            cost=estimate.cost,
            riccati_residual=estimate.riccati_residual,
            converged_at_s=estimate.converged_at_s,
            delay_s=0.0 if exact else None,
            delay_interval_s=(0.0, 0.0) if exact else None,
            target=task.target,
            target_estimated=False,
            model=task.model,
            samples=self._samples,
            duration_s=self._samples * task.period_s,
            observer=estimate,
        )

    def _observed_axis(self, estimate: Estimate, axis: int) -> AxisResult:
        status = estimate.input_status[axis]
        if status != Status.CONVERGED:
            return AxisResult(status, estimate.input_reasons[axis])
        cost = estimate.cost or estimate.raw
        q, q_velocity = np.diag(cost.Q)[[POSE[axis], RATES[axis]]] / cost.R[axis, axis]
        if np.count_nonzero(cost.R[axis]) > 1:
            return AxisResult(status, "the cost couples the axes, so no one ratio describes it")
        # An exact pilot leaves no statistical doubt, only the observer's own tolerance.
        slack = max(1e-6, 100 * self._settings.tolerance)
        has_velocity = self._settings.structure != "position_heading"
        return AxisResult(
            status,
            ratio=float(q),
            interval=(q * (1 - slack), q * (1 + slack)),
            velocity_ratio=max(float(q_velocity), 0) if has_velocity else None,
        )

    def _from_likelihood(self, moments: LaggedMoments, observed: Result) -> Result:
        task = self._task
        fit = fit_likelihood(moments, task.model, task.likelihood, offset=not task.target_known)
        status = worst(axis.status for axis in fit.axes)
        cost = self._axis_cost(fit.axes) if status == Status.CONVERGED else None
        shift = np.zeros(12)
        shift[POSE] = fit.target_shift
        reason = observed.estimator_reason
        if task.estimator == "auto":
            reason = "the data do not fit an exact LQR, which the RHSO needs"
        return replace(
            observed,
            status=status,
            estimator="likelihood",
            estimator_reason=reason,
            axes=fit.axes,
            cost=cost,
            riccati_residual=riccati_residual(*task.model.matrices(), cost) if cost else None,
            converged_at_s=None,
            delay_s=fit.delay_s,
            delay_interval_s=fit.delay_interval_s,
            target=Pose(*ned_state(shift, task.target, task.target.yaw)[POSE].tolist()),
            target_estimated=not task.target_known,
            warnings=fit.warnings,
        )

    def _axis_cost(self, axes: tuple[AxisResult, ...]) -> LqrSolution:
        """The axes are decoupled, so a stand-in for one with no ratio leaves the others right."""
        q = [axis.ratio or 1.0 for axis in axes]
        return solve_axis_cost(
            self._task.model, q, q_velocity=[a.velocity_ratio or 0 for a in axes]
        )

    def _with_bandwidths(self, result: Result) -> Result:
        if not any(axis.ratio for axis in result.axes):
            return result
        cost = result.cost or self._axis_cost(result.axes)
        loops = closed_loops(self._task.model, cost.K, result.delay_s or 0.0)
        axes = [_described(axis, loop) for axis, loop in zip(result.axes, loops, strict=True)]
        return replace(result, axes=tuple(axes))


def _described(axis: AxisResult, loop: ClosedLoop) -> AxisResult:
    if not axis.ratio:
        return axis
    if loop.is_stable():
        return replace(axis, bandwidth_hz=loop.bandwidth_hz())
    warning = "this cost and delay are unstable on the model: one of the three is wrong"
    return replace(axis, warnings=(*axis.warnings, warning))
