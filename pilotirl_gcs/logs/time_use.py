"""Accounting for every second in the air: usable, or lost to one cause."""

from dataclasses import dataclass

import numpy as np

from ..arrays import Array, Mask, true_runs
from .exclusions import NEAR_GROUND, Obstacle
from .flight_log import CommandSource, FlightLog, Span, within

SHORTEST_STRETCH_S = 5.0
LONGEST_COMMAND_GAP_S = 0.6

_STEP_S = 0.05
_USABLE, _UNEXPLAINED = -1, -2
_TOO_SHORT = Obstacle(
    f"stretches under {SHORTEST_STRETCH_S:g} s",
    "Fly for longer without a change in what is commanded",
    [],
)


@dataclass(frozen=True)
class Loss:
    cause: str
    fix: str
    duration_s: float


@dataclass(frozen=True)
class TimeUse:
    airborne_s: float
    usable_s: float
    losses: list[Loss]
    """The largest first."""

    def refusal(self) -> str:
        losses = [loss for loss in self.losses if round(loss.duration_s)] or self.losses
        listed = ", ".join(f"{loss.duration_s:.0f} s to {loss.cause}" for loss in losses)
        return (
            f"none of its {self.airborne_s:.0f} s in the air can serve: it lost {listed}. "
            f"{losses[0].fix}"
        )


def time_use(flights: list[Span], usable: list[Span], obstacles: list[Obstacle]) -> TimeUse:
    """Each moment goes to the first obstacle that covers it."""
    obstacles = [*obstacles, _TOO_SHORT]
    seconds, usable_s = np.zeros(len(obstacles)), 0.0
    for start_s, end_s in flights:
        count = max(round((end_s - start_s) / _STEP_S), 1)
        step_s = (end_s - start_s) / count
        time_s = start_s + step_s * (np.arange(count) + 0.5)
        blame = np.where(within(time_s, usable), _USABLE, _UNEXPLAINED)
        for index, obstacle in enumerate(obstacles):
            blame[(blame == _UNEXPLAINED) & within(time_s, obstacle.spans)] = index
        # What is left was too short, and goes to whatever cut it off.
        for run in true_runs(blame == _UNEXPLAINED):
            ends = [blame[i] for i in (run.stop, run.start - 1) if 0 <= i < count]
            culprits = [index for index in ends if index != _USABLE]
            culprits.sort(key=lambda index: obstacles[index].cause == NEAR_GROUND)
            blame[run] = culprits[0] if culprits else len(obstacles) - 1
        seconds += step_s * np.bincount(blame[blame != _USABLE], minlength=len(obstacles))
        usable_s += step_s * float((blame == _USABLE).sum())
    losses = [Loss(o.cause, o.fix, float(s)) for o, s in zip(obstacles, seconds, strict=True) if s]
    losses.sort(key=lambda loss: -loss.duration_s)
    return TimeUse(sum(end_s - start_s for start_s, end_s in flights), usable_s, losses)


def command_obstacles(
    log: FlightLog, sources: list[CommandSource], serving: list[Mask]
) -> list[Obstacle]:
    """Why no source had a command to use. `serving` marks the rows of each that were usable."""
    served, fed_forward, positions, sparse = [], [], [], []
    for source, serves in zip(sources, serving, strict=True):
        time_s, is_velocity = source.series.time_s, np.isfinite(source.series.values[:, :3])
        served += _covered(time_s, serves)
        added_to = is_velocity & (source.added[:, :3] != 0)
        fed_forward += _covered(time_s, np.any(added_to, axis=1))
        positions += _covered(time_s, source.asks_position)
        sparse += _covered(time_s, np.any(is_velocity, axis=1), SHORTEST_STRETCH_S)
    unserved = _complement(served)
    return [
        Obstacle(
            "a feed-forward that was not recorded",
            "PX4 added an acceleration to the velocity commands, and a fit without it is wrong. "
            + (
                "Log trajectory_setpoint, as the default SDLOG_PROFILE does"
                if log.format == "ULog"
                else "Use PX4's ULog of this flight, which holds it"
            ),
            _common(unserved, fed_forward),
        ),
        Obstacle(
            "position setpoints",
            "Send velocities alone, with the position masked out or NaN",
            _common(unserved, positions),
        ),
        Obstacle(
            "gaps in the commands",
            "Send or log all of vx, vy and vz, at 5 Hz or more",
            _common(unserved, sparse),
        ),
        Obstacle("having no velocity commands", _how_to_record_commands(log), unserved),
    ]


def _how_to_record_commands(log: FlightLog) -> str:
    if log.is_ardupilot:
        return (
            "The vehicle runs ArduPilot, whose commands are logged only where a program sends "
            "velocities over the same link, in Guided mode"
        )
    if log.format == "ULog":
        return (
            "Fly in Position mode, or send velocities in Offboard, with the default SDLOG_PROFILE"
        )
    return "Stick positions cannot stand in for them. Record with `pilotirl fly`, or use PX4's ULog"


def _covered(time_s: Array, rows: Mask, gap_s: float = LONGEST_COMMAND_GAP_S) -> list[Span]:
    runs = true_runs(rows, np.diff(time_s, prepend=time_s[:1]) > gap_s)
    return [Span(float(time_s[run.start]), float(time_s[run.stop - 1])) for run in runs]


def _complement(spans: list[Span]) -> list[Span]:
    gaps, reached_s = [], 0.0
    for start_s, end_s in [*sorted(spans), Span(np.inf, np.inf)]:
        if start_s > reached_s:
            gaps.append(Span(reached_s, start_s))
        reached_s = max(reached_s, end_s)
    return gaps


def _common(first: list[Span], second: list[Span]) -> list[Span]:
    return _complement(_complement(first) + _complement(second))
