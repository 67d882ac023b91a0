"""The learner in a thread of its own. It takes every sample, however far behind it falls."""

import queue
import threading
from collections import deque

from ..learning.learner import Learner, TracePoint
from ..learning.settings import LearningTask
from ..model.state import Sample
from ..results.result import Result
from ..tracebacks import LOGGER
from .running_result import RefreshTimer, RunningResult

# A breach is noticed a little after it begins, so samples wait this long before they count.
QUARANTINE_S = 1.5

_BATCH = 10
_BATCH_IN_STEP = 250


class LearnerThread:
    """With `in_step`, the giver waits for each batch to be learned.

    Only a flight that runs flat out can afford that. It gains by it, since two busy threads
    lose time fighting over the interpreter, and no backlog can grow. With `watched`, `latest`
    is kept up to date: from another process if the flight is `on_time`.
    """

    def __init__(self, task: LearningTask, *, watched: bool, in_step: bool, on_time: bool) -> None:
        self._task, self._watched, self._in_step = task, watched, in_step
        self._batch = _BATCH_IN_STEP if in_step else _BATCH
        self._learner = Learner(task)
        self._timer = RefreshTimer()
        self._running = RunningResult(task) if watched and on_time else None
        self._quarantine: deque[Sample] = deque()
        self._queue: queue.Queue[list[Sample] | None] = queue.Queue()
        self.latest: Result | None = None
        self.failure: str | None = None
        self._thread = threading.Thread(target=self._run, name="learner", daemon=True)
        self._thread.start()

    @property
    def trace(self) -> list[TracePoint]:
        return self._learner.trace

    def add(self, sample: Sample) -> None:
        waiting = self._quarantine
        waiting.append(sample)
        if (
            len(waiting) > self._batch
            and waiting[self._batch].time_s < sample.time_s - QUARANTINE_S
        ):
            self._queue.put([waiting.popleft() for _ in range(self._batch)])
            if self._in_step:
                self._queue.join()

    def discard_since(self, time_s: float) -> None:
        while self._quarantine and self._quarantine[-1].time_s >= time_s:
            self._quarantine.pop()

    def finish(self) -> Result:
        """After a failure the result is that of no samples: the log still has them all."""
        self._queue.put(list(self._quarantine))
        self._queue.put(None)
        self._thread.join()
        if self._running:
            self._running.close()
        try:
            self.latest = None if self.failure else self._learner.result()
        except Exception as error:
            self._give_up(error)
        return self.latest or Learner(self._task).result()

    def _run(self) -> None:
        while (batch := self._queue.get()) is not None:
            try:
                if not self.failure:
                    self._learn(batch)
            except Exception as error:
                self._give_up(error)
            self._queue.task_done()

    def _give_up(self, error: Exception) -> None:
        LOGGER.error("the learner failed", exc_info=error)
        self.latest, self.failure = None, repr(error)

    def _learn(self, batch: list[Sample]) -> None:
        for sample in batch:
            self._learner.add(sample)
        if self._running:
            self.latest = self._running.exchange(batch) or self.latest
        elif self._watched:
            self.latest = self._timer.result_if_due(self._learner) or self.latest
