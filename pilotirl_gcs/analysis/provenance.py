"""Where a result came from, so that it can be traced and made again."""

import hashlib
from collections.abc import Iterable
from dataclasses import asdict
from pathlib import Path
from typing import Any

from .. import __version__
from ..config.schema import Config
from ..learning.task import Task
from .replay import Replay, ReplayOptions


def source(
    command: str, files: Iterable[Path], settings: dict[str, Any], pilot_name: str | None
) -> dict[str, Any]:
    """A result's `source`. It holds no date, so the same run gives the same file."""
    return {
        "name": pilot_name,
        "command": command,
        "pilotirl": __version__,
        "files": [_described(path) for path in files],
        "settings": settings,
    }


def flight_settings(config: Config) -> dict[str, Any]:
    """What decides the result, once the samples are given."""
    return _task_settings(config.learning_task())


def replay_settings(replay: Replay, options: ReplayOptions) -> dict[str, Any]:
    """Those that were in force, whether the flight or a flag set them."""
    window = {"start_s": options.window.start_s, "end_s": options.window.end_s}
    return _task_settings(replay.task) | window


def _task_settings(task: Task) -> dict[str, Any]:
    return {
        "estimator": task.estimator,
        "likelihood": asdict(task.likelihood),
        "observer": asdict(task.observer),
    }


def _described(path: Path) -> dict[str, str | None]:
    """The path as it was given, and a hash that still finds the file after it is moved."""
    try:
        with path.open("rb") as file:
            digest = hashlib.file_digest(file, "sha256").hexdigest()
    except OSError:
        digest = None
    return {"path": str(path), "sha256": digest}
