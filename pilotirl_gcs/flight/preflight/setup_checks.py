"""Preflight's findings on how PX4 is set up: its version, its sources, and who can stop it.

A row passes only for what has been seen. One whose parameter went unanswered warns, or is left
to the `parameters` row.
"""

import math
from collections.abc import Iterator

from ...config.schema import Config
from ...link.telemetry import Telemetry
from .check import Check, graded
from .failsafe_checks import FAILSAFE_PARAMETERS, failsafe_checks

_PLAIN_PARAMETERS = (
    "EKF2_EV_CTRL",
    "EKF2_HGT_REF",
    "EKF2_MAG_TYPE",
    "EKF2_BARO_CTRL",
    "COM_RC_IN_MODE",
    "RC_MAP_KILL_SW",
    "MAV_FWDEXTSP",
    "COM_THROW_EN",
    "MPC_XY_VEL_MAX",
    "MPC_Z_VEL_MAX_UP",
    "MPC_Z_VEL_MAX_DN",
    *FAILSAFE_PARAMETERS,
)
# Each entry holds the names that one setting has had. The override was renamed in v1.18.
PARAMETERS = (*((name,) for name in _PLAIN_PARAMETERS), ("COM_RC_OVERRIDE", "MAN_OVERRIDE_SPD"))

_OLDEST_SUPPORTED = (1, 15, 2)
_NEWEST_SUPPORTED = (1, 18)
# Bits of EKF2_EV_CTRL.
_VISION_POSITION, _VISION_HEIGHT, _VISION_HEADING = 1, 2, 8
_HEIGHT_REFERENCES = {0: "the barometer", 1: "GPS", 2: "a rangefinder", 3: "vision"}
_NO_COMPASS = 5
_RANGE_WHEN_LOW_AND_SLOW = 1
# Values of COM_RC_IN_MODE: a joystick only, and no sticks at all.
_MODES_WITHOUT_RC = (1, 4)
_OVERRIDES_OFFBOARD = 2
_RC_TIMEOUT_S = 3.0


def setup_checks(t: Telemetry, now_s: float, config: Config) -> Iterator[Check]:
    p = _answered(t)
    yield _firmware(t)
    if missing := [" or ".join(names) for names in PARAMETERS if p.keys().isdisjoint(names)]:
        fix = "Check these in QGroundControl"
        yield Check("parameters", "warn", f"no answer for {', '.join(missing)}", fix)
    yield _sources(t, p)
    if flies_on_vision(t) and not _has_second_height(t, p):
        detail = "off: if motion capture is lost, PX4 may land and keep its motors running"
        yield Check("barometer", "warn", detail, "Set EKF2_BARO_CTRL to 1")
    yield from _safety_pilot(t, now_s, p)
    yield from failsafe_checks(p, t.has_sticks)
    yield _obedience(p, config)


def flies_on_vision(t: Telemetry) -> bool:
    return not t.has_gps and bool(int(_answered(t).get("EKF2_EV_CTRL", 0)) & _VISION_POSITION)


def rangefinder_leads(t: Telemetry) -> bool:
    """EKF2 then learns an offset for the vision's height, and keeps it after the landing."""
    return t.has_rangefinder and t.parameters.get("EKF2_RNG_CTRL") == _RANGE_WHEN_LOW_AND_SLOW


def has_transmitter(t: Telemetry, now_s: float) -> bool:
    """A receiver goes on reporting channels with the transmitter off, and a joystick has none."""
    receiving = t.rc_channels > 0 and now_s - t.rc_at_s < _RC_TIMEOUT_S
    in_use = t.has_sticks and t.parameters.get("COM_RC_IN_MODE") not in _MODES_WITHOUT_RC
    return receiving and in_use


def _answered(t: Telemetry) -> dict[str, float]:
    return {name: value for name, value in t.parameters.items() if math.isfinite(value)}


def _firmware(t: Telemetry) -> Check:
    name, version, fix = "firmware", t.firmware, "Use PX4 v1.15.2 to v1.18"
    if version is None:
        return Check(name, "warn", "its version went unanswered", fix)
    if version.lands_at_origin and not t.has_gps:
        return Check(name, "fail", f"without GPS, Land on {version} flies away to (0, 0)", fix)
    if version < _OLDEST_SUPPORTED or (version.major, version.minor) > _NEWEST_SUPPORTED:
        return Check(name, "warn", f"{version} is not a supported version", fix)
    return Check(name, "pass", str(version))


def _sources(t: Telemetry, p: dict[str, float]) -> Check:
    """The arena is in the motion-capture frame only if height and heading are too."""
    name = "sources"
    fix = "For motion capture, set EKF2_EV_CTRL to 11, EKF2_HGT_REF to 3 and EKF2_MAG_TYPE to 5"
    if "EKF2_EV_CTRL" not in p or "EKF2_HGT_REF" not in p:
        return Check(name, "warn", "those of height and heading are unknown", fix)
    vision = int(p["EKF2_EV_CTRL"])
    if t.has_gps and vision:
        detail = "GPS, with vision allowed too: the frame is not motion capture's"
        return Check(name, "warn", detail, "Set EKF2_GPS_CTRL or EKF2_EV_CTRL to 0")
    if t.has_gps:
        return Check(name, "pass", "GPS: the origin is where EKF2 started, and x is north")
    if not vision & _VISION_POSITION:
        return Check(name, "warn", "position is from neither GPS nor vision", fix)
    height = _HEIGHT_REFERENCES.get(int(p["EKF2_HGT_REF"]), "an unknown source")
    faults = []
    if height != "vision":
        faults.append(f"height is from {height}")
    elif not vision & _VISION_HEIGHT:
        faults.append("height is not from vision")
    if not vision & _VISION_HEADING:
        faults.append("heading is not from vision")
    if faults:
        detail = f"{' and '.join(faults)}, so the arena may not lie where the net does"
        return Check(name, "fail", detail, fix)
    if t.has_compass and p.get("EKF2_MAG_TYPE") != _NO_COMPASS:
        # Once aligned to the compass, EKF2 rejects a vision heading that differs from it.
        return Check(name, "warn", "vision, but the compass may have set the heading", fix)
    detail = "position, height and heading are from vision"
    if rangefinder_leads(t):
        detail += ". When low and slow, the rangefinder leads the height (EKF2_RNG_CTRL 1)"
    return Check(name, "pass", detail)


def _has_second_height(t: Telemetry, p: dict[str, float]) -> bool:
    """Without a height, PX4 cannot tell that it has landed."""
    return p.get("EKF2_BARO_CTRL") != 0 or (t.has_rangefinder and p.get("EKF2_RNG_CTRL") != 0)


def _safety_pilot(t: Telemetry, now_s: float, p: dict[str, float]) -> Iterator[Check]:
    live = has_transmitter(t, now_s)
    if live:
        yield Check("safety pilot", "pass", f"a transmitter is live, with {t.rc_channels} channels")
        channel = int(p.get("RC_MAP_KILL_SW", 0))
        mapped = 0 < channel <= t.rc_channels
        yield graded(
            "kill switch",
            f"on channel {channel}" if mapped else "none on the transmitter's channels",
            "Set RC_MAP_KILL_SW to a switch's channel, and try it with the propellers off",
            warn=not mapped,
        )
    else:
        ignored = p.get("COM_RC_IN_MODE") in _MODES_WITHOUT_RC
        cause = "PX4 is set to ignore a transmitter" if ignored else "no transmitter is heard"
        yield Check(
            "safety pilot",
            "warn",
            f"{cause}: this flight has no safety pilot and no kill switch",
            "Unless you mean to fly without one, switch it on and set COM_RC_IN_MODE to 0",
        )
    if "MAN_OVERRIDE_SPD" in p:
        yield _override("MAN_OVERRIDE_SPD", p["MAN_OVERRIDE_SPD"] >= 0, 1, live)
    elif "COM_RC_OVERRIDE" in p:
        allowed = bool(int(p["COM_RC_OVERRIDE"]) & _OVERRIDES_OFFBOARD)
        yield _override("COM_RC_OVERRIDE", allowed, 3, live)


def _override(name: str, allowed: bool, advised: int, live: bool) -> Check:
    if not allowed:
        detail = "a safety pilot's sticks do not override Offboard"
        return Check(name, "warn", detail, f"Set it to {advised}")
    if not live:
        detail = "there are no sticks to override Offboard with"
        return Check(name, "warn", detail, "See the safety pilot row")
    return Check(name, "pass", "a safety pilot's sticks override Offboard")


def _obedience(p: dict[str, float], config: Config) -> Check:
    """Settings under which PX4 is in Offboard and yet does not fly what it is sent."""
    name, limits = "setpoints", config.limits
    if p.get("MAV_FWDEXTSP") == 0:
        return Check(name, "fail", "PX4 is set to ignore them", "Set MAV_FWDEXTSP to 1")
    if p.get("COM_THROW_EN"):
        detail = "the motors would stay off until the vehicle is thrown"
        return Check(name, "fail", detail, "Set COM_THROW_EN to 0")
    needed = {
        "MPC_XY_VEL_MAX": limits.command_xy_m_s,
        "MPC_Z_VEL_MAX_UP": limits.command_z_m_s,
        "MPC_Z_VEL_MAX_DN": limits.command_z_m_s,
    }
    # A parameter is stored in single precision, so 0.7 reads as a little less.
    tight = [key for key, speed in needed.items() if round(p.get(key, 0), 4) < speed]
    return graded(
        name,
        f"{', '.join(tight)} may cut them short" if tight else "within PX4's speed limits",
        "Raise PX4's limits, or lower limits.command_xy_m_s and limits.command_z_m_s",
        warn=tight,
    )
