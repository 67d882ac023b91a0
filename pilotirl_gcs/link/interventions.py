"""The signs that someone or something other than the ground station has acted on a vehicle.

PX4 gives each in more than one way. A heartbeat is sure to come, but only once a second, and
misses whatever is briefer. A text comes at once, but can be lost.
"""

from enum import StrEnum

from .dialect import OFFBOARD, TERMINATION, mav, mode_name


class Intervention(StrEnum):
    KILL = "kill"
    TERMINATION = "termination"
    FAILSAFE = "failsafe"
    TAKEOVER = "takeover"
    DEAD_UPLINK = "dead_uplink"


_DESCRIPTIONS = {
    Intervention.KILL: "the kill switch was thrown",
    Intervention.TERMINATION: "PX4 terminated the flight",
    Intervention.FAILSAFE: "PX4's failsafe acted",
    Intervention.TAKEOVER: "a pilot took over with the sticks",
    Intervention.DEAD_UPLINK: "the uplink went dead",
}
# How the texts begin, from v1.13 to v1.18. A release shows that there was a kill.
_TEXTS = {
    "Kill engaged": Intervention.KILL,
    "Kill disengaged": Intervention.KILL,
    "Kill-switch": Intervention.KILL,
    "Failsafe activated": Intervention.FAILSAFE,
    "Pilot took over": Intervention.TAKEOVER,
}


def in_heartbeat(system_status: int, mode: int) -> Intervention | None:
    """A killed vehicle stays armed and in its mode. Only the status shows the kill."""
    if mode == TERMINATION:
        return Intervention.TERMINATION
    if system_status == mav.MAV_STATE_FLIGHT_TERMINATION:
        return Intervention.KILL
    if system_status == mav.MAV_STATE_CRITICAL:
        return Intervention.FAILSAFE
    return None


def in_current_mode(mode: int, intended_mode: int) -> Intervention | None:
    """CURRENT_MODE is sent on every change, from v1.16 on."""
    if mode == TERMINATION:
        return Intervention.TERMINATION
    if intended_mode == OFFBOARD and mode != OFFBOARD:
        return Intervention.FAILSAFE
    return None


def in_text(text: str) -> Intervention | None:
    return next((kind for start, kind in _TEXTS.items() if text.startswith(start)), None)


def describe(kind: Intervention, mode: int | None = None) -> str:
    """`mode` is the one that the vehicle went into, where that is known."""
    if kind == Intervention.FAILSAFE and mode is not None:
        return f"PX4's failsafe changed the mode to {mode_name(mode)}"
    return _DESCRIPTIONS[kind]


def dead_uplink(unheard_s: float) -> str:
    return f"{describe(Intervention.DEAD_UPLINK)}: PX4 answered nothing for {unheard_s:.2f} s"
