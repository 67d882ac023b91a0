"""Conditions compared, in words."""

from ...analysis.conditions import ConditionComparison
from ...analysis.contrasts import FALSE_ALARM_RATE, FEWEST_PARTICIPANTS, Contrast, Mean, is_ratio
from ...results.result import Quantity
from .blocks import Block, Grid, Line, number

_LEAST_P_SHOWN = 0.001


def condition_blocks(study: ConditionComparison) -> list[Block]:
    found = [contrast for contrast in study.contrasts if contrast.exceeds_uncertainty]
    blocks: list[Block] = [_headline(study, len(found))]
    blocks += [Line(_spelt_out(study, contrast), "lead") for contrast in found]
    if study.family:
        blocks += [Line("Each condition's mean, with its 95 % interval:")]
        blocks.append(_means_table(study, study.family))
    for pair in study.pairings:
        own = [c for c in study.contrasts if (c.first, c.second) == (pair.first, pair.second)]
        if own:
            how = "paired" if pair.paired else "unpaired"
            blocks += [Line(f"From {pair.first} to {pair.second}, {how}:"), _tests_table(own)]
    if study.contrasts:
        note = (
            "If the conditions did not differ, the chance of finding any difference would be at "
            f"most {100 * FALSE_ALARM_RATE:g} %. Finding none does not show that they are alike: "
            "the interval says how large a change may have been missed."
        )
        blocks.append(Line(note, "quiet"))
    return blocks


def other_means_blocks(study: ConditionComparison) -> list[Block]:
    others = [quantity for quantity in study.observations if quantity not in study.family]
    others.sort(key=lambda quantity: (quantity.kind, quantity.axis or ""))
    if not others:
        return []
    note = "These were not tested. Each is a mean with its 95 % interval:"
    return [Line("Other quantities", "heading"), Line(note), _means_table(study, others)]


def _headline(study: ConditionComparison, found: int) -> Line:
    if not study.pairings:
        return Line("All are of one condition, so there is none to compare it with.", "warn")
    if all(pair.count < FEWEST_PARTICIPANTS for pair in study.pairings):
        return Line("There are too few participants to say whether the conditions differ.", "bad")
    if not study.contrasts:
        return Line("Nothing to test: too few results give a quantity that varies.", "bad")
    people = len({name for names in study.participants.values() for name in names})
    tests = f"{len(study.contrasts)} tests on {people} participants"
    if not found:
        return Line(f"No difference between the conditions was found, in {tests}.", "good")
    return Line(f"The conditions differ, in {found} of {tests}.", "good")


def _spelt_out(study: ConditionComparison, contrast: Contrast) -> str:
    quantity = contrast.quantity
    change, low, high = (_change(quantity, each) for each in (contrast.effect, *contrast.interval))
    ways = ("longer", "shorter") if quantity.kind.endswith("_s") else ("higher", "lower")
    name = quantity.title.replace(" (s)", "").replace(", ", " on ")
    caveat = "" if study.is_comparable(contrast) else " The plant differs, and may be the cause."
    return (
        f"The {name} is {change[1:]} {ways[change.startswith('-')]} in {contrast.second} than in "
        f"{contrast.first} (95 % interval {low} to {high}).{caveat}"
    )


def _change(quantity: Quantity, effect: float) -> str:
    if is_ratio(quantity):
        percent = 100 * (effect - 1)
        return f"{percent:+.{0 if abs(percent) >= 10 else 1}f} %"
    return f"{1000 * effect:+.0f} ms" if quantity.kind.endswith("_s") else f"{effect:+.2g}"


def _means_table(study: ConditionComparison, quantities: list[Quantity]) -> Grid:
    means = {(mean.quantity, mean.condition): mean for mean in study.means}
    rows: list[list[str | Line]] = [
        [
            quantity.title,
            *(
                _mean(means.get((quantity, c)), len(names))
                for c, names in study.participants.items()
            ),
        ]
        for quantity in quantities
    ]
    headings = [f"{condition} (n = {len(n)})" for condition, n in study.participants.items()]
    return Grid(["quantity", *headings], rows)


def _mean(mean: Mean | None, participants: int) -> str:
    if mean is None:
        return "-"
    layout = ".3f" if mean.quantity.kind.endswith("_s") else ".3g"
    ends = [number(end, layout) for end in mean.interval or ()]
    span = f" ({' to '.join(ends)})" if ends else ""
    fewer = f", n = {mean.participants}" if mean.participants < participants else ""
    return number(mean.value, layout) + span + fewer


def _tests_table(contrasts: list[Contrast]) -> Grid:
    rows: list[list[str | Line]] = [
        [
            each.quantity.title.replace(" (s)", ""),
            _change(each.quantity, each.effect),
            " to ".join(_change(each.quantity, end) for end in each.interval),
            number(each.effect_size, ".2f"),
            f"{each.t:.3g} ({each.degrees_of_freedom:.3g})",
            _p(each.p_value),
            Line(_p(each.adjusted_p_value), "good" if each.exceeds_uncertainty else "plain"),
        ]
        for each in contrasts
    ]
    return Grid(["quantity", "change", "95 %", "effect size", "t (df)", "p", "adjusted p"], rows)


def _p(value: float) -> str:
    return f"< {_LEAST_P_SHOWN}" if value < _LEAST_P_SHOWN else f"{value:.3f}"
