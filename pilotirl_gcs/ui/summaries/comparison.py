"""Results side by side, in words."""

from ...analysis.compare import FALSE_ALARM_RATE, Comparison, Difference
from ...config.saved_result import Kind, Quantity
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
                f"If no pilots differed, the chance of finding any difference would be at most "
                f"{100 * FALSE_ALARM_RATE:g} % (Welch's test, with Holm's correction). Where none "
                "is found, the data may only be too few.",
                "quiet",
            )
        )
    blocks += _own_remarks(comparison)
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
    how = f"{high / low:.3g} times" if pair.quantity.axis and low else f"{high - low:.2g} above"
    return f"{quantity_title(pair.quantity)}: {higher}'s is {how} {lower}'s."


def _own_remarks(comparison: Comparison) -> list[Line]:
    """What each result said of itself, once for all that said it."""
    labels_by_remark: dict[str, list[str]] = {}
    for label, result in zip(comparison.labels, comparison.results, strict=True):
        failure = [f"no whole cost ({result.status}): {result.reason}"] if result.reason else []
        for remark in (*failure, *result.warnings):
            labels_by_remark.setdefault(remark, []).append(label)
    return [Line(f"{', '.join(labels)}: {text}") for text, labels in labels_by_remark.items()]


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
        ]
        for index, result in enumerate(comparison.results)
    ]
    return Grid(["#", "result", "file", "status", "estimator", "trials", "data"], rows)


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
