"""What keeps a part of a flight from being used, and what to do about each such thing."""

import math
from dataclasses import dataclass
from typing import Literal

import numpy as np

from ..errors import InputError
from ..link.interventions import Intervention, describe
from . import modes
from .flight_log import LONGEST_STATE_GAP_S, FlightLog, Series, Span

Purpose = Literal["replay", "tune-gains"]

NEAR_GROUND = "take-off and landing"

_SLOWEST_STATE_HZ = 4.5
# The land detector lags the ground, and PX4 does not track commands on its take-off ramp.
_NEAR_GROUND_S = 3.0
# A flight this close to an end of the log was under way when the log began or ended.
_LOG_EDGE_S = 1.0
# A reset or a mode change is logged a little after it happens.
_REPORT_LAG_S = 1.0
# PX4 disarms after 5 s with its motors stopped. Until then it can restart them, and take off.
_AFTER_STOPPED_MOTORS_S = 5.0 + _NEAR_GROUND_S
# A failsafe that lasts longer shows as a change of mode.
_AFTER_OTHER_EVENTS_S = 2.0


@dataclass(frozen=True)
class Obstacle:
    cause: str
    fix: str
    spans: list[Span]


def check_streams(log: FlightLog) -> None:
    """Raises InputError for what spoils the whole log."""
    if not log.is_multicopter:
        raise InputError(f"its vehicle ({log.vehicle}) is not a multicopter. Record a PX4 one")
    if len(log.position) and not log.flights:
        raise InputError("the vehicle was never airborne. Record from take-off to landing")
    names, fix = _stream_advice(log)
    for name, stream in zip(names, (log.position, log.attitude), strict=True):
        if not len(stream):
            raise InputError(f"it holds no {name}. {fix}")
        if stream.rate_hz < _SLOWEST_STATE_HZ:
            raise InputError(f"{name} comes at {stream.rate_hz:.1f} Hz, and 5 is the least. {fix}")


def obstacles(log: FlightLog, purpose: Purpose) -> list[Obstacle]:
    """All that does not depend on the commands. Where two overlap, the first is the cause."""
    return [
        Obstacle("flight on the wing", "Fly the VTOL in hover", _widened(log.on_wing)),
        *_unfit_modes(log, purpose),
        *_interventions(log),
        Obstacle(NEAR_GROUND, "Stay in the air for longer", _near_ground(log)),
        Obstacle(
            "estimator resets",
            "The estimate of position or heading keeps jumping. Mend its source (GPS, compass or "
            "motion capture), and fly again",
            _widened(
                [Span(at_s, at_s) for at_s in np.setdiff1d(log.resets_s, log.harmless_resets_s)]
            ),
        ),
        Obstacle(
            "reboots",
            "Check the autopilot's power supply",
            _widened([Span(at_s, at_s) for at_s in log.reboots_s]),
        ),
        Obstacle(
            "gaps in the position or attitude",
            "Use a faster memory card, or log fewer topics"
            if log.format == "ULog"
            else "Use a link that loses less, or the autopilot's own ULog",
            _holes(log.position) + _holes(log.attitude),
        ),
    ]


def _stream_advice(log: FlightLog) -> tuple[list[str], str]:
    """The names of the position and attitude streams, and how to get them."""
    if log.format == "ULog":
        names = ["vehicle_local_position", "vehicle_attitude with its rates"]
        return names, "Log with PX4 v1.8 or later and the default SDLOG_PROFILE"
    fix = "On PX4, set MAV_0_RATE to 0 and ask for it at 50 Hz, as `pilotirl fly` does"
    if log.is_ardupilot:
        fix = (
            "The vehicle runs ArduPilot, and pilotirl is made for PX4. To try all the same, set "
            "the link's SRn_POSITION and SRn_EXTRA1 to 20, and send velocities in Guided mode"
        )
    return ["LOCAL_POSITION_NED", "ATTITUDE"], fix


def _unfit_modes(log: FlightLog, purpose: Purpose) -> list[Obstacle]:
    reasons = dict.fromkeys(modes.NO_VELOCITY_LOOP, "no velocity is commanded")
    reasons |= dict.fromkeys(modes.UP_OR_DOWN, "the vehicle is leaving or nearing the ground")
    if purpose == "replay":
        reasons |= dict.fromkeys(modes.HEIGHT_ONLY, "no horizontal velocity is commanded")
        reasons |= dict.fromkeys(modes.AUTOMATIC, "the autopilot steers, and no pilot")
    better = "Guided" if log.is_ardupilot else "Position or Offboard"
    return [
        Obstacle(
            f"{mode} mode",
            f"In {mode} mode {reasons[mode]}. Fly in {better} mode",
            [Span(s.start_s - _REPORT_LAG_S, s.end_s) for s in modes.mode_spans(log.modes, {mode})],
        )
        for mode in dict.fromkeys(mode for _, mode in log.modes)
        if mode in reasons
    ]


def _interventions(log: FlightLog) -> list[Obstacle]:
    spans: dict[Intervention, list[Span]] = {}
    for at_s, kind in log.interventions:
        # A takeover is only a change of mode, and each mode is judged for itself.
        if kind == Intervention.TAKEOVER:
            continue
        stops_motors = kind in (Intervention.KILL, Intervention.TERMINATION)
        until_s = at_s + (_AFTER_STOPPED_MOTORS_S if stops_motors else _AFTER_OTHER_EVENTS_S)
        spans.setdefault(kind, []).append(Span(at_s - _REPORT_LAG_S, until_s))
    return [
        Obstacle(
            f"a {kind.value.replace('_', ' ')}", f"{describe(kind).capitalize()}: fly again", s
        )
        for kind, s in spans.items()
    ]


def _near_ground(log: FlightLog) -> list[Span]:
    spans = []
    for start_s, end_s in log.flights:
        if start_s > _LOG_EDGE_S:
            spans.append(Span(start_s, start_s + _NEAR_GROUND_S))
        if end_s < log.duration_s - _LOG_EDGE_S:
            spans.append(Span(end_s - _NEAR_GROUND_S, end_s))
    return spans


def _widened(spans: list[Span]) -> list[Span]:
    return [Span(start_s - _REPORT_LAG_S, end_s + _REPORT_LAG_S) for start_s, end_s in spans]


def _holes(stream: Series) -> list[Span]:
    """Where the stream is silent or not finite, before it begins and after it ends too."""
    finite = np.isfinite(stream.values).all(axis=1)
    edges = np.concatenate([[-math.inf], stream.time_s[finite], [math.inf]])
    rows = np.concatenate([[-1], np.flatnonzero(finite), [len(stream)]])
    holes = np.flatnonzero((np.diff(edges) > LONGEST_STATE_GAP_S) | (np.diff(rows) > 1))
    # The end is padded so that a pilot has received the first row after the hole.
    return [Span(edges[i], edges[i + 1] + LONGEST_STATE_GAP_S) for i in holes]
