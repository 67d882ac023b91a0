"""What a command leaves behind: its summary, its JSON and its files."""

import json
import math
import os
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path
from typing import Any

import click

from ..config.text_files import read_text
from ..errors import InputError
from ..results.json_writer import json_text
from ..ui.summaries.blocks import Block, Line
from ..ui.summaries.terminal import make_console, show

_KEPT_KINDS = (".tlog", ".ulg")


class Output:
    """With --json, stdout carries the JSON alone."""

    def __init__(self, as_json: bool) -> None:
        self._as_json = as_json
        self.console = make_console(stderr=as_json)

    def finish(self, blocks: Iterable[Block], data: dict[str, Any], *, succeeded: bool) -> None:
        # The terminal may have closed in flight. The exit status still tells.
        with suppress(OSError):
            if self._as_json:
                click.echo(json_text(data), nl=False)
            show(self.console, blocks)
        if not succeeded:
            raise SystemExit(1)


def check_outputs(*paths: Path | None, inputs: Iterable[Path | None] = ()) -> None:
    """Before any work is done. An older export may be replaced; a flight or an input never."""
    taken = {path.resolve() for path in inputs if path}
    for path in filter(None, paths):
        if path.resolve() in taken:
            raise InputError(f"{path} is already in use by this command. Pick another name")
        taken.add(path.resolve())
        if path.suffix.lower() in _KEPT_KINDS or _is_binary(path):
            raise InputError(
                f"{path} could be a flight, which is never overwritten. Pick another name"
            )
        nearest = next(place for place in path.resolve().parents if place.exists())
        if not (nearest.is_dir() and os.access(nearest, os.W_OK)):
            raise InputError(f"cannot write {path}: {nearest} is not a writable folder")


def write_file(path: Path, text: str) -> Line:
    """Whole or not at all. It gives the summary's line for it."""
    draft = path.with_name(f".{path.name}.{os.getpid()}")
    try:
        if path.exists() and not path.is_file():
            path.write_text(text, encoding="utf-8")  # A pipe or a device is not replaced.
        else:
            path.parent.mkdir(parents=True, exist_ok=True)
            draft.write_text(text, encoding="utf-8")
            draft.replace(path)
    except OSError as error:
        with suppress(OSError):
            draft.unlink()
        raise InputError(f"cannot write {path}: {error.strerror}. Pick another place") from None
    return Line(f"Wrote {path}")


def save_result(path: Path, result: dict[str, Any]) -> Line:
    """Writes the result, unless that would put one with no cost in place of one that has."""
    if _axes_with_cost(result) < _axes_with_cost(_saved_before(path)):
        return Line(f"Kept {path} as it was: it holds a cost, and this run gave none.", "warn")
    return write_file(path, json_text(result))


def _saved_before(path: Path) -> dict[str, Any]:
    with suppress(InputError, ValueError, RecursionError):
        if path.is_file() and isinstance(saved := json.loads(read_text(path)), dict):
            return saved
    return {}


def _axes_with_cost(result: dict[str, Any]) -> float:
    """A whole cost outranks any number of single axes."""
    if isinstance(conditions := result.get("conditions"), list):
        return sum(_axes_with_cost(each) for each in conditions if isinstance(each, dict))
    ratios = result.get("cost_ratios")
    if result.get("status") == "converged":
        return math.inf
    return sum(ratio is not None for ratio in ratios.values()) if isinstance(ratios, dict) else 0


def _is_binary(path: Path) -> bool:
    with suppress(OSError):
        if path.is_file():
            with path.open("rb") as file:
                return b"\0" in file.read(4096)
    return False
