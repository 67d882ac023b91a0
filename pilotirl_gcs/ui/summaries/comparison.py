"""Results side by side, in words."""

from ...analysis.compare import Comparison, Difference
from ...analysis.contrasts import FALSE_ALARM_RATE, is_ratio
from .blocks import Block, Grid, Line, number
from .conditions import condition_blocks

_MOST_SPELT_OUT = 8


def comparison_blocks(comparison: Comparison) -> list[Block]:
    blocks = condition_blocks(comparison.by_condition) if comparison.by_condition else []
    warnings = [Line(f"Warning: {warning}", "warn") for warning in comparison.warnings]
    if comparison.individuals:
        blocks += [Line("One by one", "heading")] if blocks else []
        blocks += _individual_blocks(comparison)
    return [*blocks, *warnings, *_own_remarks(comparison)]


def _individual_blocks(comparison: Comparison) -> list[Block]:
    marked = [pair for pair in comparison.differences if pair.exceeds_uncertainty]
    blocks: list[Block] = [_headline(comparison, len(marked))]
    if len(marked) <= _MOST_SPELT_OUT:
        blocks += [Line(_spelt_out(comparison, pair), "lead") for pair in marked]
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
    return blocks


def _headline(comparison: Comparison, marked: int) -> Line:
    if not comparison.quantities:
        return Line("No result holds a cost.", "bad")
    if not comparison.differences:
        return Line("Nothing to test: no two results give the same quantity.", "warn")
    tested = len(comparison.differences)
    if not marked:
        return Line(f"These results do not differ by more than chance, in {tested} tests.", "good")
    return Line(f"These results differ by more than chance in {marked} of {tested} tests.", "good")


def _spelt_out(comparison: Comparison, pair: Difference) -> str:
    (low, lower), (high, higher) = sorted(
        (comparison.results[index].values[pair.quantity].estimate, comparison.labels[index])
        for index in (pair.first, pair.second)
    )
    by_factor = low > 0 and (is_ratio(pair.quantity) or pair.quantity.kind.endswith("_ratio"))
    how = f"{high / low:.3g} times" if by_factor else f"{high - low:.2g} above"
    return f"{pair.quantity.title}: {higher}'s is {how} {lower}'s."


def _own_remarks(comparison: Comparison) -> list[Line]:
    """What each result said of itself, once for all that said it."""
    labels_by_remark: dict[str, list[str]] = {}
    for label, saved in zip(comparison.labels, comparison.results, strict=True):
        result = saved.result
        failure = [f"no whole cost ({result.status}): {result.reason}"] if result.reason else []
        for remark in (*failure, *result.all_warnings()):
            labels_by_remark.setdefault(remark, []).append(label)
    return [Line(f"{', '.join(labels)}: {text}") for text, labels in labels_by_remark.items()]


def _results_table(comparison: Comparison) -> Grid:
    rows: list[list[str | Line]] = [
        [
            str(index + 1),
            comparison.labels[index],
            str(saved.path),
            Line(saved.result.status, "warn" if saved.result.reason else "plain"),
            saved.result.estimator,
            str(saved.result.trial_count),
            number(saved.result.duration_s, ".0f", "s"),
        ]
        for index, saved in enumerate(comparison.results)
        if index in comparison.individuals
    ]
    return Grid(["#", "result", "file", "status", "estimator", "trials", "data"], rows)


def _numbers(indices: list[int]) -> str:
    if len(indices) > _MOST_SPELT_OUT:
        return f"{len(indices)} others"
    return ", ".join(str(index + 1) for index in sorted(indices)) or "-"


def _values_table(comparison: Comparison) -> Grid:
    rows: list[list[str | Line]] = []
    for quantity in comparison.quantities:
        title = quantity.title
        for index in comparison.individuals:
            if value := comparison.results[index].values.get(quantity):
                rows.append(
                    [
                        title,
                        str(index + 1),
                        comparison.labels[index],
                        number(value.estimate),
                        " to ".join(map(number, value.interval or ())) or "-",
                        _numbers(comparison.differs_from(quantity, index)),
                    ]
                )
                title = ""
    return Grid(["quantity", "#", "result", "value", "95 %", "differs from #"], rows)
