"""What a flight needs of a pilot."""

from abc import ABC, abstractmethod
from enum import Enum, auto

from ..arrays import Array


class Intent(Enum):
    FLY = auto()
    PAUSE = auto()
    LAND = auto()
    GONE = auto()


class Pilot(ABC):
    def intent(self) -> Intent:
        """Asked once a setpoint period, from before take-off until the landing begins."""
        return Intent.FLY

    @abstractmethod
    def command(self, state: Array, heading_rad: float) -> Array:
        """U for this period. State, heading and U are all in the task frame."""
