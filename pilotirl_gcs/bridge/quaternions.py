"""Rotations one at a time, as x, y, z, w. SciPy's would cost the bridge's loop far more."""

import math

from .mocap.source import Quaternion, Vector

IDENTITY: Quaternion = (0.0, 0.0, 0.0, 1.0)


def product(a: Quaternion, b: Quaternion) -> Quaternion:
    """The rotation whose matrix is that of `a` times that of `b`."""
    (ax, ay, az, aw), (bx, by, bz, bw) = a, b
    return (
        aw * bx + ax * bw + ay * bz - az * by,
        aw * by - ax * bz + ay * bw + az * bx,
        aw * bz + ax * by - ay * bx + az * bw,
        aw * bw - ax * bx - ay * by - az * bz,
    )


def inverse(q: Quaternion) -> Quaternion:
    return -q[0], -q[1], -q[2], q[3]


def normalised(q: Quaternion) -> Quaternion:
    length = math.hypot(*q)
    return q[0] / length, q[1] / length, q[2] / length, q[3] / length


def angle_rad(q: Quaternion) -> float:
    return 2 * math.atan2(math.hypot(*q[:3]), abs(q[3]))


def from_angles(roll: float, pitch: float, yaw: float) -> Quaternion:
    about_x = math.sin(roll / 2), 0.0, 0.0, math.cos(roll / 2)
    about_y = 0.0, math.sin(pitch / 2), 0.0, math.cos(pitch / 2)
    about_z = 0.0, 0.0, math.sin(yaw / 2), math.cos(yaw / 2)
    return product(about_z, product(about_y, about_x))


def to_angles(q: Quaternion) -> Vector:
    """Roll, pitch and yaw. `q` need not be of unit length."""
    x, y, z, w = q
    sin_pitch = 2 * (w * y - z * x) / (x * x + y * y + z * z + w * w)
    return (
        math.atan2(2 * (w * x + y * z), w * w - x * x - y * y + z * z),
        math.asin(min(max(sin_pitch, -1), 1)),
        math.atan2(2 * (w * z + x * y), w * w + x * x - y * y - z * z),
    )
