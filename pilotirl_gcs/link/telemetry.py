"""What the vehicle last said of itself."""

import math
import struct
from collections import Counter, deque
from dataclasses import dataclass, field

import numpy as np

from ..arrays import Array
from ..model.state import euler_rates
from ..text import printable
from .dialect import Message, mav
from .framing import Frame

NEVER = -math.inf
# A stamp further back than any reordering explains means that the autopilot restarted.
_REBOOT_MS = 3000
_TEXT_CHUNK = 50


@dataclass
class Telemetry:
    """Plain data. Each `*_at_s` is when the thing arrived, on the flight's clock."""

    state: Array = field(default_factory=lambda: np.zeros(12))
    position_at_s: float = NEVER
    attitude_at_s: float = NEVER
    position_stamp_ms: int = -1
    attitude_stamp_ms: int = -1
    rebooted: bool = False

    heartbeat_at_s: float = NEVER
    autopilot: int | None = None
    vehicle_type: int | None = None
    mode: int | None = None
    armed: bool = False

    landed_at_s: float = NEVER
    landed_state: int = 0
    estimator_at_s: float = NEVER
    estimator_flags: int = 0
    reset_counter: int | None = None
    ready_to_arm: bool | None = None
    unhealthy_sensors: int = 0
    has_compass: bool = False
    battery_percent: int | None = None

    round_trips_s: deque[float] = field(default_factory=lambda: deque(maxlen=9))
    parameters: dict[str, float] = field(default_factory=dict)
    acks: dict[int, int] = field(default_factory=dict)
    texts: tuple[tuple[float, str], ...] = ()
    counts: Counter[str] = field(default_factory=Counter)

    def state_age_s(self, now_s: float) -> float:
        return now_s - min(self.position_at_s, self.attitude_at_s)

    @property
    def on_ground(self) -> bool:
        return bool(self.landed_state == mav.MAV_LANDED_STATE_ON_GROUND)

    @property
    def round_trip_s(self) -> float | None:
        trips = sorted(self.round_trips_s)
        return trips[len(trips) // 2] if trips else None


class TelemetryReader:
    """Folds the autopilot's frames into a Telemetry."""

    def __init__(self, own_system: int, own_component: int) -> None:
        self.telemetry = Telemetry()
        self.pings: deque[int] = deque(maxlen=20)
        self._own = own_system, own_component
        self._stamps_us: dict[str, int] = {}
        self._last_text = (0, 0)
        self._handlers = {
            mav.MAVLINK_MSG_ID_LOCAL_POSITION_NED: self._position,
            mav.MAVLINK_MSG_ID_ATTITUDE: self._attitude,
            mav.MAVLINK_MSG_ID_HEARTBEAT: self._heartbeat,
            mav.MAVLINK_MSG_ID_EXTENDED_SYS_STATE: self._landed,
            mav.MAVLINK_MSG_ID_ESTIMATOR_STATUS: self._estimator,
            mav.MAVLINK_MSG_ID_ODOMETRY: self._odometry,
            mav.MAVLINK_MSG_ID_SYS_STATUS: self._health,
            mav.MAVLINK_MSG_ID_TIMESYNC: self._timesync,
            mav.MAVLINK_MSG_ID_COMMAND_ACK: self._ack,
            mav.MAVLINK_MSG_ID_STATUSTEXT: self._text,
        }

    def take(self, frame: Frame, now_s: float) -> None:
        if frame.message_id == mav.MAVLINK_MSG_ID_PARAM_VALUE:
            self._parameter(frame)
        elif handler := self._handlers.get(frame.message_id):
            handler(frame.decode(), now_s)

    def _position(self, m: Message, now_s: float) -> None:
        t = self.telemetry
        if self._is_news("LOCAL_POSITION_NED", m.time_boot_ms, t.position_stamp_ms):
            t.position_stamp_ms, t.position_at_s = m.time_boot_ms, now_s
            t.state[:6] = m.x, m.y, m.z, m.vx, m.vy, m.vz

    def _attitude(self, m: Message, now_s: float) -> None:
        t = self.telemetry
        if self._is_news("ATTITUDE", m.time_boot_ms, t.attitude_stamp_ms):
            t.attitude_stamp_ms, t.attitude_at_s = m.time_boot_ms, now_s
            values = m.roll, m.pitch, m.rollspeed, m.pitchspeed, m.yawspeed
            rates = euler_rates(*values) if math.isfinite(sum(values)) else [math.nan] * 3
            t.state[6:] = m.roll, m.pitch, m.yaw, *rates

    def _is_news(self, name: str, stamp_ms: int, newest_ms: int) -> bool:
        """Duplicates and late arrivals are not, and must not make the state look fresh."""
        if newest_ms - _REBOOT_MS < stamp_ms <= newest_ms:
            return False
        self.telemetry.rebooted |= stamp_ms < newest_ms
        self.telemetry.counts[name] += 1
        return True

    def _is_in_order(self, name: str, stamp_us: int) -> bool:
        newest_us = self._stamps_us.get(name, -1)
        if newest_us - 1000 * _REBOOT_MS < stamp_us < newest_us:
            return False
        self._stamps_us[name] = stamp_us
        self.telemetry.counts[name] += 1
        return True

    def _heartbeat(self, m: Message, now_s: float) -> None:
        t = self.telemetry
        t.heartbeat_at_s, t.autopilot, t.vehicle_type = now_s, m.autopilot, m.type
        t.mode, t.armed = m.custom_mode, bool(m.base_mode & mav.MAV_MODE_FLAG_SAFETY_ARMED)

    def _landed(self, m: Message, now_s: float) -> None:
        self.telemetry.landed_state, self.telemetry.landed_at_s = m.landed_state, now_s
        self.telemetry.counts["EXTENDED_SYS_STATE"] += 1

    def _estimator(self, m: Message, now_s: float) -> None:
        if self._is_in_order("ESTIMATOR_STATUS", m.time_usec):
            self.telemetry.estimator_flags, self.telemetry.estimator_at_s = m.flags, now_s

    def _odometry(self, m: Message, now_s: float) -> None:
        if self._is_in_order("ODOMETRY", m.time_usec):
            self.telemetry.reset_counter = m.reset_counter

    def _health(self, m: Message, now_s: float) -> None:
        t, health = self.telemetry, m.onboard_control_sensors_health
        t.ready_to_arm = bool(health & mav.MAV_SYS_STATUS_PREARM_CHECK)
        t.unhealthy_sensors = m.onboard_control_sensors_present & ~health
        t.has_compass = bool(m.onboard_control_sensors_present & mav.MAV_SYS_STATUS_SENSOR_3D_MAG)
        t.battery_percent = m.battery_remaining if m.battery_remaining >= 0 else None
        t.counts["SYS_STATUS"] += 1

    def _timesync(self, m: Message, now_s: float) -> None:
        if m.tc1 and m.ts1 in self.pings:
            self.pings.remove(m.ts1)
            self.telemetry.round_trips_s.append(now_s - m.ts1 / 1e9)

    def _ack(self, m: Message, now_s: float) -> None:
        if (m.target_system, m.target_component) in (self._own, (0, 0)):
            self.telemetry.acks[m.command] = m.result

    def _text(self, m: Message, now_s: float) -> None:
        t, (last_id, last_chunk) = self.telemetry, self._last_text
        if m.id and m.id == last_id and t.texts:
            if m.chunk_seq > last_chunk:
                began_s, so_far = t.texts[-1]
                t.texts = (*t.texts[:-1], (began_s, (so_far + printable(m.text))[:400]))
                self._last_text = m.id, m.chunk_seq
            return
        self._last_text = m.id, m.chunk_seq
        t.texts = (*t.texts[-49:], (now_s, printable(m.text[:_TEXT_CHUNK])))

    def _parameter(self, frame: Frame) -> None:
        """PX4 sends an integer as its raw bytes in the float field."""
        m = frame.decode()
        layout = "<f" if m.param_type == mav.MAV_PARAM_TYPE_REAL32 else "<i"
        self.telemetry.parameters[m.param_id] = struct.unpack_from(
            layout, frame.payload.ljust(4, b"\0")
        )[0]
