"""How the vehicle has turned and accelerated by its own account, on the bridge's clock.

Tilt is EKF2's, from ATTITUDE, and heading is the sum of that message's gyro rates, since EKF2's own
heading follows the poses. With Q that attitude and f the specific force in HIGHRES_IMU,

    P'' = Q f + g

gives a position P (3,) in a level frame of arbitrary heading. P drifts without bound, so only its
changes of velocity mean anything.
"""

import math
from bisect import bisect
from collections import deque
from itertools import islice

import numpy as np

from ..arrays import Array
from ..model.px4_loops import GRAVITY
from . import quaternions
from .mocap.source import Quaternion, Vector

IMU_RATE_HZ = 50
# Longer than a blind landing takes.
MEMORY_S = 30.0
# Between samples that are further apart, the vehicle could have done anything.
_LONGEST_STEP_S = 0.1
# The two clocks are matched by the quickest of this many frames. A simulator's clock can stall,
# so this must forget within a second.
_CLOCK_FRAMES = 60
_AVERAGING_S = 1.0
# Ten times what any accelerometer or gyro can measure.
_CORRUPT = 3000.0


class _Series:
    """Rows of numbers by the vehicle's stamp, and how much time has gone unheard up to each."""

    def __init__(self) -> None:
        kept = round(MEMORY_S * IMU_RATE_HZ)
        self.stamps_s: deque[float] = deque(maxlen=kept)
        self.rows: deque[tuple[float, ...]] = deque(maxlen=kept)
        self._unheard_s: deque[float] = deque(maxlen=kept)

    def step_to(self, stamp_s: float) -> float:
        return stamp_s - self.stamps_s[-1] if self.stamps_s else math.inf

    def append(self, stamp_s: float, row: tuple[float, ...]) -> None:
        missed_s = max(self.step_to(stamp_s) - _LONGEST_STEP_S, 0)
        self._unheard_s.append(self._unheard_s[-1] + missed_s if self.rows else 0.0)
        self.stamps_s.append(stamp_s)
        self.rows.append(row)

    def at(self, stamp_s: float) -> tuple[list[float], float]:
        """The row, on a line through the two nearest, and the time unheard. Needs two rows."""
        stamps_s = self.stamps_s
        after = min(max(bisect(stamps_s, stamp_s), 1), len(stamps_s) - 1)
        share = (stamp_s - stamps_s[after - 1]) / (stamps_s[after] - stamps_s[after - 1])
        row = [
            a + share * (b - a) for a, b in zip(self.rows[after - 1], self.rows[after], strict=True)
        ]
        earlier_s, later_s = self._unheard_s[after - 1], self._unheard_s[after]
        if share < 0:
            return row, earlier_s - (stamps_s[0] - stamp_s)
        if share > 1:
            return row, later_s + max(stamp_s - stamps_s[-1] - _LONGEST_STEP_S, 0)
        return row, earlier_s + share * (later_s - earlier_s)


class Imu:
    """One boot of one vehicle. Until it is given frames, all time is unheard."""

    def __init__(self) -> None:
        self._attitudes, self._positions = _Series(), _Series()
        self._summed_turns: deque[Vector] = deque(maxlen=self._attitudes.rows.maxlen)
        self._offsets_s: deque[float] = deque(maxlen=_CLOCK_FRAMES)
        self._offset_s = 0.0
        self._attitude = self._heading_offset = quaternions.IDENTITY
        self._rates: Vector = (0.0, 0.0, 0.0)
        self._velocity = [0.0, 0.0, 0.0]
        self._usual_force = [0.0, 0.0, -GRAVITY]
        self._force_variance = 0.0
        self._force_step_s = 1 / IMU_RATE_HZ
        self.peak_rate_rad_s = 0.0
        """The fastest turn of the last second or so."""

    @property
    def velocity_walk(self) -> float:
        """How fast vibration spoils the velocity, in m/s per √s. PX4 sends unfiltered samples."""
        return math.sqrt(self._force_variance * self._force_step_s)

    def take_attitude(self, stamp_s: float, angles: Vector, rates: Vector, now_s: float) -> None:
        step_s, rate_rad_s = self._attitudes.step_to(stamp_s), math.hypot(*rates)
        if not (step_s > 0 and math.hypot(*angles, rate_rad_s) < _CORRUPT):
            return
        self._match_clocks(stamp_s, now_s)
        reported, before = quaternions.from_angles(*angles), self._attitude
        if step_s <= _LONGEST_STEP_S:
            x, y, z = (step_s * (a + b) / 2 for a, b in zip(self._rates, rates, strict=True))
            by_gyro = quaternions.product(before, quaternions.from_vector((x, y, z)))
            apart = quaternions.product(by_gyro, quaternions.inverse(reported))
            if apart[2] or apart[3]:
                self._heading_offset = quaternions.normalised((0.0, 0.0, apart[2], apart[3]))
        attitude = quaternions.beside(before, quaternions.product(self._heading_offset, reported))
        turn = quaternions.to_vector(quaternions.between(before, attitude))
        x, y, z = self._summed_turns[-1] if self._summed_turns else (0.0, 0.0, 0.0)
        self._summed_turns.append((x + turn[0], y + turn[1], z + turn[2]))
        self._attitudes.append(stamp_s, attitude)
        self._attitude, self._rates = attitude, rates
        fading = math.exp(-step_s / _AVERAGING_S)
        self.peak_rate_rad_s = max(rate_rad_s, fading * self.peak_rate_rad_s)

    def take_force(self, stamp_s: float, force: Vector, now_s: float) -> None:
        step_s = self._positions.step_to(stamp_s)
        has_attitude = abs(self._attitudes.step_to(stamp_s)) <= _LONGEST_STEP_S
        if not (step_s > 0 and has_attitude and math.hypot(*force) < _CORRUPT):
            return
        self._match_clocks(stamp_s, now_s)
        position = list(self._positions.rows[-1]) if self._positions.rows else [0.0, 0.0, 0.0]
        acceleration = [0.0, 0.0, 0.0]
        if step_s <= _LONGEST_STEP_S:
            acceleration = list(quaternions.rotated(self._attitude, force))
            acceleration[2] += GRAVITY
            self._note_vibration(force, step_s)
        if self._positions.rows:
            for axis in range(3):
                position[axis] += step_s * (self._velocity[axis] + step_s * acceleration[axis] / 2)
                self._velocity[axis] += step_s * acceleration[axis]
        self._positions.append(stamp_s, tuple(position))

    def attitudes(self, first_s: float, last_s: float) -> tuple[Quaternion, Quaternion, float]:
        """Q at the two times, and how much of the time between them went unheard."""
        if len(self._attitudes.rows) < 2:
            return quaternions.IDENTITY, quaternions.IDENTITY, abs(last_s - first_s)
        first, unheard_before_s = self._attitude_at(first_s - self._offset_s)
        last, unheard_s = self._attitude_at(last_s - self._offset_s)
        return first, last, abs(unheard_s - unheard_before_s)

    def swerve(self, first_s: float, middle_s: float, last_s: float) -> tuple[Vector, float]:
        """Where P ends up, less where its line through the first two times leads. Also the time
        between the first and the last that went unheard."""
        if len(self._positions.rows) < 2:
            return (0.0, 0.0, 0.0), last_s - first_s
        first, unheard_before_s = self._positions.at(first_s - self._offset_s)
        middle, _ = self._positions.at(middle_s - self._offset_s)
        last, unheard_s = self._positions.at(last_s - self._offset_s)
        reach = (last_s - middle_s) / (middle_s - first_s)
        x, y, z = (c - b - reach * (b - a) for a, b, c in zip(first, middle, last, strict=True))
        return (x, y, z), unheard_s - unheard_before_s

    def summed_turns(self, times_s: Array) -> Array:
        """The integral of the body rates, (..., 3) for times (...). NaN where it went unheard."""
        all_stamps_s, wanted_s = self._attitudes.stamps_s, times_s - self._offset_s
        if len(all_stamps_s) < 2:
            return np.full((*times_s.shape, 3), math.nan)
        count = max(len(all_stamps_s) - bisect(all_stamps_s, wanted_s.min()) + 1, 2)
        stamps_s = np.array(list(islice(reversed(all_stamps_s), count)))[::-1]
        turns = np.array(list(islice(reversed(self._summed_turns), count)))[::-1]
        after = np.searchsorted(stamps_s, wanted_s).clip(1, len(stamps_s) - 1)
        steps_s = stamps_s[after] - stamps_s[after - 1]
        share = (wanted_s - stamps_s[after - 1]) / steps_s
        share[(share < 0) | (share > 1) | (steps_s > _LONGEST_STEP_S)] = math.nan
        return np.asarray(turns[after - 1] + share[..., None] * (turns[after] - turns[after - 1]))

    def _attitude_at(self, stamp_s: float) -> tuple[Quaternion, float]:
        """Beyond what was heard, the vehicle is taken not to turn."""
        stamps_s = self._attitudes.stamps_s
        heard_s = min(max(stamp_s, stamps_s[0]), stamps_s[-1] + _LONGEST_STEP_S)
        (x, y, z, w), unheard_s = self._attitudes.at(heard_s)
        return quaternions.normalised((x, y, z, w)), unheard_s + stamp_s - heard_s

    def _match_clocks(self, stamp_s: float, now_s: float) -> None:
        self._offsets_s.append(now_s - stamp_s)
        self._offset_s = min(self._offsets_s)

    def _note_vibration(self, force: Vector, step_s: float) -> None:
        """In its own axes a multicopter feels an almost steady force, however it manoeuvres."""
        gain = step_s / _AVERAGING_S
        squared = math.dist(force, self._usual_force) ** 2
        self._force_variance += gain * (squared - self._force_variance)
        self._force_step_s += gain * (step_s - self._force_step_s)
        for axis in range(3):
            self._usual_force[axis] += gain * (force[axis] - self._usual_force[axis])
