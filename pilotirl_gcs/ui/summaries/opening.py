"""A result's conclusion in plain words, with which its report opens."""

import math
from collections.abc import Iterator

from ...results.result import AxisResult, Result
from ...results.status import Status
from ...results.tables import measured_values
from .blocks import Block, Line, listed, number, sentence

_WHY_NONE = {
    Status.NOT_ENOUGH_DATA: "There is too little data to tell how this pilot steers",
    Status.POOR_FIT: "No cost describes how this pilot steers",
    Status.DIVERGED: "The learning ran away, and does not tell how this pilot steers",
}


def opening(result: Result) -> list[Block]:
    with_cost = [axis for axis in result.learned_axes if axis.ratio]
    if result.status != Status.CONVERGED:
        lacking = [axis.name for axis in result.learned_axes if not axis.ratio]
        where = f" on {listed(lacking)}" if with_cost else ""
        headline = Line(f"{_WHY_NONE[result.status]}{where}.", "bad")
    elif with_cost:
        headline = Line(_exchange(result, with_cost[0]), "good")
    else:
        headline = Line("The pilot's cost was learned. It has no single q/r for an axis.", "good")
    return [headline, *(Line(words, "lead") for words in _findings(result, with_cost))]


def _exchange(result: Result, axis: AxisResult) -> str:
    """q x² equals r u² where u = sqrt(q/r) x."""
    rate = math.sqrt(axis.ratio or 0)
    error, command = "an error of 1", f"a command of {_two_digits(rate)}"
    if result.model:
        unit = "°" if axis.name == "yaw" else " cm"
        error, command = f"being 10{unit} off", f"steering at {_two_digits(10 * rate)}{unit}/s"
    where = f"On {axis.name}, this" if len(result.axes) > 1 else "This"
    return f"{where} pilot steers as if {error} cost as much as {command}."


def _findings(result: Result, with_cost: list[AxisResult]) -> Iterator[str]:
    if result.reason:
        yield sentence(result.reason)
    if with_cost:
        yield f"Their q/r is {listed([_ratio(result, axis) for axis in with_cost])}."
    if reaction := result.reaction_time:
        display = result.display
        window_s = display.delay_s if display and display.pilot_delay_s is not None else 0.0
        own_s, low, high = (max(s - window_s, 0) for s in (reaction.estimate, *reaction.ends))
        span = f"{low:.2f} to {high:.2f} s"
        if high - low < own_s:
            yield f"Their reaction time is {own_s:.2f} s ({span})."
        else:
            yield f"The data show their reaction time only loosely: {span}."
    errors = [
        f"{_with_unit(result, quantity.axis, value.estimate)} on {quantity.axis}"
        for quantity, value in measured_values(result).items()
        if quantity.kind == "rms_error"
    ]
    if errors:
        yield f"They were typically off the target by {listed(errors)}."
    if scores := [axis.explained for axis in with_cost if axis.explained]:
        least = min(scores, key=lambda score: score.paper)
        where = ", on the axis where it does worst" if len(scores) > 1 else ""
        share, ceiling = (100 * max(score, 0) for score in (least.paper, least.any_linear))
        yield (
            f"The cost predicts {share:.0f} % of their motion{where}. No linear model could "
            f"predict much more than {ceiling:.0f} %."
        )
    if count := len(result.all_warnings()):
        warnings = "warning" if count == 1 else f"{count} warnings"
        yield f"Read the {warnings} below before you quote this."


def _ratio(result: Result, axis: AxisResult) -> str:
    words = f"{number(axis.ratio)} on {axis.name}"
    if result.is_exact or not axis.interval:
        return words
    return f"{words} (95 % interval {' to '.join(map(number, axis.interval))})"


def _with_unit(result: Result, axis: str | None, error: float) -> str:
    if not result.model:
        return _two_digits(error)
    return (
        f"{_two_digits(math.degrees(error))}°"
        if axis == "yaw"
        else f"{_two_digits(100 * error)} cm"
    )


def _two_digits(value: float) -> str:
    return f"{float(f'{value:.2g}'):g}"
