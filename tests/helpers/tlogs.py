"""Tlogs made by pymavlink alone, as another ground station would write them, and read raw."""

import math

from pilotirl_gcs.link.dialect import OFFBOARD, mav
from pilotirl_gcs.logs.tlog.frames import Tlog

EPOCH_US = 1_700_000_000 * 10**6


def open_tlog(path):
    return Tlog(path.read_bytes())


def record(time_s, message, system=1, component=1, version=2, key=None):
    codec = mav.MAVLink(None, system, component)
    if key:
        codec.signing.secret_key, codec.signing.sign_outgoing = key, True
    stamp = (EPOCH_US + round(time_s * 1e6)).to_bytes(8, "big")
    return stamp + message.pack(codec, force_mavlink1=version == 1)


def setpoint(vx, vy=0, frame=mav.MAV_FRAME_LOCAL_NED, mask=1479, position=0, system=1, ax=0):
    motion = position, position, position, vx, vy, 0, ax, 0, 0, position, 0
    return mav.MAVLink_set_position_target_local_ned_message(0, system, 1, frame, mask, *motion)


def hover(seconds, *, command=None, yaw=0.0, system=1, boot=lambda t: t, state_hz=10, landed=2):
    """(time, message, system, component) for a vehicle whose x is the sine of the time."""
    for tick in range(round(seconds * 10)):
        t, ms = tick / 10, round(1000 * (100 + boot(tick / 10)))
        if tick % 10 == 0:
            yield t, mav.MAVLink_heartbeat_message(2, 12, 129, OFFBOARD, 4, 3), system, 1
            yield t, mav.MAVLink_extended_sys_state_message(0, landed), system, 1
        if tick % (10 // state_hz) == 0:
            state = math.sin(t), system, -2, math.cos(t), 0, 0
            yield t, mav.MAVLink_local_position_ned_message(ms, *state), system, 1
            yield t, mav.MAVLink_attitude_message(ms, 0, 0, yaw, 0, 0, 0), system, 1
        if command:
            yield t, command, 255, 190


def write(path, items):
    path.write_bytes(b"".join(record(*item) for item in items))
    return path
