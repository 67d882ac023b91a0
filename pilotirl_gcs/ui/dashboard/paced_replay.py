"""A replay at the flight's own pace, under the dashboard."""

import time
from dataclasses import replace
from functools import partial

from rich.console import Console

from ...analysis.replay import Replay
from ...learning.learner import Learner
from ...link.clock import VirtualClock
from ...model.state import POSE, ned_state
from .background import drawing_process, in_background
from .display import DASHBOARD, follow
from .view import Progress, View

_REFRESH_S = 0.5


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
        flown=replay.config.pilot.flown,
        progress=Progress(),
        result=None,
        stack_size=task.observer.stack_size,
        has_truth=replay.truth is not None,
        texts=list(replay.warnings),
    )
    refresh_at_s = 0.0
    with (
        drawing_process(DASHBOARD, console, live) as dashboard,
        in_background(partial(follow, console, lambda: view, dashboard)),
    ):
        for sample in replay.samples():
            clock.sleep_until(sample.time_s - first_s)
            learner.add(sample)
            pose = ned_state(sample.state, sample.target, task.target.yaw)[POSE]
            result, progress = view.result, view.progress
            if time.monotonic() >= refresh_at_s:
                result, refresh_at_s = learner.result(), time.monotonic() + _REFRESH_S
                progress = progress.updated(learner.trace, result, replay.truth)
            view = replace(
                view,
                sample=sample,
                pose=pose,
                target=sample.target,
                result=result,
                progress=progress,
            )
    return learner
