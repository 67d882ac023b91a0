"""A person on a gamepad, or on an RC transmitter that shows up as one."""

import math
import os
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass

import numpy as np

from ..arrays import Array
from ..config.devices import Gamepad, Stick
from ..errors import InputError
from ..model.state import turned
from .base import CENTRED, Intent, Pilot

_SWITCH_ON = 0.5


@dataclass(frozen=True)
class Reading:
    axes: tuple[float, ...]
    buttons: tuple[bool, ...]


class Device:
    """One SDL joystick. On macOS it must be used from the main thread."""

    def __init__(self, index: int) -> None:
        os.environ.setdefault("PYGAME_HIDE_SUPPORT_PROMPT", "1")
        # This process has no window to have the focus, and the flight handles signals itself.
        os.environ["SDL_JOYSTICK_ALLOW_BACKGROUND_EVENTS"] = "1"
        os.environ["SDL_NO_SIGNAL_HANDLERS"] = "1"
        import pygame

        self._pygame = pygame
        try:
            with _no_video():
                pygame.display.init()
            pygame.joystick.init()
            self._joystick = pygame.joystick.Joystick(index)
        except pygame.error as error:
            raise InputError(
                f"no gamepad number {index} ({error}). Plug one in, or set pilot.gamepad.device"
            ) from None
        self.name = self._joystick.get_name()
        self._instance = self._joystick.get_instance_id()
        self._unplugged = False

    def read(self) -> Reading | None:
        """None once the device has been unplugged, even if it comes back."""
        for event in self._pygame.event.get():
            if event.type == self._pygame.JOYDEVICEREMOVED and event.instance_id == self._instance:
                self._unplugged = True
        if self._unplugged:
            return None
        stick = self._joystick
        return Reading(
            tuple(stick.get_axis(axis) for axis in range(stick.get_numaxes())),
            tuple(bool(stick.get_button(button)) for button in range(stick.get_numbuttons())),
        )


@contextmanager
def _no_video() -> Iterator[None]:
    """Only for a while: the pilot's window inherits this environment, and needs a real driver."""
    if "SDL_VIDEODRIVER" in os.environ:
        yield
        return
    os.environ["SDL_VIDEODRIVER"] = "dummy"
    try:
        yield
    finally:
        del os.environ["SDL_VIDEODRIVER"]


def deflections(reading: Reading, mapping: Gamepad) -> Array:
    """Forward, right, down and yaw, each in [-1, 1], after calibration, dead zone and expo."""
    travel = _travel(reading, mapping)
    live = np.sign(travel) * np.maximum(np.abs(travel) - mapping.dead_zone, 0)
    live /= 1 - mapping.dead_zone
    return np.asarray((1 - mapping.expo) * live + mapping.expo * live**3)


def check_mapping(reading: Reading, mapping: Gamepad) -> None:
    wanted = [(name, getattr(mapping, name).axis, "axes") for name in ("forward", "right", "down")]
    wanted.append(("yaw", mapping.yaw.axis, "axes"))
    for name in ("dead_man", "land"):
        axis, button = getattr(mapping, f"{name}_axis"), getattr(mapping, f"{name}_button")
        wanted.append(
            (f"{name}_button", button, "buttons")
            if axis is None
            else (f"{name}_axis", axis, "axes")
        )
    for key, number, kind in wanted:
        if number >= (count := len(getattr(reading, kind))):
            raise InputError(
                f"pilot.gamepad.{key}: the device has {count} {kind}, so there is no number "
                f"{number}. Run `pilotirl gamepad --calibrate`"
            )


class GamepadPilot(Pilot):
    def __init__(self, mapping: Gamepad) -> None:
        self._mapping = mapping
        self._device = Device(mapping.device)
        self._shaped: Array = np.zeros(4)
        self._flying = False
        if reading := self._device.read():
            check_mapping(reading, mapping)

    def intent(self) -> Intent:
        reading, mapping = self._device.read(), self._mapping
        if reading is None:
            return Intent.GONE
        if _is_on(reading, mapping.land_button, mapping.land_axis):
            return Intent.LAND
        self.sticks = np.array([reading.axes[stick.axis] for stick in mapping.sticks()])
        self._shaped = deflections(reading, mapping)
        # Control passes only with the sticks centred: a throttle left at the bottom would dive.
        centred = np.abs(_travel(reading, mapping)).max() <= max(mapping.dead_zone, CENTRED)
        held = _is_on(reading, mapping.dead_man_button, mapping.dead_man_axis)
        self._flying = held and (self._flying or centred)
        return Intent.FLY if self._flying else Intent.PAUSE

    def let_go(self) -> None:
        self._flying = False

    def command(self, state: Array, heading_rad: float) -> Array:
        sticks = self._shaped.copy()
        sticks[:2] /= max(1, math.hypot(sticks[0], sticks[1]))
        command = sticks * self._mapping.full_stick
        return turned(command, heading_rad) if self._mapping.frame == "body" else command


def _travel(reading: Reading, mapping: Gamepad) -> Array:
    return np.array([_calibrated(reading.axes[stick.axis], stick) for stick in mapping.sticks()])


def _calibrated(value: float, stick: Stick) -> float:
    low, centre, high = stick.calibration
    toward_high = (value - centre) / (high - centre)
    return min(toward_high, 1) if toward_high >= 0 else -min((value - centre) / (low - centre), 1)


def _is_on(reading: Reading, button: int, axis: int | None) -> bool:
    return reading.buttons[button] if axis is None else reading.axes[axis] > _SWITCH_ON
