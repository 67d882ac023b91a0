"""What a flight needs of a pilot."""

from abc import ABC, abstractmethod
from enum import Enum, auto

from ..arrays import Array

# A real stick never rests at exactly zero, so this share of its travel counts as centred.
CENTRED = 0.05


class Intent(Enum):
    FLY = auto()
    PAUSE = auto()
    LAND = auto()
    GONE = auto()


class Pilot(ABC):
    sticks: Array | None = None
    """Forward, right, down and yaw as `intent` last read them, before any shaping."""
    trouble: str | None = None
    """Why the pilot cannot fly, where that is not by their own choice."""

    def intent(self) -> Intent:
        """Asked once a setpoint period, from before take-off until the landing begins."""
        return Intent.FLY

    def let_go(self) -> None:  # noqa: B027
        """Control was taken away, and passes again only as it did at first."""

    @abstractmethod
    def command(self, state: Array, heading_rad: float) -> Array:
        """U for this period. State, heading and U are all in the task frame."""
