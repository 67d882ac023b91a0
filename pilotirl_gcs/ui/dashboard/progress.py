"""How the learning has gone so far, as the few numbers that the dashboard plots."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ...learning.learner import TracePoint
from ...model.lqr import LqrSolution, gain_error
from ...model.state import POSE
from ...results.result import Result

_MOST_POINTS = 240


class ObserverPoint(NamedTuple):
    time_s: float
    residual: float
    gain_error: float | None


class RatioPoint(NamedTuple):
    """The q/r that was reported for one axis, and its interval."""

    time_s: float
    ratio: float
    low: float
    high: float


@dataclass(frozen=True)
class Progress:
    observed: tuple[ObserverPoint, ...] = ()
    raw_ratios: tuple[float | None, ...] = (None,) * len(POSE)
    estimator: str = ""
    reported: tuple[tuple[RatioPoint, ...], ...] = ((),) * len(POSE)
    """For each axis, what `estimator` has said of it."""

    def updated(
        self, trace: list[TracePoint], result: Result | None, truth: LqrSolution | None
    ) -> "Progress":
        """It works only on what is new, since it shares the flight loop's interpreter."""
        latest_s = self.observed[-1].time_s if self.observed else -np.inf
        new = [point for point in trace if point.time_s > latest_s]
        progress = self._with_trace(new, truth) if new else self
        return progress._with_result(result) if result else progress

    def _with_trace(self, points: list[TracePoint], truth: LqrSolution | None) -> "Progress":
        new = [
            ObserverPoint(p.time_s, p.residual, gain_error(p.raw.K, truth.K) if truth else None)
            for p in points
        ]
        raw = points[-1].raw
        weights = zip(np.diag(raw.Q)[POSE].tolist(), np.diag(raw.R).tolist(), strict=True)
        raw_ratios = tuple(q / r if r else None for q, r in weights)
        return replace(self, observed=(*self.observed, *new), raw_ratios=raw_ratios)

    def _with_result(self, result: Result) -> "Progress":
        earlier = self.reported if result.estimator == self.estimator else Progress().reported
        reported = []
        for points, axis in zip(earlier, result.axes, strict=True):
            is_new = not points or result.duration_s > points[-1].time_s
            if is_new and axis.ratio and axis.interval:
                kept = points if len(points) < _MOST_POINTS else points[::2]
                points = (*kept, RatioPoint(result.duration_s, axis.ratio, *axis.interval))
            reported.append(points)
        return replace(self, estimator=result.estimator, reported=tuple(reported))
