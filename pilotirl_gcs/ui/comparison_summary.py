"""Results side by side, in words."""

from ..analysis.compare import FALSE_ALARM_RATE, Comparison, Difference
from ..config.saved_result import Kind, Quantity
from .blocks import Block, Grid, Line, number

_TITLES: dict[Kind, str] = {
    "cost_ratio": "q/r",
    "velocity_ratio": "q_velocity/r",
    "delay_s": "delay (s)",
    "extended_cost_ratio": "extended q/r",
    "extended_integral_ratio": "extended q_integral/r",
    "extended_delay_s": "extended delay (s)",
}
_MOST_SPELT_OUT = 8


def quantity_title(quantity: Quantity) -> str:
    title = _TITLES[quantity.kind]
    return f"{title}, {quantity.axis}" if quantity.axis else title


def comparison_blocks(comparison: Comparison) -> list[Block]:
    marked = [pair for pair in comparison.differences if pair.exceeds_uncertainty]
    blocks: list[Block] = [_headline(comparison, len(marked))]
    if len(marked) <= _MOST_SPELT_OUT:
        blocks += [Line(_spelt_out(comparison, pair)) for pair in marked]
    blocks.append(_results_table(comparison))
    if comparison.quantities:
        blocks.append(_values_table(comparison))
    if comparison.differences:
        blocks.append(
            Line(
                f"If no pilots differed, there would be a {100 * FALSE_ALARM_RATE:g} % chance of "
                "any mark in the whole table (Welch's test, with Holm's correction). No mark does "
                "not show that two pilots are alike.",
                "quiet",
            )
        )
    for label, result in zip(comparison.labels, comparison.results, strict=True):
        if result.reason:
            blocks.append(
                Line(f"{label}: no whole cost ({result.status}): {result.reason}", "warn")
            )
    return blocks + [Line(f"Warning: {warning}", "warn") for warning in comparison.warnings]


def _headline(comparison: Comparison, marked: int) -> Line:
    if not comparison.quantities:
        return Line("No result holds a cost.", "bad")
    if not comparison.differences:
        return Line("Nothing to test: no two results give the same quantity.", "warn")
    verb = "exceeds" if marked <= 1 else "exceed"
    tested = len(comparison.differences)
    return Line(f"{marked or 'None'} of {tested} differences {verb} the uncertainty.", "good")


def _spelt_out(comparison: Comparison, pair: Difference) -> str:
    (low, lower), (high, higher) = sorted(
        (comparison.results[index].values[pair.quantity].estimate, comparison.labels[index])
        for index in (pair.first, pair.second)
    )
    how = f"{high / low:.3g} times" if pair.quantity.axis and low else f"{high - low:.2g} more than"
    return f"{quantity_title(pair.quantity)}: {higher} has {how} that of {lower}."


def _results_table(comparison: Comparison) -> Grid:
    rows: list[list[str | Line]] = [
        [
            str(index + 1),
            comparison.labels[index],
            str(result.path),
            Line(result.status, "warn" if result.reason else "plain"),
            result.estimator,
            str(result.trials),
            number(result.duration_s, ".0f", "s"),
            str(len(result.warnings) or "-"),
        ]
        for index, result in enumerate(comparison.results)
    ]
    return Grid(["#", "result", "file", "status", "estimator", "trials", "data", "warnings"], rows)


def _values_table(comparison: Comparison) -> Grid:
    rows: list[list[str | Line]] = []
    for quantity in comparison.quantities:
        title = quantity_title(quantity)
        for index, result in enumerate(comparison.results):
            if value := result.values.get(quantity):
                others = comparison.differs_from(quantity, index)
                rows.append(
                    [
                        title,
                        str(index + 1),
                        comparison.labels[index],
                        number(value.estimate),
                        " to ".join(map(number, value.interval or ())) or "-",
                        ", ".join(str(other + 1) for other in sorted(others)) or "-",
                    ]
                )
                title = ""
    return Grid(["quantity", "#", "result", "value", "95 %", "differs from #"], rows)
