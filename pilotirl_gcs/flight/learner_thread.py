"""The learner in a thread of its own. It takes every sample, however far behind it falls."""

import queue
import threading
import time
from collections import deque

from ..learning.learner import Learner, LearningTask, TracePoint
from ..learning.result import Result
from ..model.state import Sample

# A breach is noticed a little after it begins, so samples wait this long before they count.
QUARANTINE_S = 1.5

_BATCH = 10
_BATCH_IN_STEP = 250
_REFRESH_S = 0.5
# Refreshing the result for a watcher may take this share of the thread's time.
_REFRESH_SHARE = 0.2


class LearnerThread:
    """With `in_step`, the giver waits for each batch to be learned.

    Only a flight that runs flat out can afford that. It gains by it, since two busy threads
    lose time fighting over the interpreter, and no backlog can grow.
    """

    def __init__(self, task: LearningTask, *, watched: bool, in_step: bool) -> None:
        self._task, self._watched, self._in_step = task, watched, in_step
        self._batch = _BATCH_IN_STEP if in_step else _BATCH
        self._learner = Learner(task)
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
        self._refresh()
        return Learner(self._task).result() if self.failure or not self.latest else self.latest

    def _run(self) -> None:
        refresh_at_s = 0.0
        while (batch := self._queue.get()) is not None:
            try:
                for sample in () if self.failure else batch:
                    self._learner.add(sample)
            except Exception as error:
                self.failure = repr(error)
            if self._watched and (began_s := time.monotonic()) >= refresh_at_s:
                self._refresh()
                refresh_at_s = began_s + max(
                    _REFRESH_S, (time.monotonic() - began_s) / _REFRESH_SHARE
                )
            self._queue.task_done()

    def _refresh(self) -> None:
        try:
            self.latest = self._learner.result()
        except Exception as error:
            self.latest, self.failure = None, self.failure or repr(error)
