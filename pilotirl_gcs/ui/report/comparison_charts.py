"""The figures of a comparison."""

from collections.abc import Iterator
from functools import partial
from typing import Any

from matplotlib.figure import Figure

from ...analysis.compare import Comparison
from ...results.result import Quantity
from .page import COLOURS, Chart, literal, plain_log_ticks

_GROUPS = (
    ("paper-cost", "The paper's cost", False),
    ("extended-cost", "The cost that also weighs accumulated error", True),
)
_PANELS_ACROSS = 3
_ROW_IN, _MARGIN_IN = 0.22, 0.9


def comparison_charts(comparison: Comparison) -> Iterator[Chart]:
    for name, title, extended in _GROUPS:
        if quantities := [each for each in comparison.quantities if each.is_extended == extended]:
            down = -(-len(quantities) // _PANELS_ACROSS)
            yield Chart(
                name,
                title,
                "Each estimate with its 95 % interval. A filled point differs from at least one "
                "other by more than the uncertainty. The table says from which.",
                partial(_panels, comparison, quantities, down),
                down * (_MARGIN_IN + _ROW_IN * len(comparison.results)),
            )


def _panels(comparison: Comparison, quantities: list[Quantity], down: int, figure: Figure) -> None:
    across = min(len(quantities), _PANELS_ACROSS)
    panels = list(figure.subplots(down, across, sharey=True, squeeze=False).flat)
    for panel, quantity in zip(panels, quantities, strict=False):
        _panel(comparison, quantity, panel)
    for unused in panels[len(quantities) :]:
        unused.remove()
    labels = [literal(label) for label in comparison.labels]
    panels[0].set(yticks=range(len(labels)), yticklabels=labels, ylim=(len(labels) - 0.5, -0.5))


def _panel(comparison: Comparison, quantity: Quantity, panel: Any) -> None:
    values = {
        i: r.values[quantity] for i, r in enumerate(comparison.results) if quantity in r.values
    }
    if quantity.axis and all(value.estimate > 0 for value in values.values()):
        panel.set_xscale("log")
    for index, value in values.items():
        if value.interval:
            panel.plot(value.interval, [index, index], color=COLOURS[0], lw=1.5)
        fill = COLOURS[0] if comparison.differs_from(quantity, index) else "white"
        panel.plot(value.estimate, index, "o", color=COLOURS[0], markerfacecolor=fill)
    panel.margins(x=0.1)
    if panel.get_xscale() == "log":
        plain_log_ticks(panel.xaxis)
    panel.set_xlabel(literal(quantity.title))
