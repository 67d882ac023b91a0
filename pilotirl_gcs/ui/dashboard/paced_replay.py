"""A replay at the flight's own pace, under the dashboard."""

from dataclasses import replace
from functools import partial

from rich.console import Console

from ...analysis.replay import Replay
from ...flight.learner_thread import RefreshTimer
from ...learning.learner import Learner
from ...link.clock import VirtualClock
from ...model.state import COMMAND, EXCITATION, POSE, STATE, TARGET, TIME, Pose, Sample, ned_state
from .background import drawing_process, in_background
from .display import DASHBOARD, follow
from .view import Progress, View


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
    timer = RefreshTimer()
    with (
        drawing_process(DASHBOARD, console, live) as dashboard,
        in_background(partial(follow, console, lambda: view, dashboard)),
    ):
        for row in replay.table:
            sample = Sample(
                row[TIME], row[STATE], row[COMMAND], row[EXCITATION], Pose(*row[TARGET])
            )
            clock.sleep_until(sample.time_s - first_s)
            learner.add(row[None])
            pose = ned_state(sample.state, sample.target, task.target.yaw)[POSE]
            view = replace(view, sample=sample, pose=pose, target=sample.target)
            if result := timer.result_if_due(learner):
                progress = view.progress.updated(learner.trace, result, replay.truth)
                view = replace(view, result=result, progress=progress)
    return learner
