"""The tool's own gentle position loop, and the limits on every command."""

import math

from ..arrays import Array
from ..config.schema import Limits
from ..model.state import POSE, wrap

Setpoint = tuple[float, float, float, float]

STILL: Setpoint = (0.0, 0.0, 0.0, 0.0)

# Stable on any aircraft whose velocity loop and link together lag by under a second or so.
_GAIN_PER_S = 0.7
_GENTLE = Limits(command_xy_m_s=0.6, command_z_m_s=0.6, command_yaw_rad_s=0.5)


def pose_error(state: Array, goal: Array) -> Array:
    error = goal - state[POSE]
    error[3] = wrap(error[3])
    return error


def toward(state: Array, goal: Array) -> Setpoint:
    return limited((_GAIN_PER_S * pose_error(state, goal)).tolist(), _GENTLE)


def limited(command: list[float] | Setpoint, limits: Limits) -> Setpoint:
    """The horizontal part keeps its direction."""
    vx, vy, vz, yaw_rate = command
    shrink = limits.command_xy_m_s / max(math.hypot(vx, vy), limits.command_xy_m_s)
    return (
        vx * shrink,
        vy * shrink,
        min(max(vz, -limits.command_z_m_s), limits.command_z_m_s),
        min(max(yaw_rate, -limits.command_yaw_rad_s), limits.command_yaw_rad_s),
    )
