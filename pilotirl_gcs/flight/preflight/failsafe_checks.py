"""Preflight's findings on what PX4 will do by itself when something goes wrong."""

from collections.abc import Iterator

from ...link.dialect import FAILSAFE_ACTIONS
from .check import Check, graded

FAILSAFE_PARAMETERS = ("COM_OF_LOSS_T", "COM_RCL_EXCEPT", *FAILSAFE_ACTIONS)

_STOPS_MOTORS = {"Terminate", "Disarm"}
_STICK_MODES = ("Position", "Altitude", "Stabilized")
_EXCEPTS_OFFBOARD = 4
_SHORTEST_TIMEOUT_S = 0.1
_SOUND_TIMEOUTS_S = (0.3, 1.5)
# These follow a fault that a lab may well want to end with the motors off.
_RARE_FAILSAFES = ("GF_ACTION", "COM_ACT_FAIL_ACT")


def failsafe_checks(p: dict[str, float], has_sticks: bool) -> Iterator[Check]:
    """`p` holds the parameters that were answered."""
    actions = {
        name: meanings.get(int(p[name]), "unknown")
        for name, meanings in FAILSAFE_ACTIONS.items()
        if name in p
    }
    if "COM_OF_LOSS_T" in p:
        timeout_s, (low, high) = p["COM_OF_LOSS_T"], _SOUND_TIMEOUTS_S
        yield graded(
            "COM_OF_LOSS_T",
            f"the last setpoint is flown for {timeout_s:g} s",
            "Set it from 0.5 to 1",
            fail=timeout_s < _SHORTEST_TIMEOUT_S,
            warn=not low <= timeout_s <= high,
        )
    if "COM_OBL_RC_ACT" in actions:
        yield _setpoint_loss(actions, has_sticks)
    if "NAV_RCL_ACT" in actions or "NAV_DLL_ACT" in actions:
        yield _link_loss(actions, bool(int(p.get("COM_RCL_EXCEPT", 0)) & _EXCEPTS_OFFBOARD))
    for name in _RARE_FAILSAFES:
        if actions.get(name) in _STOPS_MOTORS:
            fix = "Unless you mean the vehicle to fall, choose Land"
            yield Check(name, "warn", "this failsafe stops the motors", fix)


def _setpoint_loss(actions: dict[str, str], has_sticks: bool) -> Check:
    action = actions["COM_OBL_RC_ACT"]
    if action in _STICK_MODES and not has_sticks:
        # PX4 then does as for a lost transmitter. If that is nothing, it stays in Offboard.
        action = actions.get("NAV_RCL_ACT", "unknown")
    endless = action == "nothing"
    return graded(
        "COM_OBL_RC_ACT",
        f"on losing setpoints: {'the last one is flown for ever' if endless else action}",
        "Set 4 (Land). Return climbs, Hold needs GPS, and stick modes need a ready pilot",
        fail=endless or action in _STOPS_MOTORS,
        warn=actions["COM_OBL_RC_ACT"] != "Land",
    )


def _link_loss(actions: dict[str, str], excepts_offboard: bool) -> Check:
    rc, data = actions.get("NAV_RCL_ACT", "unknown"), actions.get("NAV_DLL_ACT", "unknown")
    excepted = " (but not in Offboard)" if excepts_offboard else ""
    return graded(
        "NAV_RCL_ACT",
        f"on losing RC: {rc}{excepted}; on losing this link: {data}",
        "Indoors, set NAV_RCL_ACT to 3 (Land), and NAV_DLL_ACT to 0 or 3",
        fail={rc, data} & _STOPS_MOTORS,
        warn={rc, data} - {"Land", "nothing"},
    )
