"""Learning as a flight goes: the RHSO follows each sample, and the others wait to be asked."""

import math
from dataclasses import dataclass, replace

import numpy as np

from ..model.lqr import LqrSolution
from ..model.plant import Plant
from ..model.state import Pose, Sample, ned_state
from ..results.result import Result
from .estimation import learn
from .findings import Caveat
from .rhso.observer import Rhso
from .sample_store import SampleStore
from .settings import LearningTask

_MOST_TRACE_POINTS = 400
# Points are close at first, where the observer converges, and spread out as time passes.
_SHORTEST_TRACE_STEP_S, _TRACE_GROWTH = 0.15, 0.02


@dataclass(frozen=True)
class TracePoint:
    time_s: float
    residual: float
    raw: LqrSolution


class Learner:
    """The result depends on the samples alone, never on when it is asked for."""

    def __init__(self, task: LearningTask, *, traced: bool = True) -> None:
        """`traced` keeps the observer's progress in `trace`, for a plot."""
        self._task, self._plant = task, Plant.of_aircraft(task.model)
        self._rhso = Rhso(self._plant.A, self._plant.B, task.observer_settings(), seed=task.seed)
        self._store = SampleStore(*self._plant.B.shape)
        self._next_point_s = -math.inf if traced else math.inf
        self.trace: list[TracePoint] = []

    def add(self, sample: Sample) -> None:
        self._rhso.update(sample.time_s, sample.state, sample.command)
        self._store.add(sample)
        if sample.time_s >= self._next_point_s:
            raw, residual = self._rhso.raw()
            kept = self.trace if len(self.trace) < _MOST_TRACE_POINTS else self.trace[::2]
            # A new list each time, so that another thread can read the old one.
            self.trace = [*kept, TracePoint(sample.time_s, residual, raw)]
            step_s = max(_SHORTEST_TRACE_STEP_S, _TRACE_GROWTH * sample.time_s)
            self._next_point_s = sample.time_s + step_s

    def result(self) -> Result:
        task, trial = self._task, self._store.trial(self._task.target.yaw)
        result = learn(self._plant, [trial], task, self._rhso.estimate())
        result = replace(result, target=self._aimed_at(result))
        if not self._store.is_thinned:
            return result
        samples = self._store.samples_seen
        result = replace(result, samples=samples, duration_s=samples * trial.period_s)
        if result.is_exact:
            return result
        return replace(result, warnings=(*result.warnings, Caveat.THINNED.value))

    def _aimed_at(self, result: Result) -> Pose:
        target = self._task.target
        if result.target_shift is None:
            return target
        shift = np.zeros(len(self._plant.A))
        pose = list(self._plant.weighted)
        shift[pose] = result.target_shift
        return Pose(*ned_state(shift, target, target.yaw)[pose].tolist())
