"""A replay at the flight's own pace, under the dashboard."""

import time
from dataclasses import replace
from functools import partial

from rich.console import Console

from ..analysis.replay import Replay
from ..learning.learner import Learner
from ..link.clock import VirtualClock
from ..model.state import POSE, ned_state
from .display import follow, in_background
from .view import View

_REFRESH_S = 1.0


def learn_paced(replay: Replay, speed: float, console: Console, live: bool) -> Learner:
    learner, clock, task = Learner(replay.task), VirtualClock(speed), replay.task
    if not len(replay.table):
        return learner
    first_s, last_s = replay.table[[0, -1], 0]
    view = View(
        phase="replay",
        vehicle=replay.log.vehicle,
        link=f"{replay.log.path.name}: {replay.source}, at {speed:g} times real time",
        duration_s=round(last_s),
        pose=task.target.as_array(),
        target=task.target,
        arena=replay.config.arena,
        sample=None,
        trace=[],
        result=None,
        stack_size=task.observer.stack_size,
        truth=replay.truth,
        texts=list(replay.warnings),
    )
    refresh_at_s = 0.0
    with in_background(partial(follow, console, lambda: view, live)):
        for sample in replay.samples():
            clock.sleep_until(sample.time_s - first_s)
            learner.add(sample)
            pose = ned_state(sample.state, sample.target, task.target.yaw)[POSE]
            view = replace(
                view, sample=sample, pose=pose, target=sample.target, trace=learner.trace
            )
            if time.monotonic() >= refresh_at_s:
                view = replace(view, result=learner.result())
                refresh_at_s = time.monotonic() + _REFRESH_S
    return learner
