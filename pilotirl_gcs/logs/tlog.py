"""Reading one vehicle's flights out of a tlog."""

import mmap
from collections import Counter
from pathlib import Path

import numpy as np

from ..arrays import Array, Mask, true_runs
from ..errors import InputError
from ..link.dialect import (
    GCS_SYSTEM,
    MULTICOPTERS,
    OFFBOARD,
    enum_name,
    is_autopilot,
    mav,
    mode_name,
)
from ..model.state import turned
from .flight_log import (
    CommandSource,
    FlightLog,
    Series,
    Span,
    attitude_rows,
    changes,
    flight_spans,
    make_series,
)
from .records import RECORD_COMPONENT, decode_records
from .tlog_frames import Messages, Tlog
from .tlog_times import REBOOT_S, measured_times

_VELOCITY = ("vx", "vy", "vz", "yaw_rate")
_LIFT_OFF_M = 0.3


def open_tlog(path: Path) -> Tlog:
    with path.open("rb") as file:
        tlog = Tlog(mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ))
    # A large file of anything holds a few good CRCs by chance.
    if not tlog.counts() or (tlog.is_raw and tlog.skipped_bytes > 0.9 * path.stat().st_size):
        raise InputError("it holds no MAVLink frames and is not a ULog. Give a .tlog or a .ulg")
    if tlog.is_raw:
        raise InputError(
            "it is raw MAVLink with no time stamps (.raw or .rlog). Give the .tlog beside it"
        )
    return tlog


def read_tlog(path: Path) -> FlightLog:
    tlog = open_tlog(path)
    heartbeats, positions = tlog.messages("HEARTBEAT"), tlog.messages("LOCAL_POSITION_NED")
    sent = tlog.messages("SET_POSITION_TARGET_LOCAL_NED")
    vehicles = _vehicles(heartbeats, positions, sent)
    vehicle = vehicles[0] if vehicles else (0, 0)

    def from_vehicle(name: str) -> Messages:
        return tlog.messages(name).sent_by(*vehicle)

    heartbeats, positions = heartbeats.sent_by(*vehicle), positions.sent_by(*vehicle)
    attitudes, odometry = from_vehicle("ATTITUDE"), from_vehicle("ODOMETRY")
    position = _measured(positions, positions.floats("x", "y", "z", "vx", "vy", "vz"))
    angles = attitudes.floats("roll", "pitch", "yaw")
    body_rates = attitudes.floats("rollspeed", "pitchspeed", "yawspeed")
    attitude = _measured(attitudes, attitude_rows(angles, body_rates))
    stamped = max(attitudes, positions, key=len)
    reboots_s = stamped.time_s[1:][np.diff(_boot_s(stamped)) < -REBOOT_S]

    echoed = from_vehicle("POSITION_TARGET_LOCAL_NED")
    sent = _addressed_to(sent, vehicle)
    records = tlog.messages("V2_EXTENSION").sent_by(GCS_SYSTEM, RECORD_COMPONENT)
    notes = [f"also heard system {s}, component {c}: not used" for s, c in vehicles[1:]]
    notes += [f"the log's clock steps back at {t:.1f} s" for t in tlog.clock_steps_s[:5]]
    if tlog.unknown_frames:
        notes.append(f"{tlog.unknown_frames} frames have ids that pymavlink does not know")
    return FlightLog(
        path=path,
        format="tlog",
        vehicle=_describe(heartbeats, vehicle) if vehicles else "none",
        is_multicopter=not len(heartbeats) or heartbeats.fields["type"][-1] in MULTICOPTERS,
        duration_s=tlog.duration_s,
        messages=tlog.counts(),
        position=position,
        attitude=attitude,
        commands=[
            CommandSource("sent setpoints", "sent", _sent(sent, attitude, heartbeats)),
            CommandSource(
                "PX4's POSITION_TARGET_LOCAL_NED", "controller", _measured(echoed, _wanted(echoed))
            ),
        ],
        flights=_flights(from_vehicle("EXTENDED_SYS_STATE"), heartbeats, position, reboots_s),
        modes=_modes(heartbeats),
        resets_s=odometry.time_s[changes(odometry.time_s, odometry.fields["reset_counter"])[1:]],
        reboots_s=reboots_s,
        skipped_bytes=tlog.skipped_bytes,
        notes=tuple(notes),
        own=decode_records(
            records.time_s, records.fields["message_type"], records.fields["payload"]
        ),
    )


def _vehicles(heartbeats: Messages, positions: Messages, sent: Messages) -> list[tuple[int, int]]:
    """Every autopilot. First the one that was commanded most, then the one that said most."""
    kinds = heartbeats.fields[["autopilot", "type"]].tolist()
    autopilots = heartbeats.where(np.array([is_autopilot(*kind) for kind in kinds], dtype=bool))

    def tally(messages: Messages) -> Counter[tuple[int, int]]:
        return Counter(zip(messages.system.tolist(), messages.component.tolist(), strict=True))

    beats, fixes = tally(autopilots), tally(positions)
    commanded = np.bincount(sent.fields["target_system"], minlength=256)
    return sorted(
        beats or fixes, key=lambda v: (v not in fixes, -commanded[v[0]], -fixes[v], -beats[v])
    )


def _describe(heartbeats: Messages, vehicle: tuple[int, int]) -> str:
    if not len(heartbeats):
        return f"system {vehicle[0]}, with no heartbeat"
    last = heartbeats.fields[-1]
    autopilot = {mav.MAV_AUTOPILOT_PX4: "PX4", mav.MAV_AUTOPILOT_ARDUPILOTMEGA: "ArduPilot"}.get(
        int(last["autopilot"]), enum_name("MAV_AUTOPILOT", int(last["autopilot"]))
    )
    return f"{autopilot} {enum_name('MAV_TYPE', int(last['type']))}, system {vehicle[0]}"


def _boot_s(messages: Messages) -> Array:
    return messages.floats("time_boot_ms")[:, 0] / 1000


def _measured(messages: Messages, values: Array) -> Series:
    time_s = measured_times(messages.time_s, _boot_s(messages))
    return make_series(time_s, values, messages.time_s)


def _addressed_to(sent: Messages, vehicle: tuple[int, int]) -> Messages:
    """Direction shows in the ids alone: the low bits of a stamp mean different things."""
    target = sent.fields["target_system"]
    own = (sent.system == vehicle[0]) & (sent.component == vehicle[1])
    return sent.where(((target == vehicle[0]) | (target == 0)) & ~own)


def _wanted(setpoints: Messages, names: tuple[str, ...] = _VELOCITY) -> Array:
    """Fields with NaN where the mask ignores them. Some senders write NaN and no mask."""
    order = ("x", "y", "z", "vx", "vy", "vz", "ax", "ay", "az", "force", "yaw", "yaw_rate")
    bits = np.array([1 << order.index(name) for name in names])
    ignored = setpoints.fields["type_mask"][:, None] & bits
    return np.where(ignored, np.nan, setpoints.floats(*names))


def _sent(sent: Messages, attitude: Series, heartbeats: Messages) -> Series:
    """Only pure velocity setpoints that the vehicle was following are commands."""
    commands, frame = _wanted(sent), sent.fields["coordinate_frame"]
    commands[np.isfinite(_wanted(sent, ("x", "y", "z"))).any(axis=1)] = np.nan
    commands[np.isfinite(_wanted(sent, ("yaw",))[:, 0]), 3] = np.nan
    commands[np.isinf(commands)] = np.nan
    body = (frame == mav.MAV_FRAME_BODY_NED) & (len(attitude) > 0)
    if body.any():
        heading = attitude.values[attitude.latest(sent.time_s[body]), 2]
        commands[body] = turned(commands[body], np.where(np.isfinite(heading), heading, np.nan))
    commands[~body & (frame != mav.MAV_FRAME_LOCAL_NED)] = np.nan
    if len(heartbeats) and heartbeats.fields["autopilot"][-1] == mav.MAV_AUTOPILOT_PX4:
        offboard = heartbeats.fields["custom_mode"] >> 16 == OFFBOARD >> 16
        after = np.searchsorted(heartbeats.time_s, sent.time_s)
        sure = offboard[np.maximum(after - 1, 0)] & offboard[np.minimum(after, len(offboard) - 1)]
        commands[~sure] = np.nan
    return make_series(sent.time_s, commands)


def _flights(
    landed: Messages, heartbeats: Messages, position: Series, reboots_s: Array
) -> list[Span]:
    """By the land detector; else by arming, narrowed by height where the log has it."""
    if (landed.fields["landed_state"] != mav.MAV_LANDED_STATE_UNDEFINED).any():
        airborne = landed.fields["landed_state"] > mav.MAV_LANDED_STATE_ON_GROUND
        return flight_spans(landed.time_s, airborne, reboots_s)
    armed: Mask = heartbeats.fields["base_mode"] & mav.MAV_MODE_FLAG_SAFETY_ARMED > 0
    if not len(position):
        return flight_spans(heartbeats.time_s, armed, reboots_s)
    height = -position.values[:, 2]
    airborne = np.ones(len(position), dtype=bool)
    if len(heartbeats):
        airborne = armed[np.maximum(np.searchsorted(heartbeats.time_s, position.time_s) - 1, 0)]
    for run in true_runs(airborne):
        # A log that begins in the air shows no ground but the origin.
        ground = height[run.start] if run.start else min(height[0], 0)
        airborne[run] = height[run] > ground + _LIFT_OFF_M
    return flight_spans(position.time_s, airborne, reboots_s)


def _modes(heartbeats: Messages) -> list[tuple[float, str]]:
    modes = heartbeats.fields["custom_mode"]
    is_px4 = heartbeats.fields["autopilot"] == mav.MAV_AUTOPILOT_PX4
    return [
        (float(heartbeats.time_s[i]), mode_name(int(modes[i])) if is_px4[i] else f"mode {modes[i]}")
        for i in changes(heartbeats.time_s, modes)
    ]
