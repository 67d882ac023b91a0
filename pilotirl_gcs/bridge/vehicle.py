"""The little that the bridge needs to know of the vehicle."""

import math
from collections import deque
from collections.abc import Hashable
from statistics import median

from ..link.dialect import Message, mav
from ..link.framing import Frame
from .mocap.source import Vector

# Long enough to ride out a blackout. After it, nothing that the bridge sends arrives anyway.
_ARMED_MEMORY_S = 10.0
_REBOOT_MS = 3000
_ROUND_TRIPS_KEPT = 25


class Vehicle:
    """One autopilot at one address. `boots` counts the restarts that were seen."""

    def __init__(self, sender: Hashable, system: int, component: int) -> None:
        self.sender, self.system, self.component = sender, system, component
        self.heard_at_s = self.attitude_at_s = -math.inf
        self.angles: Vector = (0.0, 0.0, 0.0)
        self.rate_rad_s = 0.0
        self.boots = 0
        self._round_trips_s: deque[float] = deque(maxlen=_ROUND_TRIPS_KEPT)
        self._pings: deque[int] = deque(maxlen=_ROUND_TRIPS_KEPT)
        self._was_armed = False
        self._stamp_ms = 0

    @property
    def host(self) -> str | None:
        """None on a serial port or a TCP connection."""
        return self.sender[0] if isinstance(self.sender, tuple) else None

    @property
    def round_trip_s(self) -> float | None:
        return median(self._round_trips_s) if self._round_trips_s else None

    def is_armed(self, now_s: float) -> bool:
        return self._was_armed and now_s - self.heard_at_s < _ARMED_MEMORY_S

    def ping(self, now_s: float) -> Message:
        self._pings.append(round(now_s * 1e9))
        return mav.MAVLink_timesync_message(0, self._pings[-1])

    def take(self, frame: Frame, now_s: float) -> None:
        if frame.message_id == mav.MAVLINK_MSG_ID_HEARTBEAT:
            self._was_armed = bool(frame.decode().base_mode & mav.MAV_MODE_FLAG_SAFETY_ARMED)
        elif frame.message_id == mav.MAVLINK_MSG_ID_TIMESYNC:
            m = frame.decode()
            if m.tc1 and m.ts1 in self._pings:
                self._round_trips_s.append(now_s - m.ts1 / 1e9)
        elif frame.message_id == mav.MAVLINK_MSG_ID_ATTITUDE:
            m = frame.decode()
            if m.time_boot_ms < self._stamp_ms - _REBOOT_MS:
                self.boots += 1
            self._stamp_ms = m.time_boot_ms
            rate_rad_s = math.hypot(m.rollspeed, m.pitchspeed, m.yawspeed)
            if math.isfinite(m.roll + m.pitch + rate_rad_s):
                self.angles, self.rate_rad_s = (m.roll, m.pitch, m.yaw), rate_rad_s
                self.attitude_at_s = now_s
