"""Preflight: asking the vehicle, and judging its answers. It changes no parameter."""

import math
from collections.abc import Iterator

import numpy as np

from ..config.schema import Config
from ..link import requests
from ..link.dialect import MULTICOPTERS, OFFBOARD, enum_name, mav, mode_name
from ..link.px4_link import Px4Link
from ..link.requests import Steps
from ..link.telemetry import Telemetry
from .checks import Check, graded, plan_checks
from .plan import Plan
from .supervisor import estimator_lacks

# The rate asked for, the rate under which to warn, and the rate under which to fail, in Hz.
_STREAMS = {
    "LOCAL_POSITION_NED": (50, 30, 15),
    "ATTITUDE": (50, 30, 15),
    "ESTIMATOR_STATUS": (10, 1.5, 0.7),
    "EXTENDED_SYS_STATE": (5, 1.0, 0.4),
    "SYS_STATUS": (5, 1.0, 0.4),
    "ODOMETRY": (5, 1.0, 0),
}
_PARAMETERS = (
    "COM_OF_LOSS_T",
    "COM_OBL_RC_ACT",
    "COM_RC_OVERRIDE",
    "COM_RCL_EXCEPT",
    "COM_RC_IN_MODE",
    "NAV_RCL_ACT",
    "NAV_DLL_ACT",
)
_OFFBOARD_LOSS_ACTIONS = (
    "Position",
    "Altitude",
    "Stabilized",
    "Return",
    "Land",
    "Hold",
    "Terminate",
    "Disarm",
)
_LINK_LOSS_ACTIONS = {0: "nothing", 1: "Hold", 2: "Return", 3: "Land", 5: "Terminate", 6: "Disarm"}
_MEASURE_S = 2.0
_WARM_UP_S = 15.0
_BATTERY_RESERVE_PERCENT = 10
_HOVER_SPEED_M_S = 1.0


def run_preflight(link: Px4Link, config: Config, plan: Plan) -> Steps[list[Check]]:
    telemetry = link.telemetry
    try:
        yield from requests.connect(link, config.system_id, config.connect_timeout_s)
    except requests.RefusedError as refusal:
        detail, _, fix = str(refusal).partition(". ")
        return [Check("link", "fail", detail, fix), *plan_checks(config, plan, 0.0)]
    identity = _identity(link)
    if identity.level == "fail":
        return [identity]

    # A request can be lost, or overwritten by another ground station: ask again for what is slow.
    wanted = {name: float(rates[0]) for name, rates in _STREAMS.items()}
    for _ in range(2):
        yield from requests.request_streams(link, wanted)
        rates_hz = yield from requests.measure_rates(link, _MEASURE_S)
        wanted = {n: hz for n, hz in wanted.items() if rates_hz.get(n, 0) < _STREAMS[n][1]}
        if not wanted:
            break
    yield from requests.read_parameters(link, _PARAMETERS)
    link_checks = list(_link_checks(telemetry, rates_hz, config))
    if not any(check.level == "fail" for check in link_checks):
        yield from requests.wait(link, _WARM_UP_S, lambda: _is_warm(telemetry))
    telemetry.rebooted = False
    return [
        identity,
        *link_checks,
        *vehicle_checks(telemetry, link.now_s, config),
        *_parameter_checks(telemetry.parameters),
        *plan_checks(config, plan, telemetry.round_trip_s or 0.0),
    ]


def vehicle_checks(t: Telemetry, now_s: float, config: Config) -> Iterator[Check]:
    """What can change while the operator makes up their mind, and so is checked twice."""
    lacking = estimator_lacks(t.estimator_flags)
    if t.state_age_s(now_s) > config.limits.stale_s or not np.isfinite(t.state).all() or t.rebooted:
        lacking = ["fresh, finite state"]
    yield graded(
        "estimator",
        f"no {', '.join(lacking)}" if lacking else "attitude, velocity and position are good",
        "Feed motion capture to EKF2 at 30 Hz or more, and set EKF2_EV_CTRL",
        fail=lacking,
    )
    charge, floor = t.battery_percent, config.limits.battery_percent + _BATTERY_RESERVE_PERCENT
    yield graded(
        "battery",
        "not reported, so it cannot be watched" if charge is None else f"{charge} %",
        "Set up the power module" if charge is None else f"Charge it above {floor:g} %",
        fail=charge is not None and charge < floor,
        warn=charge is None,
    )
    clearance = config.arena.clearance(t.state[:3])[: 3 if is_hovering(t) else 2].min()
    yield graded(
        "position",
        f"({t.state[0]:.2f}, {t.state[1]:.2f}, {t.state[2]:.2f}) m, "
        f"{'inside' if clearance > 0 else 'outside'} the arena",
        "Move the vehicle, or set arena to match the motion-capture origin",
        fail=not clearance > 0,
    )
    yield _readiness(t)


def is_hovering(t: Telemetry) -> bool:
    return t.armed and not t.on_ground


def _is_warm(t: Telemetry) -> bool:
    return not estimator_lacks(t.estimator_flags) and _readiness(t).level == "pass"


def _identity(link: Px4Link) -> Check:
    t = link.telemetry
    is_px4 = t.autopilot == mav.MAV_AUTOPILOT_PX4
    autopilot = "PX4" if is_px4 else enum_name("MAV_AUTOPILOT", t.autopilot or 0)
    return graded(
        "autopilot",
        f"{autopilot} {enum_name('MAV_TYPE', t.vehicle_type or 0)}, {link.vehicle}",
        "pilotirl flies PX4 multicopters only",
        fail=not is_px4 or t.vehicle_type not in MULTICOPTERS,
    )


def _readiness(t: Telemetry) -> Check:
    name, mode = "readiness", mode_name(t.mode)
    if is_hovering(t):
        speed = math.hypot(*t.state[3:6])
        return graded(
            name,
            f"in the air in {mode} mode at {speed:.1f} m/s: it would be taken over",
            "Hover in Position or Hold mode first",
            fail=mode not in ("Position", "Position Slow", "Altitude", "Hold")
            or speed > _HOVER_SPEED_M_S,
        )
    if t.armed:
        return Check(name, "fail", "armed on the ground", "Disarm it first")
    if t.ready_to_arm:
        return Check(name, "pass", "disarmed, and ready to arm")
    # PX4's verdict is for the mode that it is in. After a flight that is often Offboard with no
    # setpoints, or Land, and neither says anything of the flight to come.
    sensors = mav.enums["MAV_SYS_STATUS_SENSOR"]
    unhealthy = [
        entry.name.removeprefix("MAV_SYS_STATUS_").removeprefix("SENSOR_").lower()
        for bit, entry in sensors.items()
        if bit & (bit - 1) == 0 and t.unhealthy_sensors & bit & ~mav.MAV_SYS_STATUS_PREARM_CHECK
    ]
    if t.mode == OFFBOARD or mode == "Land":
        return Check(name, "pass", f"disarmed in {mode} mode; PX4 will judge at arming")
    return Check(
        name,
        "warn",
        f"PX4 would not arm in {mode} mode" + "".join(f"; {s} is unhealthy" for s in unhealthy),
        "QGroundControl shows PX4's reason. It may be only this mode that cannot run",
    )


def _link_checks(t: Telemetry, rates_hz: dict[str, float], config: Config) -> Iterator[Check]:
    fix = (
        "Set MAV_0_RATE (or the port's own MAV_n_RATE) to 0, use 460800 baud or more, and "
        "reboot. Close any ground station that sets rates"
    )
    for label, names in (("state streams", [*_STREAMS][:2]), ("status streams", [*_STREAMS][2:])):
        rates = {name: rates_hz.get(name, 0.0) for name in names}
        yield graded(
            label,
            ", ".join(f"{name} {rate:.3g} Hz" for name, rate in rates.items()),
            fix,
            fail=any(rate < _STREAMS[name][2] for name, rate in rates.items()),
            warn=any(rate < _STREAMS[name][1] for name, rate in rates.items()),
        )
    trip_s = t.round_trip_s
    if trip_s is None:
        fix = "Check the wire or route to the vehicle: it may be hearing nothing"
        yield graded("round trip", "no answer to TIMESYNC", fix, fail=not t.acks, warn=True)
    else:
        yield graded(
            "round trip",
            f"{1000 * trip_s:.0f} ms",
            "Move the access point closer, use a quiet channel, and raise the baud rate",
            fail=trip_s > 0.7 * config.limits.stale_s,
            warn=trip_s > 0.15,
        )


def _parameter_checks(parameters: dict[str, float]) -> Iterator[Check]:
    if missing := [name for name in _PARAMETERS if name not in parameters]:
        fix = "Check the failsafe settings in QGroundControl"
        yield Check("parameters", "warn", f"no answer for {', '.join(missing)}", fix)
    p = {name: value for name, value in parameters.items() if math.isfinite(value)}
    if "COM_OF_LOSS_T" in p:
        timeout_s = p["COM_OF_LOSS_T"]
        yield graded(
            "COM_OF_LOSS_T",
            f"the last setpoint is flown for {timeout_s:g} s",
            "Set it from 0.5 to 1",
            fail=timeout_s < 0.1,
            warn=not 0.3 <= timeout_s <= 1.5,
        )
    if "COM_OBL_RC_ACT" in p:
        action = dict(enumerate(_OFFBOARD_LOSS_ACTIONS)).get(int(p["COM_OBL_RC_ACT"]), "unknown")
        yield graded(
            "COM_OBL_RC_ACT",
            f"on losing setpoints: {action}",
            "Set 4 (Land). Return climbs, Hold needs GPS, and stick modes need a ready pilot",
            fail=action in ("Terminate", "Disarm"),
            warn=action != "Land",
        )
    if "COM_RC_OVERRIDE" in p:
        overrides = int(p["COM_RC_OVERRIDE"]) & 2 and p.get("COM_RC_IN_MODE") != 4
        yield graded(
            "COM_RC_OVERRIDE",
            f"a safety pilot's sticks {'override' if overrides else 'do not override'} Offboard",
            "Set it to 3, and keep COM_RC_IN_MODE away from 4",
            warn=not overrides,
        )
    if "NAV_RCL_ACT" in p and "NAV_DLL_ACT" in p:
        rc, data = (_LINK_LOSS_ACTIONS.get(int(p[n]), "?") for n in ("NAV_RCL_ACT", "NAV_DLL_ACT"))
        excepted = " (but not in Offboard)" if int(p.get("COM_RCL_EXCEPT", 0)) & 4 else ""
        yield graded(
            "NAV_RCL_ACT",
            f"on losing RC: {rc}{excepted}; on losing this link: {data}",
            "Indoors, set NAV_RCL_ACT to 3 (Land), and NAV_DLL_ACT to 0 or 3",
            warn={rc, data} - {"Land", "nothing"},
        )
