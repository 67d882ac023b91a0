"""One row of preflight's table."""

from dataclasses import dataclass
from typing import Literal

Level = Literal["pass", "warn", "fail"]


@dataclass(frozen=True)
class Check:
    name: str
    level: Level
    detail: str
    fix: str = ""


def graded(
    name: str, detail: str, fix: str, *, fail: object = False, warn: object = False
) -> Check:
    level: Level = "fail" if fail else "warn" if warn else "pass"
    return Check(name, level, detail, fix if level != "pass" else "")
