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
from typing import Generic, TypeVar

import numpy as np

from ..arrays import Array, Mask
from ..model.quadcopter import GRAVITY
from . import geometry
from .geometry import Quaternion, Vector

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


_Row = TypeVar("_Row")


class _Series(Generic[_Row]):
    """Rows by the vehicle's stamp, and how much time has gone unheard up to each."""

    def __init__(self) -> None:
        kept = round(MEMORY_S * IMU_RATE_HZ)
        self.stamps_s: deque[float] = deque(maxlen=kept)
        self.rows: deque[_Row] = deque(maxlen=kept)
        self._unheard_s: deque[float] = deque(maxlen=kept)

    def step_to(self, stamp_s: float) -> float:
        return stamp_s - self.stamps_s[-1] if self.stamps_s else math.inf

    def append(self, stamp_s: float, row: _Row) -> None:
        missed_s = max(self.step_to(stamp_s) - _LONGEST_STEP_S, 0)
        self._unheard_s.append(self._unheard_s[-1] + missed_s if self.rows else 0.0)
        self.stamps_s.append(stamp_s)
        self.rows.append(row)

    def around(self, stamp_s: float) -> tuple[_Row, _Row, float, float]:
        """The two nearest rows, the share of the way between them, and the time unheard so far."""
        stamps_s = self.stamps_s
        after = min(max(bisect(stamps_s, stamp_s), 1), len(stamps_s) - 1)
        share = (stamp_s - stamps_s[after - 1]) / (stamps_s[after] - stamps_s[after - 1])
        earlier_s, later_s = self._unheard_s[after - 1], self._unheard_s[after]
        if share < 0:
            unheard_s = earlier_s - (stamps_s[0] - stamp_s)
        elif share > 1:
            unheard_s = later_s + max(stamp_s - stamps_s[-1] - _LONGEST_STEP_S, 0)
        else:
            unheard_s = earlier_s + share * (later_s - earlier_s)
        return self.rows[after - 1], self.rows[after], share, unheard_s


class Imu:
    """One boot of one vehicle. Until it is given frames, all time is unheard."""

    def __init__(self) -> None:
        self._attitudes: _Series[Quaternion] = _Series()
        self._positions: _Series[Vector] = _Series()
        self._summed_turns: deque[Vector] = deque(maxlen=self._attitudes.rows.maxlen)
        self._offsets_s: deque[float] = deque(maxlen=_CLOCK_FRAMES)
        self._offset_s = 0.0
        self._attitude = self._heading_offset = geometry.IDENTITY
        self._rates = self._velocity = geometry.ZERO
        self._usual_force = (0.0, 0.0, -GRAVITY)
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
        reported, before = geometry.from_angles(*angles), self._attitude
        if step_s <= _LONGEST_STEP_S:
            turn = geometry.plus(geometry.ZERO, step_s, geometry.along(self._rates, rates, 0.5))
            by_gyro = geometry.product(before, geometry.from_vector(turn))
            apart = geometry.product(by_gyro, geometry.inverse(reported))
            if apart[2] or apart[3]:
                self._heading_offset = geometry.normalised((0.0, 0.0, apart[2], apart[3]))
        attitude = geometry.product(self._heading_offset, reported)
        turn = geometry.to_vector(geometry.between(before, attitude))
        so_far = self._summed_turns[-1] if self._summed_turns else geometry.ZERO
        self._summed_turns.append(geometry.plus(so_far, 1, turn))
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
        if not self._positions.rows:
            self._positions.append(stamp_s, geometry.ZERO)
            return
        before = self._velocity
        if step_s <= _LONGEST_STEP_S:
            north, east, down = geometry.rotated(self._attitude, force)
            self._velocity = geometry.plus(before, step_s, (north, east, down + GRAVITY))
            self._note_vibration(force, step_s)
        mean_velocity = geometry.along(before, self._velocity, 0.5)
        position = geometry.plus(self._positions.rows[-1], step_s, mean_velocity)
        self._positions.append(stamp_s, position)

    def attitudes(self, first_s: float, last_s: float) -> tuple[Quaternion, Quaternion, float]:
        """Q at the two times, and how much of the time between them went unheard."""
        if len(self._attitudes.rows) < 2:
            return geometry.IDENTITY, geometry.IDENTITY, abs(last_s - first_s)
        first, unheard_before_s = self._attitude_at(first_s - self._offset_s)
        last, unheard_s = self._attitude_at(last_s - self._offset_s)
        return first, last, abs(unheard_s - unheard_before_s)

    def swerve(self, first_s: float, middle_s: float, last_s: float) -> tuple[Vector, float]:
        """Where P ends up, less where its line through the first two times leads. Also the time
        between the first and the last that went unheard."""
        if len(self._positions.rows) < 2:
            return geometry.ZERO, last_s - first_s
        first, unheard_before_s = self._position_at(first_s - self._offset_s)
        middle, _ = self._position_at(middle_s - self._offset_s)
        last, unheard_s = self._position_at(last_s - self._offset_s)
        on_the_line = geometry.along(first, middle, (last_s - first_s) / (middle_s - first_s))
        return geometry.plus(last, -1, on_the_line), unheard_s - unheard_before_s

    def summed_turns(self, times_s: Array) -> tuple[Array, Mask]:
        """The integral of the body rates, (3, ...) for times (...), and whether each was heard."""
        all_stamps_s, wanted_s = self._attitudes.stamps_s, times_s - self._offset_s
        if not all_stamps_s:
            return np.zeros((3, *times_s.shape)), np.zeros(times_s.shape, dtype=bool)
        count = len(all_stamps_s) - bisect(all_stamps_s, float(wanted_s.min())) + 1
        stamps_s = np.array(list(islice(reversed(all_stamps_s), count)))[::-1]
        turns = np.array(list(islice(reversed(self._summed_turns), count)))[::-1]
        steps_s = np.diff(stamps_s, prepend=-math.inf, append=math.inf)
        is_heard = steps_s[np.searchsorted(stamps_s, wanted_s)] <= _LONGEST_STEP_S
        return np.array([np.interp(wanted_s, stamps_s, turn) for turn in turns.T]), is_heard

    def _attitude_at(self, stamp_s: float) -> tuple[Quaternion, float]:
        """Beyond what was heard, the vehicle is taken not to turn."""
        stamps_s = self._attitudes.stamps_s
        heard_s = min(max(stamp_s, stamps_s[0]), stamps_s[-1] + _LONGEST_STEP_S)
        before, after, share, unheard_s = self._attitudes.around(heard_s)
        return geometry.blend(before, after, share), unheard_s + stamp_s - heard_s

    def _position_at(self, stamp_s: float) -> tuple[Vector, float]:
        """Beyond what was heard, it is taken to keep its velocity."""
        before, after, share, unheard_s = self._positions.around(stamp_s)
        return geometry.along(before, after, share), unheard_s

    def _match_clocks(self, stamp_s: float, now_s: float) -> None:
        self._offsets_s.append(now_s - stamp_s)
        self._offset_s = min(self._offsets_s)

    def _note_vibration(self, force: Vector, step_s: float) -> None:
        """In its own axes a multicopter feels an almost steady force, however it manoeuvres."""
        gain = step_s / _AVERAGING_S
        squared = math.dist(force, self._usual_force) ** 2
        self._force_variance += gain * (squared - self._force_variance)
        self._force_step_s += gain * (step_s - self._force_step_s)
        self._usual_force = geometry.along(self._usual_force, force, gain)
