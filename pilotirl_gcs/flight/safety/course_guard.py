"""A course's obstacles as walls, for preflight and for the supervisor."""

from collections.abc import Iterator

import numpy as np

from ...arrays import Array
from ...config.schema import Config, Limits
from ...link.telemetry import Telemetry
from ...planning.course import Course
from ...planning.path import TimedPath
from ...planning.pilot import Envelope
from ..path_flight import PathFlight
from ..preflight.check import Check, graded
from .supervisor import Breach, Stage, stopping_times_s

# A path is planned for a link that is about this late.
_PLANNED_LATENESS_S = 0.05
# With a compass, take-off may climb this far to have the heading realigned before the trial.
_REALIGNING_CLIMB_M = 2.0
_SLIM_CLEARANCE_M = 0.2
# A vehicle's speed overshoots its command for a moment, so it is averaged over this long.
_SUSTAINED_S = 2.0
_MOST_LIMIT_SHARE = 1.05


def envelope(limits: Limits) -> Envelope:
    """What a path must keep to, if a flight with these limits is to follow it to its end."""
    top_speed = [limits.command_xy_m_s, limits.command_xy_m_s, limits.command_z_m_s]
    x, y, z = stopping_times_s(limits, top_speed, _PLANNED_LATENESS_S)
    return Envelope(
        limits.command_xy_m_s, limits.command_z_m_s, limits.speed_m_s, limits.tilt_rad, (x, y, z)
    )


class CourseGuard:
    """The course's own arena counts only in the trial: the vehicle takes off under its floor."""

    def __init__(self, course: Course, limits: Limits) -> None:
        self._course, self._limits, self._solids = course, limits, course.solids()

    def check(self, now_s: float, t: Telemetry, stage: Stage) -> Breach | None:
        position, velocity = t.state[:3], t.state[3:6]
        late_s = t.state_age_s(now_s) + (t.round_trip_s or 0)
        braking = velocity * stopping_times_s(self._limits, velocity.tolist(), late_s)
        guarded = slice(None if stage == Stage.TRIAL else len(self._course.obstacles))
        clearances = self._solids.distances(position)[guarded] - self._course.vehicle_radius_m
        if (clearances > np.linalg.norm(braking)).all():
            return None
        distances = self._solids.along(position, position + braking)[0][guarded]
        if distances.min() > self._course.vehicle_radius_m:
            return None
        nearest = int(distances.argmin())
        return Breach(
            f"about to touch {self._solids.names[nearest]}: {clearances[nearest]:.2f} m from it "
            f"at {np.linalg.norm(velocity):.2f} m/s, there was no room to stop",
            can_steer=True,
        )


def course_checks(flight: PathFlight, t: Telemetry, config: Config) -> Iterator[Check]:
    course, position = flight.course, flight.path.position
    yield _passage(
        "path",
        course,
        position[:-1],
        position[1:],
        "Plan the path again on this course, with recommend",
        wanted_m=0.0,
    )
    inside_m = config.arena.clearance(position).min()
    yield graded(
        "path in arena",
        f"{abs(inside_m):.2f} m {'inside' if inside_m > 0 else 'outside'} the config's arena",
        "Set the config's arena to the real room, and keep the course's arena within it",
        fail=not inside_m > 0,
    )
    yield _within_limits(flight.path, config.limits)
    turns = _turns_to_start(course, t)
    yield _passage(
        "way to start",
        course,
        np.vstack([turns[0], turns]),
        np.vstack([turns[-1], np.tile(course.start, (len(turns), 1))]),
        "The vehicle climbs, then flies straight to the start. Put it under the start",
    )
    ground = np.array([[*course.goal[:2], max(config.arena.z[1], course.goal[2])]])
    fix = "The vehicle lands straight down from the goal. Move the goal over open floor"
    yield _passage("way down", course, position[-1:], ground, fix)
    yield _overflown(course, position)


def _within_limits(path: TimedPath, limits: Limits) -> Check:
    """A pilot whose commands are cut falls behind the marker, and so cuts the corners."""
    travel = path.at(path.time_s + _SUSTAINED_S).position - path.position
    level, vertical = np.hypot(*travel.T[:2]), np.abs(travel[:, 2])
    share = max(level.max() / limits.command_xy_m_s, vertical.max() / limits.command_z_m_s)
    share /= _SUSTAINED_S
    return graded(
        "path speed",
        f"up to {100 * share:.0f} % of the command limits",
        "Plan the path again, and give recommend this config with --config",
        fail=share > _MOST_LIMIT_SHARE,
    )


def _turns_to_start(course: Course, t: Telemetry) -> Array:
    """Places on the climb, from any of which the vehicle may turn toward the start."""
    here = t.state[:3]
    if not t.on_ground:
        return here[None]
    top = min(course.start[2], here[2] - _REALIGNING_CLIMB_M) if t.has_compass else course.start[2]
    return np.linspace(here, [here[0], here[1], top], 10)


def _passage(
    name: str,
    course: Course,
    starts: Array,
    ends: Array,
    fix: str,
    wanted_m: float = _SLIM_CLEARANCE_M,
) -> Check:
    """How well straight segments clear the obstacles."""
    if not course.obstacles:
        return Check(name, "pass", "the course has no obstacles")
    solids = course.solids()
    distances = solids.along(starts, ends)[0].min(axis=0)[: len(course.obstacles)]
    clearance_m = distances.min() - course.vehicle_radius_m
    nearest = solids.names[distances.argmin()]
    detail = f"clears {nearest} by {clearance_m:.2f} m" if clearance_m > 0 else f"touches {nearest}"
    return graded(name, detail, fix, fail=not clearance_m > 0, warn=clearance_m < wanted_m)


def _overflown(course: Course, position: Array) -> Check:
    solids, count = course.solids(), len(course.obstacles)
    over = solids.sideways(position) < course.vehicle_radius_m
    over &= position[:, 2:] < solids.centres[:, 2]
    names = [solids.names[index] for index in np.flatnonzero(over[:, :count].any(axis=0))]
    return graded(
        "under the path",
        f"an abort could land on {', '.join(names)}" if names else "open floor all the way",
        "Have the safety pilot ready there, or draw the obstacle up to the ceiling and plan again",
        warn=names,
    )
