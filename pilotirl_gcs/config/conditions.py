"""A protocol's conditions, each of which changes a few keys of the config that lists it."""

from typing import Any

from ..errors import InputError

# One sitting has one link, one window and one plan of trials.
_SHARED_KEYS = ("format_version", "link", "seed", "protocol", "condition", "window.fullscreen")


def with_condition(data: dict[str, Any], changes: dict[str, Any]) -> dict[str, Any]:
    """A config's keys with one condition's changes, and with no list of conditions left."""
    changed = _merged(data, {"protocol": {"conditions": None}})
    del changed["protocol"]["conditions"]
    before = {key: _at(changed, key) for key in _SHARED_KEYS}
    changed = _merged(changed, changes)
    for key, value in before.items():
        if _at(changed, key) != value:
            raise InputError(f"{key} must be the same in every condition. Set it outside them")
    return changed


def _merged(data: dict[str, Any], changes: dict[str, Any]) -> dict[str, Any]:
    """A section is changed key by key. `sim.airframe: px4` is short for `sim: {airframe: px4}`."""
    merged = dict(data)
    for dotted, change in changes.items():
        key, _, rest = dotted.partition(".")
        value = {rest: change} if rest else change
        if isinstance(value, dict):
            section = merged.get(key)
            value = _merged(section if isinstance(section, dict) else {}, value)
        merged[key] = value
    return merged


def _at(data: Any, dotted: str) -> Any:
    for key in dotted.split("."):
        data = data.get(key) if isinstance(data, dict) else None
    return data
