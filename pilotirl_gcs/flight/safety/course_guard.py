"""A course's obstacles as walls, for the supervisor."""

import numpy as np

from ...config.schema import Limits
from ...link.telemetry import Telemetry
from ...planning.course import Course
from .supervisor import Breach, Leg, stopping_times_s


class CourseGuard:
    """The course's own arena counts only in the trial: the vehicle takes off under its floor."""

    def __init__(self, course: Course, limits: Limits) -> None:
        self._course, self._limits, self._solids = course, limits, course.solids()

    def check(self, now_s: float, t: Telemetry, leg: Leg) -> Breach | None:
        position, velocity = t.state[:3], t.state[3:6]
        late_s = t.state_age_s(now_s) + (t.round_trip_s or 0)
        braking = velocity * stopping_times_s(self._limits, velocity.tolist(), late_s)
        guarded = slice(None if leg == Leg.TRIAL else len(self._course.obstacles))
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
