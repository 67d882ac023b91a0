"""Learning as a flight goes: the RHSO follows each sample, and the others wait to be asked."""

import math
from dataclasses import dataclass, replace

import numpy as np

from ..arrays import Array
from ..model.lqr import LqrSolution
from ..model.plant import Plant
from ..model.state import COMMAND, STATE, TARGET, TIME, Pose, ned_state
from ..results.result import Result
from .estimation import learn
from .findings import Caveat
from .rhso.observer import Rhso
from .settings import LearningTask
from .trial import Trial

_MOST_TRACE_POINTS = 400
# Points are close at first, where the observer converges, and spread out as time passes.
_SHORTEST_TRACE_STEP_S, _TRACE_GROWTH = 0.15, 0.02
# At 50 Hz, a block is 40 s and the store holds nearly 11 minutes.
_BLOCK_ROWS = 2000
_MOST_BLOCKS = 16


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
        self._store = SampleStore()
        self._next_point_s = -math.inf if traced else math.inf
        self.trace: list[TracePoint] = []

    def add(self, samples: Array) -> None:
        """A table, whose rows are as from `Sample.as_row`."""
        for row in samples:
            time_s = float(row[TIME])
            self._rhso.update(time_s, row[STATE], row[COMMAND])
            self._store.add(row)
            if time_s >= self._next_point_s:
                raw, residual = self._rhso.raw()
                kept = self.trace if len(self.trace) < _MOST_TRACE_POINTS else self.trace[::2]
                # A new list each time, so that another thread can read the old one.
                self.trace = [*kept, TracePoint(time_s, residual, raw)]
                self._next_point_s = time_s + max(_SHORTEST_TRACE_STEP_S, _TRACE_GROWTH * time_s)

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


class SampleStore:
    """When it is full it drops every other block, and from then on keeps half as many.

    What is left is spread evenly over the flight. To an estimator, a dropped block is a pause.
    """

    def __init__(self) -> None:
        self._table = np.empty((_MOST_BLOCKS * _BLOCK_ROWS, TARGET.stop))
        self._filled = 0
        self._keep_every = 1
        self.samples_seen = 0

    @property
    def is_thinned(self) -> bool:
        return self._keep_every > 1

    def add(self, row: Array) -> None:
        block = self.samples_seen // _BLOCK_ROWS
        self.samples_seen += 1
        if block == _MOST_BLOCKS * self._keep_every:
            self._drop_every_other_block()
        if block % self._keep_every == 0:
            self._table[self._filled] = row
            self._filled += 1

    def _drop_every_other_block(self) -> None:
        blocks = self._table.reshape(_MOST_BLOCKS, _BLOCK_ROWS, -1)
        for kept in range(1, _MOST_BLOCKS // 2):
            blocks[kept] = blocks[2 * kept]
        self._filled //= 2
        self._keep_every *= 2

    def trial(self, frame_yaw: float) -> Trial:
        """It shares the store's memory, so use it before adding another sample."""
        return Trial.of_flight("the flight", self._table[: self._filled], frame_yaw)
