"""From a parsed file to a dataclass, or to one message that names the key."""

import json
from dataclasses import fields, is_dataclass
from difflib import get_close_matches
from typing import Any, TypeVar, get_args

from pydantic import ConfigDict, TypeAdapter, ValidationError

from ..errors import InputError
from ..model.state import Pose

T = TypeVar("T")

_RULES = ConfigDict(extra="forbid", allow_inf_nan=False, strict=True)
_PLAIN_WORDS = {
    "Input should": "must",
    "String should": "must",
    "a valid array": "a list, as in [1, 2]",
    "a valid integer": "a whole number",
    "a valid number": "a number",
    "a valid boolean": "true or false",
    "a valid string": "text",
    "an object": "a mapping of keys to values",
}


def validate(kind: type[T], data: dict[str, Any], prefix: str = "") -> T:
    try:
        # Through JSON, strict mode takes a list for a tuple but no text or boolean for a number.
        text = json.dumps([_tidy(kind, data, prefix)], default=str)
    except ValueError as error:
        raise error if isinstance(error, InputError) else InputError(str(error)) from None
    try:
        # A dataclass takes its rules from whatever holds it, hence the list.
        validated: T = TypeAdapter(list[kind], config=_RULES).validate_json(text)[0]  # type: ignore[valid-type]
    except ValidationError as error:
        raise InputError(_explain(error.errors()[0], prefix)) from None
    return validated


def check_format(data: dict[str, Any], newest: int) -> None:
    version = data.get("format_version", newest)
    if type(version) is not int or version < 1:
        raise InputError(f"format_version: must be a whole number from 1, not {version!r}")
    if version > newest:
        raise InputError(
            f"format_version: {version} is newer than this release reads. Upgrade pilotirl"
        )


def _tidy(kind: Any, data: Any, prefix: str) -> Any:
    """Name a misspelt key, let an empty section mean its defaults, and take a pose as a list."""
    if kind is Pose and isinstance(data, list) and len(data) == 4:
        return dict(zip(vars(Pose()), data, strict=True))
    if not isinstance(data, dict):
        return data
    types = {field.name: field.type for field in fields(kind)}
    tidied = {}
    for key, value in data.items():
        if key not in types:
            close = get_close_matches(key, types, n=1)
            fix = f"Did you mean {prefix}{close[0]}?" if close else f"Known: {', '.join(types)}"
            raise InputError(f"{prefix}{key}: unknown key. {fix}")
        options = types[key], *get_args(types[key])
        section = next((t for t in options if isinstance(t, type) and is_dataclass(t)), None)
        if section is None:
            tidied[key] = value
        elif value is not None:
            tidied[key] = _tidy(section, value, f"{prefix}{key}.")
    return tidied


def _explain(error: Any, prefix: str) -> str:
    path = [part for part in error["loc"][1:] if isinstance(part, str)]
    key = (prefix + ".".join(path)).rstrip(".")
    last = error["loc"][-1]
    if error["type"] == "value_error":
        return f"{key}: {error['ctx']['error']}"
    if error["type"] == "too_long":
        return f"{key}: must have {error['ctx']['max_length']} entries"
    if error["type"] == "missing":
        return f"{key}: " + ("has too few entries" if isinstance(last, int) else "is needed")
    message = error["msg"]
    for jargon, words in _PLAIN_WORDS.items():
        message = message.replace(jargon, words)
    entry = f" entry {last + 1}" if isinstance(last, int) and path else ""
    return f"{key}:{entry} {message}, not {json.dumps(error['input'])[:60]}"
