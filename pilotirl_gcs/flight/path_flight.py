"""A flight along a recommended path: what it changes in the config, and where its marker is."""

from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from ..config.course_file import course_keys, load_course
from ..config.schema import Arena, Config, Start, TargetSeries
from ..errors import InputError
from ..logs.tables.path_file import load_path
from ..model.state import AXES, Pose
from ..pilots.desk import full_stick
from ..planning.course import Course
from ..planning.path import TimedPath
from ..planning.pilot import Envelope
from .safety.supervisor import stopping_times_s

# A path is planned for a link that is about this late.
_PLANNED_LATENESS_S = 0.05


def envelope(config: Config) -> Envelope:
    """What a path must keep to, if this pilot is to follow it to its end within these limits."""
    limits, pilot = config.limits, config.pilot
    most = np.full(len(AXES), np.inf)
    if pilot.is_person:
        most[list(pilot.flown)] = full_stick(pilot)[list(pilot.flown)]
    level, vertical = min(limits.command_xy_m_s, *most[:2]), min(limits.command_z_m_s, most[2])
    x, y, z = stopping_times_s(limits, [level, level, vertical], _PLANNED_LATENESS_S)
    return Envelope(level, vertical, limits.speed_m_s, limits.tilt_rad, (x, y, z))


@dataclass(frozen=True)
class PathFlight:
    """The nose points north. The trial begins at the path's first row, before it sets off."""

    course: Course
    path: TimedPath
    flown_by: str | None = None
    """The pilot's name, if the operator gave it."""

    @classmethod
    def load(
        cls, course_file: Path | None, path_file: Path | None, flown_by: str | None
    ) -> "PathFlight | None":
        """None where neither file is given."""
        if course_file is None and path_file is None:
            return None
        if course_file is None or path_file is None:
            raise InputError("--course and --path go together. `pilotirl recommend` makes the path")
        course = load_course(course_file)
        return cls(course, load_path(path_file, course), flown_by)

    def configured(self, config: Config) -> Config:
        """The config with this path as its trial. A real arena is never widened."""
        start = Pose(*self.course.start)
        config = replace(
            config,
            duration_s=float(self.path.time_s[-1] - self.path.time_s[0]),
            target=start,
            target_series=TargetSeries(),
            start=Start(pose=start),
            excitation=replace(config.excitation, amplitude=0.0),
        )
        if self.path.pilot and (range_m := self.path.pilot.window_range_m):
            config = replace(config, window=replace(config.window, range_m=range_m))
        if not config.is_simulated:
            return config
        box, faults = self.course.arena, config.sim.faults
        faults = replace(faults, gust_m_s=faults.gust_m_s or self.course.gust_m_s)
        # The simulator's ground stays where it is, and so does the floor above it.
        floor = config.arena.z[1]
        arena = Arena(x=box.x, y=box.y, z=(min(box.z[0], config.arena.z[0]), floor))
        return replace(config, arena=arena, sim=replace(config.sim, faults=faults))

    def marker_at(self, trial_s: float) -> Pose:
        time_s = self.path.time_s
        return Pose(*(float(np.interp(trial_s + time_s[0], time_s, c)) for c in self.path.marker.T))

    def recorded(self) -> dict[str, Any]:
        """What the log's header keeps, so that the flight can be judged from its log alone."""
        return {"course": course_keys(self.course), "path": self.path.table().tolist()}
