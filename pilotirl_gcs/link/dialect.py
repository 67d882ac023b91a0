"""pymavlink's generated codec, and PX4's names for what it carries.

`mavutil` is never imported: it guesses what a path is, and keeps the dialect in global state.
"""

from typing import Any

from pymavlink.dialects.v20 import all as mav

__all__ = ["mav"]

Message = Any

GCS_SYSTEM = 255
# PX4 explains a refused mode change only to this component.
GCS_COMPONENT = 190
# Ignore position, acceleration and yaw: use velocity and yaw rate.
VELOCITY_AND_YAW_RATE = 1479
MULTICOPTERS = frozenset(
    getattr(mav, f"MAV_TYPE_{kind}")
    for kind in ("QUADROTOR", "HEXAROTOR", "OCTOROTOR", "TRICOPTER", "DECAROTOR", "DODECAROTOR")
)


def custom_mode(main: int, sub: int = 0) -> int:
    return main << 16 | sub << 24


POSITION = custom_mode(3)
HOLD = custom_mode(4, 3)
RETURN = custom_mode(4, 5)
LAND = custom_mode(4, 6)
OFFBOARD = custom_mode(6)

MODE_NAMES = {
    custom_mode(1): "Manual",
    custom_mode(2): "Altitude",
    POSITION: "Position",
    custom_mode(3, 1): "Orbit",
    custom_mode(3, 2): "Position Slow",
    custom_mode(4, 2): "Takeoff",
    HOLD: "Hold",
    custom_mode(4, 4): "Mission",
    RETURN: "Return",
    LAND: "Land",
    custom_mode(5): "Acro",
    OFFBOARD: "Offboard",
    custom_mode(7): "Stabilized",
    custom_mode(10): "Termination",
    custom_mode(11): "Altitude Cruise",
}


def mode_name(mode: int | None) -> str:
    return "unknown" if mode is None else MODE_NAMES.get(mode, f"mode {mode >> 16:#x}")


def enum_name(enum: str, value: int) -> str:
    """For example "quadrotor" for ("MAV_TYPE", 2)."""
    entry = mav.enums[enum].get(value)
    name = entry.name.removeprefix(enum + "_") if entry else f"type {value}"
    return str(name).replace("_", " ").lower()


def is_autopilot(autopilot: int, vehicle_type: int) -> bool:
    """Bridges, cameras and ground stations send heartbeats too."""
    return bool(autopilot != mav.MAV_AUTOPILOT_INVALID and vehicle_type != mav.MAV_TYPE_GCS)
