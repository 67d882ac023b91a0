"""Which sightings are fit to fly on."""

import math
from dataclasses import dataclass

from ..link.bridge_report import Tracking
from . import quaternions
from .mocap.source import Quaternion, Sighting, Vector

_OLDEST_S = 0.2
_UNIT_LENGTH_SLACK = 0.05
# No room is this large, so a position beyond it is corrupt.
_FARTHEST_M = 1e5
# A step between two frames is motion if it is within a margin plus a top speed times their gap.
_STEP_MARGIN_M, _TOP_SPEED_M_S = 0.1, 5.0
_TURN_MARGIN_RAD, _TOP_RATE_RAD_S = 0.3, 5.0
# After a longer gap the body could be anywhere, and EKF2 has stopped fusing.
_LONGEST_GAP_S = 0.5
# A jump that lasts this long is taken as the new truth. EKF2 waits 0.4 s for a pose.
_SETTLE_S = 0.25
_LARGEST_RESET_IN_FLIGHT_M = 0.5


@dataclass
class _Displacement:
    """The sum of the jumps since the last good pose. A jump back cancels it."""

    latest_s: float = 0.0
    shift: Vector = (0.0, 0.0, 0.0)
    turn: Quaternion = quaternions.IDENTITY
    shift_slack_m: float = 0.0
    turn_slack_rad: float = 0.0

    @property
    def shift_m(self) -> float:
        return math.hypot(*self.shift)

    @property
    def is_flipped(self) -> bool:
        return quaternions.angle_rad(self.turn) > self.turn_slack_rad


class Gate:
    """`resets` counts the breaks in the track that were let through, and `flips` those in angle."""

    def __init__(self) -> None:
        self._previous: Sighting | None = None
        self._has_varied = False
        self._displacement: _Displacement | None = None
        self.resets = self.flips = 0

    def judge(self, sighting: Sighting, armed: bool) -> Tracking:
        if sighting.is_tracked is False or not _is_a_pose(sighting):
            return Tracking.HIDDEN
        if sighting.arrived_s - sighting.time_s > _OLDEST_S:
            return Tracking.LATE
        previous = self._previous
        if previous is None:
            self._previous = sighting
            # With no flag, only a second, different pose shows that this one is not stale.
            return Tracking.GOOD if sighting.is_tracked else Tracking.FROZEN
        if (sighting.position, sighting.rotation) != (previous.position, previous.rotation):
            self._has_varied = True
        elif self._has_varied or not sighting.is_tracked:
            # Cameras always jitter. Only a simulator with no noise, and a flag to vouch for it,
            # gives the same pose from its very first frame.
            return Tracking.FROZEN
        self._previous = sighting
        if sighting.time_s - previous.time_s > _LONGEST_GAP_S:
            self._displacement = None
            self.resets += 1
            return Tracking.GOOD
        self._note_jump(previous, sighting)
        return Tracking.GOOD if self._is_on_track(sighting.time_s, armed) else Tracking.JUMPED

    def _note_jump(self, previous: Sighting, sighting: Sighting) -> None:
        gap_s = max(sighting.time_s - previous.time_s, 0)
        most_m = _STEP_MARGIN_M + _TOP_SPEED_M_S * gap_s
        most_rad = _TURN_MARGIN_RAD + _TOP_RATE_RAD_S * gap_s
        turn = quaternions.product(quaternions.inverse(previous.rotation), sighting.rotation)
        step_m = math.dist(previous.position, sighting.position)
        if step_m <= most_m and quaternions.angle_rad(turn) <= most_rad:
            return
        before = self._displacement or _Displacement()
        x, y, z = (before.shift[i] + sighting.position[i] - previous.position[i] for i in range(3))
        self._displacement = _Displacement(
            latest_s=sighting.time_s,
            shift=(x, y, z),
            turn=quaternions.normalised(quaternions.product(before.turn, turn)),
            shift_slack_m=max(before.shift_slack_m, most_m),
            turn_slack_rad=max(before.turn_slack_rad, most_rad),
        )

    def _is_on_track(self, time_s: float, armed: bool) -> bool:
        away = self._displacement
        if away and (away.is_flipped or away.shift_m > away.shift_slack_m):
            # Flying on a flipped heading, or on another body, is worse than landing blind.
            is_grave = away.is_flipped or away.shift_m > _LARGEST_RESET_IN_FLIGHT_M
            if time_s - away.latest_s < _SETTLE_S or (armed and is_grave):
                return False
            self.resets += 1
            self.flips += away.is_flipped
        self._displacement = None
        return True


def _is_a_pose(sighting: Sighting) -> bool:
    """Some systems mark a hidden body with NaN, and some with zeros."""
    is_unit = abs(math.hypot(*sighting.rotation) - 1) < _UNIT_LENGTH_SLACK
    is_placed = sighting.is_tracked or any(sighting.position)
    return bool(is_unit and is_placed and math.hypot(*sighting.position) < _FARTHEST_M)
