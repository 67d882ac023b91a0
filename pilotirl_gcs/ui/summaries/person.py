"""A person's result, in words that need no control theory."""

import math

from ...pilot_model.cost import ERROR
from ...results.result import AxisResult, Display, Result
from .blocks import Block, Line

_SMOOTH_FRAMES_PER_S = 50
_MOTIONS = {"x": "Forward and back", "y": "Left and right", "z": "Up and down", "yaw": "Turning"}
# An error that is easy to picture, in centimetres or in degrees.
_EXAMPLE_ERROR = 10
_WIDE_RANGE = 3


def plain_words(result: Result) -> list[str]:
    """q x² equals r u² where u = sqrt(q/r) x, which makes each ratio a rate of exchange."""
    lines = [_exchange(axis) for axis in result.learned_axes]
    if not any(axis.ratio for axis in result.learned_axes):
        return [*lines, "More trials may settle it. Try to fly each one in the same way."]
    lines.append("A higher speed means a pilot who works harder to stay close. Neither is better.")
    if result.extended_delay:
        lines.append("An error that lasts also counts for more than one that passes.")
    return [*lines, *_reaction_time(result)]


def _reaction_time(result: Result) -> list[str]:
    if not result.reaction_time:
        return []
    display = result.display
    window_s = display.delay_s if display and display.pilot_delay_s is not None else 0.0
    own = result.reaction_time.mapped(lambda delay_s: max(delay_s - window_s, 0.0))
    words = f"Reaction time: {own.estimate:.2f} s ({own.ends[0]:.2f} to {own.ends[1]:.2f})"
    return [
        f"{words}, not counting the window's own {window_s:.2f} s." if window_s else f"{words}."
    ]


def _exchange(axis: AxisResult) -> str:
    ratio = axis.reported.ratios[ERROR] if axis.reported else None
    if not (ratio and ratio.interval):
        return f"{_MOTIONS[axis.name]}: these trials do not show a cost."
    unit = "°" if axis.name == "yaw" else " cm"
    speed, low, high = (_EXAMPLE_ERROR * math.sqrt(r) for r in (ratio.estimate, *ratio.interval))
    # Enough to tell the ends apart.
    digits = 1 if high - low >= _WIDE_RANGE / 10 else 2
    if high - low >= _WIDE_RANGE and low >= _EXAMPLE_ERROR:
        digits = 0
    return (
        f"{_MOTIONS[axis.name]}: being {_EXAMPLE_ERROR}{unit} off costs as much as steering at "
        f"{speed:.{digits}f}{unit}/s ({low:.{digits}f} to {high:.{digits}f})."
    )


def display_blocks(display: Display | None) -> list[Block]:
    if not display:
        return []
    rate = display.frames_per_s
    words = f"The window's own delay was {display.delay_s:.3f} s, at {rate:.0f} frames a second"
    if display.pilot_delay_s is not None:
        words += f", which leaves {display.pilot_delay_s:.2f} s of the delay as the pilot's"
    blocks: list[Block] = [Line(f"{words}.")]
    if rate < _SMOOTH_FRAMES_PER_S:
        blocks.append(Line("Warning: the picture was not smooth. Close other programs.", "warn"))
    return blocks
