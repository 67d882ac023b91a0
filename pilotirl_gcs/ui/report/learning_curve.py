"""The learning curve: the plain measures, trial by trial."""

from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from ...model.state import AXES, POSE_UNITS, RATE_UNITS
from ...results.result import Result
from .page import COLOURS, Chart, literal

_COLUMNS = (("rms_error", "rms error", POSE_UNITS), ("rms_command", "rms command", RATE_UNITS))


def learning_curve(groups: dict[str, list[Result]]) -> Iterator[Chart]:
    """A line for each group of results, such as a condition's. No chart without several trials."""
    curved = [result for group in groups.values() for result in group if len(result.measures) > 1]
    axes = list(dict.fromkeys(axis.name for result in curved for axis in result.learned_axes))
    if not axes:
        return
    caption = (
        "The rms error and command in each trial, in the order flown. An error that still falls "
        "at the end means a pilot who is still learning, and whose cost may not have settled."
    )
    if len(curved) > len(groups):
        caption += " A faint line is one participant, and a bold one their geometric mean."
    has_units = all(result.model for result in curved)
    draw = partial(_draw, groups, axes, has_units)
    yield Chart("learning-curve", "The learning curve", caption, draw, 0.9 + 1.5 * len(axes))


def _draw(
    groups: dict[str, list[Result]], axes: list[str], has_units: bool, figure: Figure
) -> None:
    panels = figure.subplots(len(axes), len(_COLUMNS), sharex=True, squeeze=False)
    lines = {}
    for axis, row in zip(axes, panels, strict=True):
        for (kind, words, units), panel in zip(_COLUMNS, row, strict=True):
            for place, (label, results) in enumerate(groups.items()):
                curves = [curve for result in results if (curve := _curve(result, axis, kind))]
                if curves:
                    lines[literal(label)] = _plot(panel, curves, COLOURS[place % len(COLOURS)])
            unit = f" ({units[AXES.index(axis)]})" if has_units else ""
            panel.set(ylabel=f"{literal(axis)}: {words}{unit}")
            panel.set_ylim(0, 1.1 * panel.get_ylim()[1])
            panel.margins(x=0.05)
    for panel in panels[-1]:
        panel.set_xlabel("trial")
        panel.xaxis.set_major_locator(MaxNLocator(10, integer=True))
    if len(groups) > 1:
        figure.legend(list(lines.values()), list(lines), loc="outside upper left", ncols=4)


def _curve(result: Result, axis: str, kind: str) -> list[float]:
    places = [place for place in result.learned if result.axes[place].name == axis]
    return [getattr(trial, kind)[place] for place in places for trial in result.measures]


def _plot(panel: Any, curves: list[list[float]], colour: str) -> Any:
    table = np.full((max(map(len, curves)), len(curves)), np.nan)
    for column, curve in enumerate(curves):
        table[: len(curve), column] = curve
    numbers = np.arange(1, len(table) + 1)
    if len(curves) > 1:
        panel.plot(numbers, table, color=colour, alpha=0.25, lw=0.7)
    mean = np.exp(np.nanmean(np.log(table + np.finfo(float).tiny), axis=1))
    return panel.plot(numbers, mean, "o-", color=colour, lw=1.8, ms=4)[0]
