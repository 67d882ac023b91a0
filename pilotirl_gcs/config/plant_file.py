"""Plant files: which columns of a CSV file hold what, and the linear plant that they obey."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from ..errors import InputError
from ..model.lqr import is_detectable, is_stabilizable
from ..model.plant import Plant
from .text_files import read_yaml
from .validation import check_format, validate

PLANT_FORMAT = 1

_LISTS_OF_NAMES = ("states", "commands", "excitation", "targets", "weighted")


@dataclass(frozen=True, kw_only=True)
class PlantFile:
    """dX/dt = A X + B (U + excitation). Every text is the heading of a column."""

    format_version: int = PLANT_FORMAT
    time: str
    states: list[str]
    commands: list[str]
    excitation: list[str | None] | None = None
    """For each command, what was added to it, if anything."""
    targets: list[str | None] | None = None
    """For each command, where its weighted state should be, if not at zero."""
    weighted: list[str] | None = None
    """For each command, the state that its cost weighs."""
    A: list[list[float]]
    B: list[list[float]]

    def columns(self) -> list[str]:
        optional = [*(self.excitation or []), *(self.targets or [])]
        return [self.time, *self.states, *self.commands, *filter(None, optional)]

    def plant(self) -> Plant:
        weighted = tuple(map(self.states.index, self.weighted)) if self.weighted else None
        return Plant.of_matrices(np.array(self.A), np.array(self.B), tuple(self.commands), weighted)


def load_plant_file(path: Path) -> PlantFile:
    data = read_yaml(path)
    try:
        check_format(data, PLANT_FORMAT)
        plant_file = validate(PlantFile, _with_lists(data))
        _check_names(plant_file)
        _check_shapes(plant_file)
        _check_has_a_cost(plant_file.plant())
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    return plant_file


def _with_lists(data: dict[str, Any]) -> dict[str, Any]:
    """One name needs no brackets."""
    return {
        key: [value] if key in _LISTS_OF_NAMES and isinstance(value, str) else value
        for key, value in data.items()
    }


def _check_names(file: PlantFile) -> None:
    for key in ("states", "commands"):
        if not getattr(file, key):
            raise InputError(f"{key}: name at least one column")
    for key in ("excitation", "targets", "weighted"):
        names = getattr(file, key)
        if names and len(names) != len(file.commands):
            raise InputError(
                f"{key}: must have one entry for each command, which is {len(file.commands)}, "
                f"not {len(names)}"
            )
    for name in file.weighted or []:
        if name not in file.states:
            raise InputError(f"weighted: {name} is not one of the states: {', '.join(file.states)}")
    columns = file.columns()
    for name in columns:
        if columns.count(name) > 1:
            raise InputError(f"the column {name} is named twice. Each column has one role")


def _check_shapes(file: PlantFile) -> None:
    n, m = len(file.states), len(file.commands)
    for key, matrix, width, across in (("A", file.A, n, "state"), ("B", file.B, m, "command")):
        if len(matrix) != n or any(len(row) != width for row in matrix):
            raise InputError(
                f"{key}: must be {n} by {width}: a row for each state, and in each row a number "
                f"for each {across}. Write decimals with a point"
            )


def _check_has_a_cost(plant: Plant) -> None:
    if not is_stabilizable(plant.A, plant.B):
        raise InputError("B: no command reaches a state that drifts or grows, so check A and B")
    weighed = np.eye(len(plant.A))[list(plant.weighted)]
    if not is_detectable(plant.A, weighed.T @ weighed):
        raise InputError(
            "weighted: a state that drifts or grows does not show in those that are weighed, so "
            "no such cost would hold it. Weigh a position, not its velocity"
        )
