"""Telling the window's delay from the person's. A fit sees only their sum."""

from collections.abc import Iterable
from typing import Any

from ..learning.result import Result


def display_json(
    displays: Iterable[dict[str, float] | None], result: Result, is_person: bool
) -> dict[str, Any] | None:
    """Pools the flights' own measurements by their length. None where none had a window.

    A synthetic pilot never looks at the window, so nothing is taken off its delay.
    """
    measured = [display for display in displays if display]
    if not measured:
        return None
    seconds = sum(display["seconds"] for display in measured)
    delay_s, frames_per_s = (
        sum(display[key] * display["seconds"] for display in measured) / seconds
        for key in ("delay_s", "frames_per_s")
    )
    whole_s, own_s = result.reported_delay_s, None
    if is_person and whole_s is not None:
        own_s = max(whole_s - delay_s, 0.0)
    return {"delay_s": delay_s, "frames_per_s": frames_per_s, "pilot_delay_s": own_s}
