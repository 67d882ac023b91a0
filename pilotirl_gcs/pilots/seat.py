"""What a flight needs of the pilot's window, which `ui.window` provides."""

from dataclasses import dataclass
from typing import Protocol


@dataclass(frozen=True)
class Controls:
    """The mouse and the keyboard. While the window lacks the focus, nothing is pressed."""

    pointer_right: float = 0.0
    pointer_up: float = 0.0
    """From the middle of the view, as shares of the way to its edge."""
    keys: tuple[int, ...] = (0, 0, 0, 0)
    """Forward, right, down and yaw, each -1, 0 or 1."""
    dead_man: bool = False


class Seat(Protocol):
    @property
    def controls(self) -> Controls: ...

    @property
    def leaving(self) -> bool:
        """The pilot pressed Esc or closed the window. It stays true."""

    @property
    def trouble(self) -> str | None:
        """Why the pilot cannot see the vehicle as it is now, if they cannot."""

    def listen(self) -> None:
        """Bring the above up to date. It never waits."""
