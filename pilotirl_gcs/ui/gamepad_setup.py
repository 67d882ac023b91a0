"""Seeing a gamepad's axes, and working out its mapping."""

from collections.abc import Callable

import numpy as np

from ..config.devices import Gamepad
from ..errors import InputError
from ..pilots.gamepad import Reading, check_mapping, deflections
from .summaries.blocks import Grid, Line

_MOVES = {
    "forward": ("fly forward", "fly backward"),
    "right": ("fly right", "fly left"),
    "down": ("descend", "climb"),
    "yaw": ("turn right", "turn left"),
}
_LEAST_TRAVEL = 0.3


def reading_grid(reading: Reading, mapping: Gamepad) -> Grid:
    rows: list[list[str | Line]] = [[f"axis {i}", _bar(v)] for i, v in enumerate(reading.axes)]
    pressed = [str(number) for number, is_on in enumerate(reading.buttons) if is_on]
    rows += [["pressed", " ".join(pressed) or "none"], ["", ""]]
    try:
        check_mapping(reading, mapping)
    except InputError as error:
        return Grid([], [*rows, ["mapping", Line(str(error), "warn")]])
    shaped = zip(_MOVES, deflections(reading, mapping), strict=True)
    rows += [[name, _bar(value)] for name, value in shaped]
    return Grid([], rows)


def calibrate(ask: Callable[[str], Reading]) -> str:
    """Lines for a config. `ask` has the user do something, and reads the device."""
    rest = ask("Centre both sticks and let go of every button")
    lines, used = ["pilot:", "  kind: gamepad", "  gamepad:"], set[int]()

    def moved_axis(reading: Reading, purpose: str) -> int:
        travel = np.abs(np.subtract(reading.axes, rest.axes))
        travel[list(used)] = 0
        if travel.max(initial=0) < _LEAST_TRAVEL:
            raise InputError(f"nothing moved for {purpose}. Hold it while you press Enter")
        used.add(axis := int(travel.argmax()))
        return axis

    for name, (positive, negative) in _MOVES.items():
        high = ask(f"Hold a stick fully over to {positive}")
        axis = moved_axis(high, name)
        low = ask(f"Hold it fully the other way, to {negative}")
        values = [reading.axes[axis] for reading in (low, rest, high)]
        if (values[1] - values[0]) * np.sign(values[2] - values[1]) < _LEAST_TRAVEL:
            raise InputError(f"axis {axis} did not move both ways. Start with the sticks centred")
        lines.append(f"    {name}: {{axis: {axis}, calibration: {[round(v, 3) for v in values]}}}")
    for name in ("dead_man", "land"):
        held = ask(
            f"Centre the sticks, and hold only the {name.replace('_', '-')} button or switch"
        )
        if pressed := np.flatnonzero(np.greater(held.buttons, rest.buttons)).tolist():
            lines.append(f"    {name}_button: {pressed[0]}")
            continue
        axis = moved_axis(held, name)
        if held.axes[axis] < rest.axes[axis]:
            raise InputError(f"the {name} switch must read positive when on. Reverse its channel")
        lines.append(f"    {name}_axis: {axis}")
    return "\n".join(lines)


def _bar(value: float) -> str:
    place = round((min(max(value, -1), 1) + 1) * 15)
    return f"{value:+.2f} [{'-' * place}o{'-' * (30 - place)}]"
