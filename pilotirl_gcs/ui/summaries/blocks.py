"""Summaries as plain blocks, so that the terminal and a report say the same words."""

import math
from dataclasses import dataclass
from typing import Literal

Tone = Literal["plain", "good", "warn", "bad", "quiet", "lead", "heading"]
"""A `lead` line is part of a report's opening, after its first line."""


@dataclass(frozen=True)
class Line:
    text: str
    tone: Tone = "plain"


@dataclass(frozen=True)
class Grid:
    """A table. With no headings it is a list of labelled values."""

    headings: list[str]
    rows: list[list[str | Line]]


Block = Line | Grid


def number(value: float | None, layout: str = ".3g", unit: str = "") -> str:
    if value is None or math.isnan(value):
        return "-"
    return f"{value:{layout}} {unit}".rstrip()


def sentence(text: str) -> str:
    return text[:1].upper() + text[1:] + ("" if text.endswith((".", "?")) else ".")


def listed(words: list[str]) -> str:
    """As in "a, b and c"."""
    return " and ".join(filter(None, [", ".join(words[:-1]), *words[-1:]]))
