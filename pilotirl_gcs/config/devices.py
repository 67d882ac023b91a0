"""The config of what a person flies with: a gamepad, the mouse and the keyboard."""

from dataclasses import dataclass
from typing import Annotated, Literal

from annotated_types import Ge, Le

from ..errors import InputError
from ..model.bounds import Fraction, Positive

FourPositive = tuple[Positive, Positive, Positive, Positive]
Index = Annotated[int, Ge(0), Le(255)]
Travel = Annotated[float, Ge(-1), Le(1)]


@dataclass(frozen=True, kw_only=True)
class Stick:
    """One axis of a device: what it reads at full negative command, at rest, at full positive."""

    axis: Index
    calibration: tuple[Travel, Travel, Travel] = (-1.0, 0.0, 1.0)

    def __post_init__(self) -> None:
        low, centre, high = self.calibration
        if (centre - low) * (high - centre) <= 0:
            raise InputError("the middle value of calibration must lie between the other two")


@dataclass(frozen=True, kw_only=True)
class Gamepad:
    """Mode 2 on an Xbox-style pad, whose sticks read negative when pushed up."""

    device: Index = 0
    frame: Literal["body", "local"] = "body"
    forward: Stick = Stick(axis=4, calibration=(1.0, 0.0, -1.0))
    right: Stick = Stick(axis=3)
    down: Stick = Stick(axis=1)
    yaw: Stick = Stick(axis=0)
    dead_zone: Annotated[float, Ge(0), Le(0.9)] = 0.05
    expo: Fraction = 0.3
    full_stick: FourPositive = (1.0, 1.0, 0.7, 1.0)
    dead_man_button: Index = 4
    dead_man_axis: Index | None = None
    land_button: Index = 1
    land_axis: Index | None = None

    def __post_init__(self) -> None:
        axes = [stick.axis for stick in self.sticks()]
        axes += [axis for axis in (self.dead_man_axis, self.land_axis) if axis is not None]
        if len(set(axes)) < len(axes) or self.dead_man_button == self.land_button:
            raise InputError("each stick, switch and button needs a number of its own")

    def sticks(self) -> tuple[Stick, ...]:
        return self.forward, self.right, self.down, self.yaw


@dataclass(frozen=True, kw_only=True)
class Mouse:
    full_stick: FourPositive = (1.0, 1.0, 0.7, 1.0)


@dataclass(frozen=True, kw_only=True)
class Keyboard:
    full_stick: FourPositive = (0.7, 0.7, 0.6, 0.7)
