"""Path files: the CSV that `recommend` writes and `fly` follows."""

from pathlib import Path

import numpy as np

from ...config.validation import check_format
from ...errors import InputError
from ...planning.course import Course
from ...planning.path import LONGEST_PATH_S, TimedPath
from .csv_table import MissingColumns, read_table

PATH_FORMAT = 1

_PATH_COLUMNS = [
    "time_s",
    *(f"{part}{axis}_m" for part in ("", "marker_", "band_") for axis in "xyz"),
]
_DECIMALS = 5
# How far the ends of a path may be from those of its course.
_ENDS_SLACK_M = 0.1
# The wait at the start comes on top of the longest path.
_LONGEST_FILE_S = 2 * LONGEST_PATH_S


def path_csv(path: TimedPath) -> str:
    headings = ",".join([*_PATH_COLUMNS, "speed_m_s", "format_version"])
    rows = np.column_stack([path.table(), path.speed])
    cells = ([f"{value:z.{_DECIMALS}f}" for value in row] for row in rows)
    return "\n".join([headings, *(",".join([*row, str(PATH_FORMAT)]) for row in cells), ""])


def load_path(file: Path, course: Course) -> TimedPath:
    try:
        table = read_table(file, [*_PATH_COLUMNS, "format_version"])
    except MissingColumns as error:
        raise InputError(f"{error}. Make a path with `pilotirl recommend --out`") from None
    path = TimedPath.of_table(table.values)
    for problem, rows in (
        ("a value is missing", ~np.isfinite(table.values).all(axis=1)),
        ("time_s does not increase", np.diff(path.time_s, prepend=-np.inf) <= 0),
        ("a band is not above zero", (path.band <= 0).any(axis=1)),
        (f"it lasts over {_LONGEST_FILE_S:g} s", path.time_s - path.time_s[0] > _LONGEST_FILE_S),
    ):
        if np.any(rows):
            line = table.lines[np.argmax(rows)]
            raise InputError(f"{file}, line {line}: {problem}. Plan the path again")
    try:
        check_format({"format_version": int(table.values[:, -1].max())}, PATH_FORMAT)
        _check_ends(path, course)
    except InputError as error:
        raise InputError(f"{file}: {error}") from None
    return path


def _check_ends(path: TimedPath, course: Course) -> None:
    if len(path.time_s) < 2:
        raise InputError("it has only one row. Plan the path again")
    for name, place, row in (("start", course.start, 0), ("goal", course.goal, -1)):
        if (away_m := np.linalg.norm(path.position[row] - place)) > _ENDS_SLACK_M:
            raise InputError(
                f"the path is {away_m:.2f} m from the course's {name}, so it is cut short or was "
                "planned for another course. Plan it again"
            )
