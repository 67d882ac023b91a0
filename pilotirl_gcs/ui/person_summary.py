"""A person's result, in words that need no control theory."""

from typing import Any

from .blocks import Block, Line

_SMOOTH_FRAMES_PER_S = 50


def display_blocks(display: dict[str, Any] | None) -> list[Block]:
    if not display:
        return []
    rate = display["frames_per_s"]
    words = f"The window's own delay was {display['delay_s']:.3f} s, at {rate:.0f} frames a second"
    if display["pilot_delay_s"] is not None:
        words += f", which leaves {display['pilot_delay_s']:.2f} s of the delay as the pilot's"
    blocks: list[Block] = [Line(f"{words}.")]
    if rate < _SMOOTH_FRAMES_PER_S:
        blocks.append(Line("Warning: the picture was not smooth. Close other programs.", "warn"))
    return blocks
