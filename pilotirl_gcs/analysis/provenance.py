"""What a command adds to a result: where it came from, and what its window measured."""

import hashlib
from collections.abc import Iterable
from dataclasses import asdict
from pathlib import Path
from typing import Any

from .. import __version__
from ..learning.settings import Task
from ..results.result import Display, Result, Source, SourceFile


def source(
    command: str, files: Iterable[Path], settings: dict[str, Any], pilot_name: str | None
) -> Source:
    return Source(pilot_name, command, __version__, tuple(map(_hashed, files)), settings)


def task_settings(task: Task) -> dict[str, Any]:
    """What decides a flight's result, once the samples are given."""
    return {
        "estimator": task.estimator,
        "likelihood": asdict(task.likelihood),
        "observer": asdict(task.observer),
    }


def pooled_display(
    displays: Iterable[dict[str, float] | None], result: Result, is_person: bool
) -> Display | None:
    """Pools the flights' own measurements by their length. None where none had a window."""
    measured = [display for display in displays if display]
    if not measured:
        return None
    seconds = sum(display["seconds"] for display in measured)
    delay_s, frames_per_s = (
        sum(display[key] * display["seconds"] for display in measured) / seconds
        for key in ("delay_s", "frames_per_s")
    )
    own_s = None
    if is_person and result.reaction_time:
        own_s = max(result.reaction_time.estimate - delay_s, 0.0)
    ranges_m = {display["range_m"] for display in measured}
    return Display(delay_s, frames_per_s, own_s, ranges_m.pop() if len(ranges_m) == 1 else None)


def _hashed(path: Path) -> SourceFile:
    try:
        with path.open("rb") as file:
            return SourceFile(str(path), hashlib.file_digest(file, "sha256").hexdigest())
    except OSError:
        return SourceFile(str(path), None)
