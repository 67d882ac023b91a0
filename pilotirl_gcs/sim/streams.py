"""The simulated autopilot's telemetry streams, and their rates."""

import math
from collections.abc import Callable

from ..link.dialect import mav
from ..link.framing import Encoder
from .airframes import Floats
from .commander import Commander
from .estimator import Estimator

# PX4's Normal mode, which a flight controller's TELEM1 port starts in; and each frame's size.
_DEFAULTS = {
    mav.MAVLINK_MSG_ID_ATTITUDE: (15.0, 40),
    mav.MAVLINK_MSG_ID_LOCAL_POSITION_NED: (1.0, 40),
    mav.MAVLINK_MSG_ID_EXTENDED_SYS_STATE: (1.0, 14),
    mav.MAVLINK_MSG_ID_SYS_STATUS: (1.0, 43),
    mav.MAVLINK_MSG_ID_ESTIMATOR_STATUS: (0.5, 54),
    mav.MAVLINK_MSG_ID_ODOMETRY: (0.0, 245),
}
_FASTEST_HZ = 200.0
_SLOWEST_SHARE = 0.05
# Gyro, accelerometer, barometer and a position source. Like a Kakute H7, it has no compass.
_SENSORS = 0x2B


class Streams:
    def __init__(
        self,
        commander: Commander,
        estimator: Estimator,
        encoder: Encoder,
        now_s: float,
        budget: float | None,
    ) -> None:
        self._encode, self._pack = encoder.encode, encoder.pack
        self._commander, self._estimator, self._booted_s = commander, estimator, now_s
        self._budget_bytes_per_s = budget
        self._rates_hz = {number: rate for number, (rate, _) in _DEFAULTS.items()}
        self._due_s = dict.fromkeys([mav.MAVLINK_MSG_ID_HEARTBEAT, *_DEFAULTS], now_s)
        self.next_s = now_s
        self.battery_percent = 90

    def set_interval(self, number: int, interval_us: float) -> bool:
        """Accepted whether or not the link can carry it, as by PX4."""
        if number not in _DEFAULTS:
            return False
        asked_hz = min(1e6 / interval_us, _FASTEST_HZ) if interval_us else _DEFAULTS[number][0]
        self._rates_hz[number] = max(asked_hz, 0)
        self._due_s[number] = self.next_s
        return True

    def due(self, now_s: float, truth: Floats) -> list[bytes]:
        estimate = self._estimator.read(truth, now_s)
        frames = []
        for number, due_s in self._due_s.items():
            if due_s <= now_s + 1e-9:
                period_s = self._period_s(number)
                self._due_s[number] = max(due_s + period_s, now_s)
                if period_s < math.inf:
                    frames.append(_BUILDERS[number](self, now_s, estimate))
        self.next_s = min(self._due_s.values()) - 1e-9
        return frames

    def boot_us(self, now_s: float) -> int:
        return round((now_s - self._booted_s) * 1e6)

    def _period_s(self, number: int) -> float:
        """All streams but the heartbeat shrink by one factor to fit the budget."""
        if number == mav.MAVLINK_MSG_ID_HEARTBEAT:
            return 1.0
        rate_hz = self._rates_hz[number]
        if rate_hz and self._budget_bytes_per_s:
            wanted = sum(rate * _DEFAULTS[n][1] for n, rate in self._rates_hz.items())
            rate_hz *= min(max(self._budget_bytes_per_s / wanted, _SLOWEST_SHARE), 1)
        return 1 / rate_hz if rate_hz else math.inf

    def _heartbeat(self, now_s: float, estimate: Floats) -> bytes:
        armed = self._commander.armed
        heartbeat = mav.MAVLink_heartbeat_message(
            mav.MAV_TYPE_QUADROTOR,
            mav.MAV_AUTOPILOT_PX4,
            mav.MAV_MODE_FLAG_CUSTOM_MODE_ENABLED | mav.MAV_MODE_FLAG_SAFETY_ARMED * armed,
            self._commander.mode,
            mav.MAV_STATE_ACTIVE if armed else mav.MAV_STATE_STANDBY,
            3,
        )
        return self._encode(heartbeat)

    def _attitude(self, now_s: float, estimate: Floats) -> bytes:
        return self._pack(mav.MAVLink_attitude_message, self.boot_us(now_s) // 1000, *estimate[6:])

    def _position(self, now_s: float, estimate: Floats) -> bytes:
        return self._pack(
            mav.MAVLink_local_position_ned_message, self.boot_us(now_s) // 1000, *estimate[:6]
        )

    def _landed(self, now_s: float, estimate: Floats) -> bytes:
        in_air, on_ground = mav.MAV_LANDED_STATE_IN_AIR, mav.MAV_LANDED_STATE_ON_GROUND
        return self._pack(
            mav.MAVLink_extended_sys_state_message,
            0,
            in_air if self._commander.in_air else on_ground,
        )

    def _health(self, now_s: float, estimate: Floats) -> bytes:
        health = _SENSORS | mav.MAV_SYS_STATUS_PREARM_CHECK * self._commander.ready_to_arm
        battery = 16000, -1, self.battery_percent
        status = mav.MAVLink_sys_status_message(_SENSORS, _SENSORS, health, 200, *battery, *[0] * 6)
        return self._encode(status)

    def _estimator_status(self, now_s: float, estimate: Floats) -> bytes:
        flags = self._estimator.flags(now_s)
        return self._pack(
            mav.MAVLink_estimator_status_message, self.boot_us(now_s), *[0.05] * 8, flags
        )

    def _odometry(self, now_s: float, estimate: Floats) -> bytes:
        (sr, cr), (sp, cp), (sy, cy) = ((math.sin(a / 2), math.cos(a / 2)) for a in estimate[6:9])
        quaternion = [
            cr * cp * cy + sr * sp * sy,
            sr * cp * cy - cr * sp * sy,
            cr * sp * cy + sr * cp * sy,
            cr * cp * sy - sr * sp * cy,
        ]
        motion = *estimate[:3], *quaternion, *estimate[3:6], *estimate[9:], *[math.nan] * 42
        frame = mav.MAV_FRAME_LOCAL_NED
        rest = frame, frame, self._estimator.reset_counter, mav.MAV_ESTIMATOR_TYPE_AUTOPILOT, 0
        return self._pack(mav.MAVLink_odometry_message, self.boot_us(now_s), *motion, *rest)


_BUILDERS: dict[int, Callable[[Streams, float, Floats], bytes]] = {
    mav.MAVLINK_MSG_ID_HEARTBEAT: Streams._heartbeat,
    mav.MAVLINK_MSG_ID_ATTITUDE: Streams._attitude,
    mav.MAVLINK_MSG_ID_LOCAL_POSITION_NED: Streams._position,
    mav.MAVLINK_MSG_ID_EXTENDED_SYS_STATE: Streams._landed,
    mav.MAVLINK_MSG_ID_SYS_STATUS: Streams._health,
    mav.MAVLINK_MSG_ID_ESTIMATOR_STATUS: Streams._estimator_status,
    mav.MAVLINK_MSG_ID_ODOMETRY: Streams._odometry,
}
