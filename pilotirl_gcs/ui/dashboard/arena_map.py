"""The arena from above, north up, with a height gauge beside it."""

import math

from rich.text import Text

from .view import View

_ARROWS = "↑↗→↘↓↙←↖"
_GAUGE_WIDTH = 3
_ON_TARGET = "bold green"


def arena_map(view: View, width: int, height: int) -> Text:
    field = width - _GAUGE_WIDTH
    empty_row = ("· " * field)[:field] + " │ "
    marks: dict[tuple[int, int], tuple[str, str]] = {}

    def place(value: float, low: float, high: float, count: int) -> int:
        return min(max(int((value - low) / (high - low) * count), 0), count - 1)

    def mark(x: float, y: float, z: float, symbol: str, gauge: str, side: int, style: str) -> None:
        cell = height - 1 - place(x, *view.arena.x, height), place(y, *view.arena.y, field)
        marks[cell] = symbol, _ON_TARGET if cell in marks else style
        marks[place(z, *view.arena.z, height), field + side] = gauge, style

    mark(view.target.x, view.target.y, view.target.z, "+", "+", 1, _ON_TARGET)
    x, y, z, yaw = view.pose.tolist()
    if math.isfinite(x + y + z + yaw):
        mark(x, y, z, _ARROWS[round(yaw / math.tau * 8) % 8], "<", 2, "bold cyan")

    # Only the marks get a style of their own: one for each cell is slow on a large terminal.
    rows = [list(empty_row) for _ in range(height)]
    for (row, column), (symbol, _) in marks.items():
        rows[row][column] = symbol
    text = Text("\n".join(map("".join, rows)), "bright_black", no_wrap=True, overflow="crop")
    for (row, column), (_, style) in marks.items():
        at = row * (width + 1) + column
        text.stylize(style, at, at + 1)
    return text
