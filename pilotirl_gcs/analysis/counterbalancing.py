"""The order in which each participant flies a protocol's conditions, kept in their folder."""

import json
import re
from collections import Counter
from contextlib import suppress
from dataclasses import asdict, dataclass
from pathlib import Path

from ..config.text_files import read_text
from ..config.validation import check_format, validate
from ..errors import InputError

PARTICIPANT_FILE = "participant.json"
PARTICIPANT_FORMAT = 1


@dataclass(frozen=True, kw_only=True)
class Participant:
    format_version: int = PARTICIPANT_FORMAT
    name: str
    is_person: bool
    conditions: tuple[str, ...]
    """As the protocol lists them."""
    order: tuple[str, ...]
    """As they are flown: one block of trials each."""

    def __post_init__(self) -> None:
        if not self.order or sorted(self.order) != sorted(set(self.conditions)):
            raise InputError("order must hold each of the conditions once")

    def as_text(self) -> str:
        return json.dumps(asdict(self), indent=2) + "\n"


def williams_orders(count: int) -> list[list[int]]:
    """Orders in which each condition takes each place, and follows each other, equally often.

    The first is 0, 1, n - 1, 2, n - 2, ..., and each next one adds 1 modulo n. An odd number of
    conditions also needs every order backwards (Williams, 1949).
    """
    first = [(place + 1) // 2 if place % 2 else -place // 2 for place in range(count)]
    orders = [[(condition + shift) % count for condition in first] for shift in range(count)]
    return orders + [order[::-1] for order in orders] if count % 2 and count > 1 else orders


def load_participant(folder: Path) -> Participant | None:
    """None for a folder in which no study of conditions was begun."""
    path = folder / PARTICIPANT_FILE
    if not path.is_file():
        return None
    text = read_text(path)
    try:
        data = json.loads(text)
        if not isinstance(data, dict):
            raise InputError("it must hold a mapping of keys to values")
        check_format(data, PARTICIPANT_FORMAT)
        return validate(Participant, data)
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path}: {error}. It holds the participant's order: restore it") from None


def participant_for(
    folder: Path, name: str | None, conditions: tuple[str, ...], is_person: bool
) -> Participant:
    """The one whose study is in this folder, or else a new one, who is not yet saved."""
    if known := load_participant(folder):
        if name and name.casefold() != known.name.casefold():
            raise InputError(f"{folder} holds the study of {known.name}. Give --out a new folder")
        if set(conditions) != set(known.conditions):
            raise InputError(f"{folder} was begun with other conditions. Give --out a new folder")
        return known
    if any(folder.glob("*.tlog")):
        raise InputError(f"{folder} holds a study with no conditions. Give --out a new folder")
    name = name or folder.resolve().name
    order = _least_used_order(conditions, _orders_beside(folder, is_person), name)
    return Participant(name=name, is_person=is_person, conditions=conditions, order=order)


def _orders_beside(folder: Path, is_person: bool) -> Counter[tuple[str, ...]]:
    """A rehearsal with synthetic participants uses up no person's order."""
    orders: Counter[tuple[str, ...]] = Counter()
    for path in folder.resolve().parent.glob(f"*/{PARTICIPANT_FILE}"):
        with suppress(InputError):
            if (other := load_participant(path.parent)) and other.is_person == is_person:
                orders[other.order] += 1
    return orders


def _least_used_order(
    conditions: tuple[str, ...], used: Counter[tuple[str, ...]], name: str
) -> tuple[str, ...]:
    """The number in a name such as P07 breaks a tie, which also balances separate computers."""
    orders = [tuple(conditions[i] for i in order) for order in williams_orders(len(conditions))]
    numbers = re.findall(r"[0-9]{1,9}", name)
    start = (int(numbers[-1]) - 1) % len(orders) if numbers else 0
    return min(orders[start:] + orders[:start], key=lambda order: used[order])
