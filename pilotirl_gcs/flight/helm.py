"""The one place that setpoints leave from, and the rules for when they may not."""

from ..config.schema import Limits
from ..link.dialect import OFFBOARD, mode_name
from ..link.px4_link import Px4Link
from ..link.telemetry import NEVER
from .guidance import STILL, Setpoint, limited

# Feedback on a state older than this would be a stale command.
_FRESH_S = 0.2
_DEFAULT_OFFBOARD_TIMEOUT_S = 1.0


class HandedOver(Exception):
    """The vehicle is no longer ours to command."""


class Helm:
    def __init__(self, link: Px4Link, limits: Limits) -> None:
        self._link, self._limits = link, limits

    @property
    def sees(self) -> bool:
        return self._link.telemetry.state_age_s(self._link.now_s) <= _FRESH_S

    def send(self, setpoint: Setpoint | list[float]) -> None:
        """Falls silent for good once PX4 may have entered its failsafe unseen.

        A setpoint that arrived after that would pull the vehicle back into OFFBOARD.
        """
        link = self._link
        timeout_s = link.telemetry.parameters.get("COM_OF_LOSS_T", _DEFAULT_OFFBOARD_TIMEOUT_S)
        deaf_s = link.telemetry.state_age_s(link.now_s)
        if self.stalled_s() > 0.8 * timeout_s or deaf_s > max(0.8 * timeout_s, 1.5 * _FRESH_S):
            link.end_setpoints()
        link.send_setpoint(limited(setpoint, self._limits) if self.sees else STILL)

    def stalled_s(self) -> float:
        """How long this process has failed to send a setpoint."""
        link = self._link
        return 0.0 if link.setpoint_at_s == NEVER else link.now_s - link.setpoint_at_s

    def check_command(self, *also_ours: int) -> None:
        """Raise HandedOver if anyone or anything else has changed the mode, or disarmed."""
        t = self._link.telemetry
        if t.rebooted:
            raise HandedOver("the autopilot rebooted")
        if t.mode not in (OFFBOARD, *also_ours):
            raise HandedOver(f"a pilot or PX4's failsafe changed the mode to {mode_name(t.mode)}")
        if not t.armed:
            raise HandedOver("the vehicle was disarmed")
