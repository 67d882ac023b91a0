"""Reading a saved result back, for the numbers that can be compared."""

import json
import math
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal

from ..errors import InputError
from ..learning.result import RESULT_FORMAT
from .model_file import parse_model
from .text_files import read_text
from .validation import check_format

Kind = Literal[
    "cost_ratio",
    "velocity_ratio",
    "delay_s",
    "extended_cost_ratio",
    "extended_integral_ratio",
    "extended_delay_s",
]

_FIX = "Make one with `--save FILE` on `pilotirl learn`, `replay` or `fly`"


@dataclass(frozen=True)
class Quantity:
    kind: Kind
    axis: str | None = None
    """None for a delay, which all axes share."""


@dataclass(frozen=True)
class Value:
    estimate: float
    interval: tuple[float, float] | None
    """At 95 %. The upper end is infinite where the data set no bound."""


@dataclass(frozen=True)
class SavedResult:
    path: Path
    name: str | None
    status: str
    reason: str | None
    estimator: str
    trials: int
    duration_s: float
    values: dict[Quantity, Value]
    """Only those that the result gives."""
    degrees_of_freedom: float
    """Of the Student's t behind the intervals. Infinite for a normal distribution."""
    plant: Any
    """The aircraft's model, or else A and B."""
    file_hashes: frozenset[str]
    warnings: tuple[str, ...]


def read_saved_result(path: Path) -> SavedResult:
    with opened_result(path) as data:
        return _parsed(path, data)


@contextmanager
def opened_result(path: Path) -> Iterator[dict[str, Any]]:
    """Whatever is missing or malformed within the block is blamed on the file."""
    text = read_text(path)
    try:
        data = json.loads(text)
        check_format(data, RESULT_FORMAT)
        # A study's JSON holds its pooled result.
        yield data if "status" in data else data["pilot"]
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    except json.JSONDecodeError as error:
        raise InputError(f"{path}, line {error.lineno}: not JSON ({error.msg}). {_FIX}") from None
    except (ValueError, LookupError, TypeError, AttributeError, ArithmeticError, RecursionError):
        raise InputError(f"{path} is not a saved result. {_FIX}") from None


def _parsed(path: Path, data: dict[str, Any]) -> SavedResult:
    """The first release saved no `source`, `trials`, `plant` or `extended`."""
    source = data.get("source") or {}
    return SavedResult(
        path=path,
        name=str(source["name"]) if source.get("name") else None,
        status=str(data["status"]),
        reason=str(data["reason"]) if data.get("reason") else None,
        estimator=str(data["estimator"]),
        trials=len(data.get("trials") or source.get("files") or ()) or 1,
        duration_s=float(data["duration_s"]),
        values=_values(data),
        degrees_of_freedom=float(data.get("interval_dof") or math.inf),
        plant=parse_model(data["model"]) if data["model"] else [data["plant"][key] for key in "AB"],
        file_hashes=frozenset(file["sha256"] for file in source.get("files", ()) if file["sha256"]),
        warnings=tuple(map(str, data.get("warnings", ()))),
    )


def _values(data: dict[str, Any]) -> dict[Quantity, Value]:
    values: dict[Quantity, Value] = {}

    def add(quantity: Quantity, estimate: float | None, interval: list[Any] | None) -> None:
        if estimate is not None:
            values[quantity] = _value(estimate, interval)

    for axis, ratio in data["cost_ratios"].items():
        add(Quantity("cost_ratio", axis), ratio, data["cost_ratio_intervals"][axis])
    if not values:
        # A delay that comes with no cost is not one to quote.
        return values
    for axis, found in data["axes"].items():
        add(Quantity("velocity_ratio", axis), found["velocity_ratio"], found["velocity_interval"])
    add(Quantity("delay_s"), data["delay_s"], data["delay_interval_s"])
    if extended := data.get("extended"):
        for axis, ratio in extended["cost_ratios"].items():
            interval = extended.get("cost_ratio_intervals", {}).get(axis)
            add(Quantity("extended_cost_ratio", axis), ratio, interval)
        for axis, ratio in extended["integral_ratios"].items():
            interval = extended.get("integral_ratio_intervals", {}).get(axis)
            add(Quantity("extended_integral_ratio", axis), ratio, interval)
        add(Quantity("extended_delay_s"), extended["delay_s"], extended.get("delay_interval_s"))
    return values


def _value(estimate: float, interval: list[Any] | None) -> Value:
    low, high = interval or (estimate, estimate)
    low, high = max(float(low or 0), 0.0), math.inf if high is None else float(high)
    if not (0 <= estimate < math.inf and low <= high):
        raise ValueError("a weight or a delay is never negative")
    return Value(float(estimate), (low, high) if interval else None)
