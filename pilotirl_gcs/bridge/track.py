"""Where a body should be next, by its poses so far and the vehicle's IMU.

With p₀ and p₁ earlier positions at t₀ and t₁, and R₁ the attitude at t₁, the pose at t should be

    p = p₁ + r (p₁ − p₀) + R₁ Q₁ᵀ s        R = R₁ Q₁ᵀ Q        r = (t − t₁) / (t₁ − t₀)

Q is the IMU's attitude, and s (3,) its swerve: how far acceleration has taken it off that line.
"""

import math
from bisect import bisect
from collections import deque
from copy import copy
from operator import attrgetter
from typing import NamedTuple

from . import quaternions
from .imu import Imu
from .mocap.source import Quaternion, Sighting

_MEMORY_S = 2.0
# A step shows against the newest pose. A wrong velocity shows only against an older one.
_VELOCITY_SPAN_S, _LOOK_BACK_S = 0.2, 0.6
# The track's attitude follows the poses this slowly, so that a glitch cannot drag it along.
_FOLLOWING_S = 1.0

# What a right pose may be off by. First the cameras' own errors, as when a marker is covered,
_MARGIN_M, _MARGIN_RAD = 0.1, 0.3
_VELOCITY_MARGIN_M = 0.03
# then the errors in the times of a pose and of the IMU,
_JITTER_S, _SKEW_S, _LONGEST_STALL_S = 0.06, 0.1, 0.3
# then the IMU's: bias, a body that is defined askew, and vibration in standard deviations,
_FORCE_BIAS_M_S2, _GYRO_BIAS_RAD_S = 0.7, 0.02
_SWERVE_SHARE = 0.3
_DEVIATIONS = 4.0
# and last what the vehicle could do while its IMU goes unheard.
_TOP_SPEED_M_S, _TOP_ACCELERATION_M_S2, _TOP_RATE_RAD_S = 5.0, 8.0, 5.0
# However long the gap, a quarter turn must not pass.
_WIDEST_RAD = 0.8

_time_s = attrgetter("time_s")


class Miss(NamedTuple):
    """How far a pose is from the prediction, and how far a right one could be."""

    distance_m: float
    allowed_m: float
    angle_rad: float
    allowed_rad: float

    @property
    def is_small(self) -> bool:
        return self.distance_m <= self.allowed_m and self.angle_rad <= self.allowed_rad

    def within(self, most_m: float) -> "Miss":
        return self._replace(allowed_m=most_m) if self.allowed_m > most_m else self


class Track:
    """Sightings of one body, in north, east and down."""

    def __init__(self, first: Sighting) -> None:
        self.sightings = deque([first])
        self._attitude = first.rotation
        self._stall_s = 0.0

    @property
    def newest_s(self) -> float:
        return self.sightings[-1].time_s

    def begun_anew(self, first: Sighting) -> "Track":
        """Another track in the same stream."""
        other = Track(first)
        other._stall_s = self._stall_before(first)
        return other

    def copy(self) -> "Track":
        other = copy(self)
        other.sightings = self.sightings.copy()
        return other

    def add(self, sighting: Sighting, imu: Imu) -> None:
        step_s = sighting.time_s - self.newest_s
        if step_s <= 0:
            return
        expected, _, unheard_s = self._expected_attitude(sighting, imu)
        gain = 1.0 if unheard_s else min(step_s / _FOLLOWING_S, 1.0)
        self._attitude = quaternions.blend(expected, sighting.rotation, gain)
        self._stall_s = self._stall_before(sighting)
        self.sightings.append(sighting)
        while sighting.time_s - self.sightings[0].time_s > _MEMORY_S:
            self.sightings.popleft()

    def miss(self, sighting: Sighting, imu: Imu) -> Miss:
        """Against the newest pose."""
        expected, to_room, unheard_s = self._expected_attitude(sighting, imu)
        allowed_rad = (
            _MARGIN_RAD
            + (_SKEW_S + self._stall_before(sighting)) * imu.peak_rate_rad_s
            + _GYRO_BIAS_RAD_S * abs(sighting.time_s - self.newest_s)
            + _TOP_RATE_RAD_S * unheard_s
        )
        angle_rad = quaternions.angle_rad(quaternions.between(expected, sighting.rotation))
        first, middle = self._at(self.newest_s - _VELOCITY_SPAN_S), self.sightings[-1]
        distance_m, allowed_m = self._position_miss(first, middle, sighting, imu, to_room)
        return Miss(distance_m, allowed_m, angle_rad, min(allowed_rad, _WIDEST_RAD))

    def drift(self, sighting: Sighting, imu: Imu) -> Miss:
        """Against older poses, and in position alone."""
        middle = self._at(self.newest_s - _LOOK_BACK_S)
        first = self._at(middle.time_s - _LOOK_BACK_S)
        by_imu, _, _ = imu.attitudes(self.newest_s, self.newest_s)
        to_room = quaternions.product(self._attitude, quaternions.inverse(by_imu))
        return Miss(*self._position_miss(first, middle, sighting, imu, to_room), 0.0, _MARGIN_RAD)

    def _at(self, time_s: float) -> Sighting:
        """The last sighting up to then, or else the first."""
        return self.sightings[max(bisect(self.sightings, time_s, key=_time_s) - 1, 0)]

    def _stall_before(self, sighting: Sighting) -> float:
        """How long poses may lately have been held in a queue. Those with a stamp hide nothing."""
        if sighting.exposed_s is not None:
            return 0.0
        step_s = max(sighting.time_s - self.newest_s, 0)
        return min(max(step_s, self._stall_s * math.exp(-step_s / _MEMORY_S)), _LONGEST_STALL_S)

    def _expected_attitude(
        self, sighting: Sighting, imu: Imu
    ) -> tuple[Quaternion, Quaternion, float]:
        """R, then R₁ Q₁ᵀ, then how long the IMU went unheard."""
        before, now, unheard_s = imu.attitudes(self.newest_s, sighting.time_s)
        to_room = quaternions.product(self._attitude, quaternions.inverse(before))
        return quaternions.product(to_room, now), to_room, unheard_s

    def _position_miss(
        self, first: Sighting, middle: Sighting, last: Sighting, imu: Imu, to_room: Quaternion
    ) -> tuple[float, float]:
        """The distance from the prediction, and the distance that is allowed."""
        span_s, ahead_s = middle.time_s - first.time_s, max(last.time_s - middle.time_s, 0)
        if span_s < _VELOCITY_SPAN_S / 2:
            reach_m = _TOP_SPEED_M_S * (ahead_s + self._stall_s)
            return math.dist(middle.position, last.position), _MARGIN_M + reach_m
        swerve, unheard_s = imu.swerve(first.time_s, middle.time_s, middle.time_s + ahead_s)
        swerve = quaternions.rotated(to_room, swerve)
        velocity = [(b - a) / span_s for a, b in zip(first.position, middle.position, strict=True)]
        moved = [ahead_s * v + s for v, s in zip(velocity, swerve, strict=True)]
        error = [b - a - m for a, b, m in zip(middle.position, last.position, moved, strict=True)]
        # By the pose's own swerve, so that a body which ignores the IMU's gets no credit for it.
        askew_m = _SWERVE_SHARE * min(math.hypot(*swerve), math.dist(error, [-s for s in swerve]))
        # A floor stops a descent too suddenly for the IMU's samples to show.
        if error[2] < 0 < moved[2]:
            error[2] = min(error[2] + moved[2], 0)
        whole_s = span_s + ahead_s
        unknown_m_s2 = _FORCE_BIAS_M_S2 + _TOP_ACCELERATION_M_S2 * min(2 * unheard_s / whole_s, 1)
        allowed_m = (
            _MARGIN_M
            + _VELOCITY_MARGIN_M * ahead_s / span_s
            + askew_m
            + unknown_m_s2 * ahead_s * whole_s / 2
            + _DEVIATIONS * imu.velocity_walk * ahead_s * math.sqrt(whole_s / 3)
        )
        # A wrong time moves a pose along the track, and no other way.
        speed_squared = sum(v * v for v in velocity)
        along = sum(e * v for e, v in zip(error, velocity, strict=True))
        behind_s, before_s = _JITTER_S + self._stall_before(last), _JITTER_S + self._stall_s
        shift_s = min(max(along / speed_squared, -behind_s), before_s) if speed_squared else 0.0
        return math.dist(error, [shift_s * v for v in velocity]), allowed_m
