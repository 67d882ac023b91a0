"""The arena from above, north up, with a height gauge beside it."""

import math

from rich.text import Text

from .view import View

_ARROWS = "↑↗→↘↓↙←↖"
_GAUGE_WIDTH = 3
_ON_TARGET = "bold green"


def arena_map(view: View, width: int, height: int) -> Text:
    cells = [[(" ", "")] * width for _ in range(height)]
    field = width - _GAUGE_WIDTH
    for row in cells:
        row[field + 1] = ("│", "dim")
        row[:field:2] = [("·", "bright_black")] * len(row[:field:2])

    def place(value: float, low: float, high: float, count: int) -> int:
        return min(max(int((value - low) / (high - low) * count), 0), count - 1)

    def mark(x: float, y: float, z: float, symbol: str, gauge: str, side: int, style: str) -> None:
        row = height - 1 - place(x, *view.arena.x, height)
        column = place(y, *view.arena.y, field)
        cells[row][column] = symbol, _ON_TARGET if cells[row][column][0] == "+" else style
        cells[place(z, *view.arena.z, height)][field + side] = gauge, style

    mark(view.target.x, view.target.y, view.target.z, "+", "+", 1, _ON_TARGET)
    x, y, z, yaw = view.pose.tolist()
    if math.isfinite(x + y + z + yaw):
        mark(x, y, z, _ARROWS[round(yaw / math.tau * 8) % 8], "<", 2, "bold cyan")
    return Text("\n").join(Text.assemble(*row) for row in cells)
