"""Trials from CSV files: anyone's, as a plant file describes them, or our own export."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from ...arrays import Array, Indices
from ...config.plant_file import PlantFile
from ...errors import InputError
from ...learning.trial import Trial
from ...model.state import AXES, POSE_UNITS, RATE_NAMES, RATE_UNITS
from .csv_table import read_table

# A reaction delay cannot be seen at such steps. The usual cause is a time in milliseconds.
_LONGEST_USUAL_STEP_S = 0.9
_FEWEST_ROWS = 2
# A spike lies this many times further out than a neighbour, and than most of its column.
_SPIKE_FACTOR, _USUAL_SHARE = 20, 0.95


def _named(layout: str, names: tuple[str, ...], units: tuple[str, ...]) -> list[str]:
    pairs = zip(names, units, strict=True)
    return [f"{layout.format(name)}_{unit.replace('/', '_')}" for name, unit in pairs]


# The headings of a table of samples, as `replay --csv` writes it.
SAMPLE_COLUMNS = [
    "time_s",
    *_named("{}_error", AXES[:3], POSE_UNITS[:3]),
    *_named("{}", RATE_NAMES[:3], RATE_UNITS[:3]),
    *_named("{}", ("roll", "pitch", "yaw_error"), ("rad",) * 3),
    *_named("{}_rate", ("roll", "pitch", "yaw"), ("rad/s",) * 3),
    *_named("command_{}", RATE_NAMES, RATE_UNITS),
    *_named("excitation_{}", RATE_NAMES, RATE_UNITS),
    *_named("target_{}", AXES, POSE_UNITS),
]


@dataclass(frozen=True)
class Samples:
    table: Array
    """A column for each name. Every value is finite, and time increases."""
    warnings: list[str]


def read_samples(path: Path, names: Sequence[str]) -> Samples:
    """The first name is that of the time. Rows that are left out become gaps, with a warning."""
    table = read_table(path, names)
    values, lines, warnings = table.values, table.lines, []
    for name, column in zip(names, values.T, strict=True):
        if np.isnan(column).all():
            raise InputError(
                f"{path}: the column {name} holds no numbers. Fill it, or name another"
            )

    incomplete = np.isnan(values).any(axis=1)
    repeated = np.append(False, (values[1:] == values[:-1]).all(axis=1))
    for left_out, why in ((incomplete, "a missing value"), (repeated, "the last row's values")):
        if left_out.any():
            warnings.append(
                f"left out {left_out.sum()} of {len(lines)} rows, for having {why} "
                f"(the first is line {lines[left_out][0]})"
            )
    kept = ~(incomplete | repeated)
    values, lines = values[kept], lines[kept]
    if len(values) < _FEWEST_ROWS:
        raise InputError(f"{path}: under two rows are complete. A row needs {', '.join(names)}")

    _check_time(path, names[0], values[:, 0], lines)
    for name, column in zip(names[1:], values.T[1:], strict=True):
        if len(spikes := _spikes(column)):
            warnings.append(
                f"line {lines[spikes[0]]}: {name} leaps to {column[spikes[0]]:.6g} and back. If "
                "that marks a lost sample, empty the cell"
            )
    return Samples(values, warnings)


def _check_time(path: Path, name: str, time_s: Array, lines: Indices) -> None:
    steps = np.diff(time_s)
    if (steps <= 0).any():
        row = int(np.argmax(steps <= 0))
        raise InputError(
            f"{path}, line {lines[row + 1]}: {name} goes from {time_s[row]:.15g} to "
            f"{time_s[row + 1]:.15g}, but must increase. Keep one trial to a file, in order of "
            "time, and save enough decimals"
        )
    if np.median(steps) > _LONGEST_USUAL_STEP_S:
        raise InputError(
            f"{path}, line {lines[1]}: {name} advances by {np.median(steps):.4g} a row, which "
            "is too coarse for seconds. If it counts milliseconds or frames, convert it to seconds"
        )


def _spikes(column: Array) -> Indices:
    """The rows that lie far outside their column, as a logger's 9999 for a lost sample does."""
    distance = np.abs(column - np.median(column))
    usual = np.quantile(distance, _USUAL_SHARE)
    neighbour = np.minimum(np.roll(distance, 1), np.roll(distance, -1))
    return np.flatnonzero((usual > 0) & (distance > _SPIKE_FACTOR * np.maximum(usual, neighbour)))


def plant_trial(name: str, samples: Samples, plant_file: PlantFile) -> Trial:
    """From the columns that the plant file lists. A target is taken off its weighted state."""
    by_heading = dict(zip(plant_file.columns(), samples.table.T, strict=True))
    time_s = by_heading[plant_file.time]

    def columns(headings: Sequence[str | None] | None) -> Array:
        headings = headings or [None] * len(plant_file.commands)
        zeros = np.zeros_like(time_s)
        return np.column_stack([by_heading[each] if each else zeros for each in headings])

    states, targets = columns(plant_file.states), columns(plant_file.targets)
    states[:, list(plant_file.plant().weighted)] -= targets
    commands, excitation = columns(plant_file.commands), columns(plant_file.excitation)
    return Trial(name, time_s - time_s[0], states, commands, excitation, targets)
