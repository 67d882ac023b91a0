"""Which failsafe the simulated PX4 takes while it is meant to be in Offboard."""

import math

from ..config.simulation import Simulation
from ..link.dialect import FAILSAFE_ACTIONS, HOLD, LAND, POSITION, RETURN, TERMINATION

# The one action that is not a mode.
DISARM = -1

_MODES = {"Hold": HOLD, "Return": RETURN, "Land": LAND, "Terminate": TERMINATION, "Disarm": DISARM}
_STICK_MODES = ("Position", "Altitude", "Stabilized")
_MODES_WITHOUT_RC = (1, 4)
_EXCEPTS_OFFBOARD = 4
_DATA_LINK_TIMEOUT_S = 10.0


class Failsafes:
    def __init__(self, settings: Simulation) -> None:
        self._parameters = settings.px4_parameters()
        self._has_global_position = settings.global_position
        self._latched: str | None = None
        self.transmitter_on = settings.transmitter
        self.ground_station_at_s = -math.inf
        self.passing_fault_until_s = -math.inf
        """Until then PX4 lands for a cause of its own, and then it goes back to Offboard."""

    @property
    def has_sticks(self) -> bool:
        return self.transmitter_on and self._parameters["COM_RC_IN_MODE"] not in _MODES_WITHOUT_RC

    def lose_transmitter(self) -> None:
        """PX4 misses a transmitter only if it had one."""
        excepted = int(self._parameters["COM_RCL_EXCEPT"]) & _EXCEPTS_OFFBOARD
        if self.has_sticks and not excepted:
            self._latch("NAV_RCL_ACT")
        self.transmitter_on = False

    def clear(self) -> None:
        """A lost link's failsafe lasts until the mode is changed or the vehicle is disarmed."""
        self._latched = None

    def action(self, now_s: float, has_setpoints: bool, has_position: bool) -> int | None:
        """A mode, DISARM, or None to go on in Offboard."""
        if _DATA_LINK_TIMEOUT_S < now_s - self.ground_station_at_s < math.inf:
            self._latch("NAV_DLL_ACT")
        if self._latched:
            name = self._latched
        elif now_s < self.passing_fault_until_s:
            name = "Land"
        elif has_setpoints:
            return None
        else:
            name = self._setting("COM_OBL_RC_ACT")
        if name in _STICK_MODES:
            if self.has_sticks:
                return POSITION
            name = self._setting("NAV_RCL_ACT")
        if name in ("Hold", "Return") and not (has_position and self._has_global_position):
            return LAND
        return _MODES.get(name)

    def _setting(self, parameter: str) -> str:
        return FAILSAFE_ACTIONS[parameter].get(int(self._parameters[parameter]), "nothing")

    def _latch(self, parameter: str) -> None:
        if self._setting(parameter) != "nothing":
            self._latched = self._setting(parameter)
