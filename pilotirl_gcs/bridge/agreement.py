"""How far the vehicle's estimate is from the pose that motion capture gives."""

import math
from collections.abc import Sequence

# Above what a sound set-up shows, and well below what a wrong axis does.
MOST_TILT_APART_RAD = math.radians(10)
# The two reach the ground by different routes, so one may be this much older than the other.
MOST_SKEW_S = 0.15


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
