"""Whether the body tilts as the vehicle's own IMU says that it does.

A level vehicle looks the same in a frame that is a quarter turn wrong. But no wrong arrangement of
the axes agrees with the IMU both when the nose is dipped and when a side is.
"""

import math
from collections.abc import Sequence

from ..link.bridge_report import TiltVerdict
from .geometry import Vector

# Above what a sound set-up shows, and well below what a wrong axis does.
MOST_TILT_APART_RAD = math.radians(10)
# The two reach the ground by different routes, so one may be this much older than the other.
MOST_SKEW_S = 0.15
_TELLING_TILT_RAD = math.radians(12)
_AGREED_RAD = math.radians(6)
# Beyond this, roll and pitch no longer stand for two distinct directions.
_STEEPEST_RAD = math.radians(60)
_HELD_S = 0.3


def down_in_body(roll: float, pitch: float) -> tuple[float, float, float]:
    """The unit vector of gravity in the vehicle's forward, right and down axes."""
    return -math.sin(pitch), math.sin(roll) * math.cos(pitch), math.cos(roll) * math.cos(pitch)


def tilt_apart_rad(angles: Sequence[float], other_angles: Sequence[float]) -> float:
    """The angle between two ideas of down, each given as roll and pitch.

    EKF2 takes position and heading from motion capture, but tilt from the IMU. So tilt is the
    one thing that can show a wrong frame which EKF2 has accepted.
    """
    chord = math.dist(down_in_body(*angles[:2]), down_in_body(*other_angles[:2]))
    return 2 * math.asin(min(chord / 2, 1))


class TiltTest:
    def __init__(self) -> None:
        self._agreed_in: set[str] = set()
        self._has_failed = False
        self._finding: str | None = None
        self._finding_since_s = 0.0

    def verdict(self, is_required: bool) -> TiltVerdict:
        if len(self._agreed_in) == 2:
            return TiltVerdict.PASSED
        if self._has_failed:
            return TiltVerdict.FAILED
        return TiltVerdict.REQUIRED if is_required else TiltVerdict.NOT_DONE

    def start_afresh(self) -> None:
        """A failure stands."""
        self._agreed_in.clear()

    def compare(self, now_s: float, body: Vector, vehicle: Vector, rate_rad_s: float) -> None:
        """Each attitude is roll, pitch and yaw. A failure stands until both tilts agree again."""
        finding = _finding(body, vehicle, rate_rad_s)
        if finding != self._finding:
            self._finding, self._finding_since_s = finding, now_s
        if finding is None or now_s - self._finding_since_s < _HELD_S:
            return
        if finding == "apart":
            self._has_failed = True
            self._agreed_in.clear()
        else:
            self._agreed_in.add(finding)


def _finding(body: Vector, vehicle: Vector, rate_rad_s: float) -> str | None:
    apart_rad = tilt_apart_rad(body, vehicle)
    if apart_rad > MOST_TILT_APART_RAD + rate_rad_s * MOST_SKEW_S:
        return "apart"
    roll, pitch = abs(vehicle[0]), abs(vehicle[1])
    is_telling = _TELLING_TILT_RAD < max(roll, pitch) < _STEEPEST_RAD
    # A tilt about a diagonal could be the very one that a wrong frame leaves unchanged.
    is_about_one_axis = min(roll, pitch) < max(roll, pitch) / 2
    if apart_rad < _AGREED_RAD and is_telling and is_about_one_axis:
        return "roll" if roll > pitch else "pitch"
    return None
