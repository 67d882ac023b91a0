"""The result so far, for whoever watches a flight, worked out in a process of its own.

A fit can take a second. In a thread it would hold the interpreter whenever the system
paused it, and a setpoint would wait. So a second learner is given the same samples. Nothing but
the screen depends on it.
"""

import time

from ..learning.learner import Learner
from ..learning.settings import LearningTask
from ..learning.threads import single_threaded_maths
from ..model.state import Sample
from ..processes import Channel, Child
from ..results.result import Result

_REFRESH_S = 0.5
# Fitting may take this share of the time.
_REFRESH_SHARE = 0.2


class RefreshTimer:
    def __init__(self) -> None:
        self._due_s = 0.0

    def result_if_due(self, learner: Learner) -> Result | None:
        began_s = time.monotonic()
        if began_s < self._due_s:
            return None
        result = learner.result()
        self._due_s = began_s + max(_REFRESH_S, (time.monotonic() - began_s) / _REFRESH_SHARE)
        return result


class RunningResult:
    def __init__(self, task: LearningTask) -> None:
        self._child = Child(f"{__name__}:_serve", task)

    def exchange(self, samples: list[Sample]) -> Result | None:
        """Hands over new samples, and gives the newest result if one has come."""
        self._child.channel.send(samples)
        results: list[Result] = self._child.receive()
        return results[-1] if results else None

    def close(self) -> None:
        self._child.kill()


def _serve(channel: Channel, task: LearningTask) -> None:
    with single_threaded_maths():
        timer, learner = RefreshTimer(), Learner(task)
        while not channel.closed:
            batches: list[list[Sample]] = channel.receive(wait_s=_REFRESH_S)
            for batch in batches:
                for sample in batch:
                    learner.add(sample)
            if batches and (result := timer.result_if_due(learner)):
                channel.offer(result)
