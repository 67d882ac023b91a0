"""The live dashboard. It fits 80 by 24, and grows with the terminal."""

import math

import numpy as np
from rich.console import Group, RenderableType
from rich.layout import Layout
from rich.panel import Panel
from rich.table import Table
from rich.text import Text
from uniplot import plot_to_string

from ..model.lqr import gain_errors
from ..model.state import AXES, POSE, POSE_UNITS
from ..text import printable
from .arena_map import arena_map
from .blocks import number
from .view import View

_TABLE_WIDTH, _TABLE_HEIGHT = 52, 10
_PLOT_LABEL_WIDTH = 10
_MOST_PLOTTED = 120


def dashboard(view: View, width: int, height: int) -> Layout:
    """With no true pilot there is no gain error, and the map that a person flies by grows."""
    messages = min(max(height // 8, 3), 8)
    room = height - 2 - messages
    upper = max(room // 2 + 1, _TABLE_HEIGHT) if view.truth else _TABLE_HEIGHT
    lower, map_height = room - upper, upper if view.truth else max(room, upper)
    # A character is about twice as tall as wide.
    map_width = max(min(width - _TABLE_WIDTH, round(2.4 * map_height) + 4), 12)
    arena = _panel(arena_map(view, map_width - 2, map_height - 2), "north up | height")
    pilot = _panel(Group(_axes_table(view), Text(), *_learning(view)), "pilot")

    points = view.trace[:: 1 + len(view.trace) // _MOST_PLOTTED]
    times, plot_width = [p.time_s for p in points], width // 2 if view.truth else width - map_width
    residual = _log_plot("residual", times, [p.residual for p in points], plot_width, lower)
    if view.truth:
        values = gain_errors([p.raw.K for p in points], view.truth.K)
        errors = _log_plot("gain error", times, values, plot_width, lower)
        body = _split(
            "column", _split("row", arena, pilot, map_width), _split("row", residual, errors), upper
        )
    else:
        body = _split("row", arena, _split("column", pilot, residual, upper), map_width)

    texts = [
        _one_line(text, "yellow" * text.startswith("pilotirl")) for text in view.texts[-messages:]
    ]
    header = Group(_header(view, width), _one_line(view.link, "dim"))
    return _split("column", header, _split("column", body, Group(*texts), max(room, 1)), 2)


def progress_line(view: View) -> str:
    """The dashboard for a pipe."""
    x, y, z, _ = view.pose
    line = (
        f"{view.trial_s:5.0f}/{view.duration_s:g} s  {view.phase}: at ({x:.2f}, {y:.2f}, {z:.2f}) m"
    )
    if view.result and view.sample:
        ratios = " ".join(number(axis.ratio) for axis in view.result.axes)
        line += f", {view.result.status}, q/r {ratios}"
    return line


def _split(
    way: str, first: RenderableType, second: RenderableType, first_size: int | None = None
) -> Layout:
    layout = Layout()
    layout.split(Layout(first, size=first_size), Layout(second), splitter=way)
    return layout


def _one_line(text: str, style: str = "") -> Text:
    return Text(printable(text), style, no_wrap=True, overflow="ellipsis")


def _panel(content: RenderableType, title: str) -> Panel:
    return Panel(content, title=Text(title), title_align="left", padding=0, border_style="dim")


def _header(view: View, width: int) -> Text:
    header = _one_line("")
    header.append(f" {view.phase} ", "bold reverse")
    header.append(f" {printable(view.vehicle)}  {view.trial_s:.0f}/{view.duration_s:.0f} s ")
    room = max(width - header.cell_len, 0)
    done = round(room * min(view.trial_s / max(view.duration_s, 1e-9), 1))
    return header.append("━" * done, "cyan").append("─" * (room - done), "dim")


def _axes_table(view: View) -> Table:
    table = Table(box=None, expand=True, padding=(0, 1, 0, 0), header_style="dim")
    table.add_column("")
    for heading in ("now", "target", "command", "excite", "q/r"):
        table.add_column(heading, justify="right", no_wrap=True)
    sample, target = view.sample, view.target.as_array()
    for i, name in enumerate(AXES):
        commands = (sample.command[i], sample.excitation[i]) if sample else (None, None)
        values = (number(value, "+.2f") for value in (view.pose[i], target[i], *commands))
        table.add_row(f"{name} {POSE_UNITS[i]}", *values, _ratio(view, i))
    return table


def _ratio(view: View, axis: int) -> Text:
    """Until an axis is trusted, the raw weights' ratio stands in, dimmed and marked."""
    if view.result and (ratio := view.result.axes[axis].ratio):
        return Text(f"{ratio:.4g}", "bold green")
    if not view.trace:
        return Text("-")
    raw = view.trace[-1].raw
    q, r = float(raw.Q[POSE[axis], POSE[axis]]), float(raw.R[axis, axis])
    return Text(f"{q / r:.2g}?" if r else "-", "dim")


def _learning(view: View) -> list[Text]:
    if not view.result:
        return [_one_line("no samples yet", "dim")]
    result, observer = view.result, view.result.observer
    data = observer.informativity
    conditions = _one_line(f"stack {observer.stack_fill}/{view.stack_size}")
    for name, met in (
        ("states", data.states_span),
        ("products", data.products_span),
        ("range", data.in_range),
    ):
        conditions.append(f"  {name} {'yes' if met else 'no'}", "green" if met else "yellow")
    delay = f", delay {result.delay_s:.2f} s" if result.delay_s else ""
    style = "bold green" if result.cost else "yellow"
    return [conditions, _one_line(f"{result.estimator}: {result.status}{delay}", style)]


def _log_plot(name: str, times: list[float], values: list[float], width: int, height: int) -> Group:
    shown = [(t, math.log10(v)) for t, v in zip(times, values, strict=False) if 0 < v < math.inf]
    title = _one_line(f" log10 {name}" + (f", now {values[-1]:.1e}" if shown else ": none"), "dim")
    if len(shown) < 2 or height < 6 or width < 30:
        return Group(title)
    xs, ys = np.array(shown).T
    plot = plot_to_string(
        ys,
        xs,
        lines=True,
        width=width - _PLOT_LABEL_WIDTH,
        height=height - 4,
        color=["cyan"],
        character_set="braille",
        x_gridlines=[],
        y_gridlines=[],
        x_unit=" s",
        y_min=math.floor(ys.min()) - 0.5,
        y_max=math.ceil(ys.max()) + 0.5,
    )
    return Group(title, Text.from_ansi(plot, no_wrap=True, overflow="crop"))
