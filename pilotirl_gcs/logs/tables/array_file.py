"""Named signals from a MATLAB .mat or NumPy .npz file, which may hold several trials."""

import re
from collections.abc import Collection, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from ...arrays import Array
from ...errors import InputError, reading
from .csv_numbers import LARGEST_NUMBER
from .csv_table import some_names
from .mat_file import load_mat

LARGEST_ARRAY_BYTES = 500_000_000

_PART = r"\s*(?::|\d+)\s*"
# As in data(:, 2), which counts from 1, or data[:, 1], which counts from 0.
_INDEXED = re.compile(rf"(.+?)\s*([(\[])((?:{_PART},)+{_PART})[)\]]")


def is_array_file(path: Path) -> bool:
    return path.suffix.lower() in (".mat", ".npz")


def read_arrays(path: Path, names: Sequence[str], shared: Collection[str]) -> list[Array]:
    """A table for each trial, with a column for each name. The first name is that of the time.

    A signal is a vector, a matrix with a row or a column for each trial, or a cell or struct array
    of vectors. Those in `shared` may be given once for all the trials.
    """
    with reading(path):
        wanted = {_unindexed(name)[0].split(".")[0] for name in names}
        _check_size("it", path.stat().st_size)
        if path.suffix.lower() == ".npz":
            variables = _load_npz(path, wanted)
        else:
            variables = load_mat(path, wanted, LARGEST_ARRAY_BYTES)
        return _tables({name: _arrays(name, variables) for name in names}, shared)


def _load_npz(path: Path, wanted: set[str]) -> dict[str, Any]:
    """Every variable by name. Those that are not wanted are left unread."""
    import zipfile

    with path.open("rb") as file:
        try:
            archive = zipfile.ZipFile(file)
        except Exception:
            raise InputError(
                "it is not an .npz file, or is cut short. Save it with numpy.savez"
            ) from None
        members = {member.filename.removesuffix(".npy"): member for member in archive.infolist()}
        variables = dict.fromkeys(members)
        for name in sorted(wanted & members.keys()):
            _check_size(name, members[name].file_size)
            try:
                with archive.open(members[name]) as content:
                    variables[name] = np.lib.format.read_array(content, allow_pickle=False)
            except Exception as error:
                # Neither library has one exception for damage.
                if "allow_pickle" not in str(error):
                    raise InputError(f"the variable {name} is damaged. Copy it again") from None
                raise InputError(
                    f"the variable {name} holds pickled Python objects, which could run any code "
                    "and are never opened. Save plain arrays, and pad shorter trials with NaN"
                ) from None
        return variables


def _check_size(name: str, size_bytes: int) -> None:
    if size_bytes > LARGEST_ARRAY_BYTES:
        raise InputError(
            f"{name} is over the limit of {LARGEST_ARRAY_BYTES // 10**6} MB. Split the file"
        )


def _unindexed(name: str) -> tuple[str, tuple[int | slice, ...]]:
    """The name without its index, and that index as NumPy takes it."""
    match = _INDEXED.fullmatch(name)
    if not match:
        return name, ()
    first = 1 if match[2] == "(" else 0
    parts = [part.strip() for part in match[3].split(",")]
    index = tuple(slice(None) if part == ":" else int(part) - first for part in parts)
    if -1 in index:
        raise InputError(f"{name}: round brackets count from 1, and square ones from 0")
    return match[1], index


def _arrays(name: str, variables: dict[str, Any]) -> list[Array]:
    """The numbers under a name: one array, or one from each cell or struct along its way."""
    dotted, index = _unindexed(name)
    values: list[Any] = [variables]
    for field in dotted.split("."):
        values = [each for value in values for each in _elements(_field(value, field, name))]
    if not values:
        raise InputError(f"the variable {name} is empty")
    return [_numbers(name, value, index) for value in values]


def _field(holder: Any, field: str, name: str) -> Any:
    if hasattr(holder, "_fieldnames"):
        holder = {each: getattr(holder, each) for each in holder._fieldnames}
    fields = list(holder) if isinstance(holder, dict) else np.asarray(holder).dtype.names or ()
    if field not in fields:
        raise InputError(
            f"it has no variable {name}. In that place it has {some_names(fields) or 'no fields'}. "
            "Make the plant file agree, and save a table or a timeseries as plain arrays"
        )
    return holder[field]


def _elements(value: Any) -> list[Any]:
    """Those of a cell array or a struct array, in MATLAB's order. Anything else is one."""
    if isinstance(value, np.ndarray) and value.dtype == object:
        value = value.ravel(order="F").tolist()
    if isinstance(value, list):
        return [each for element in value for each in _elements(element)]
    return [value]


def _numbers(name: str, value: Any, index: tuple[int | slice, ...]) -> Array:
    if isinstance(value, dict):
        raise InputError(
            f"the variable {name} is a struct. Name one of its fields, {some_names(list(value))}, "
            f"as in {name}.{next(iter(value), 'field')}"
        )
    array = np.asarray(value)
    if array.dtype.kind not in "biuf":
        raise InputError(f"the variable {name} must hold real numbers, as a plain array")
    try:
        # Widening a signalling NaN raises a floating-point flag.
        with np.errstate(invalid="ignore"):
            numbers: Array = np.squeeze(array[index]).astype(float)
    except IndexError:
        raise InputError(f"{name} lies outside the variable, which is {_size(array)}") from None
    if numbers.ndim not in (1, 2) or not numbers.size:
        raise InputError(
            f"the variable {name} is {_size(numbers)}. It must be a vector, or a matrix of samples "
            "and trials. Pick one signal out of several as in data(:, 2, :)"
        )
    if (np.abs(numbers) > LARGEST_NUMBER).any():
        raise InputError(f"the variable {name} is not finite. Mark a lost sample with NaN")
    return numbers


def _tables(signals: dict[str, list[Array]], shared: Collection[str]) -> list[Array]:
    """The time says which way each matrix lies. Its own longer side is that of the samples."""
    time = next(iter(signals))
    lengths = {max(array.shape) for array in signals[time]}
    by_trial = {
        name: [row for array in arrays for row in _rows(name, array, time, lengths)]
        for name, arrays in signals.items()
    }
    most = max(by_trial, key=lambda name: len(by_trial[name]))
    count = len(by_trial[most])
    for name, rows in by_trial.items():
        if len(rows) == 1 and name in shared:
            rows *= count
        if len(rows) != count:
            raise InputError(
                f"{most} holds {count} trials, and {name} {len(rows)}. If those of {most} are "
                f"different signals, pick one as in {most}(:, 1)"
            )
        for number, (row, time_row) in enumerate(zip(rows, by_trial[time], strict=True), start=1):
            if len(row) != len(time_row):
                raise InputError(
                    f"in trial {number}, {name} has {len(row)} samples and {time} "
                    f"{len(time_row)}. Every signal needs one for each time"
                )
    return [np.column_stack(columns) for columns in zip(*by_trial.values(), strict=True)]


def _rows(name: str, array: Array, time: str, lengths: set[int]) -> list[Array]:
    """A row for each trial."""
    if array.ndim == 1:
        return [array]
    in_columns, in_rows = (side in lengths for side in array.shape)
    if in_columns == in_rows:
        raise InputError(
            f"the variable {name} is {_size(array)}, and {time} has {max(lengths)} samples. "
            "Exactly one side must be as long as that"
        )
    return list(array.T if in_columns else array)


def _size(array: Array) -> str:
    return " by ".join(map(str, array.shape)) or "one number"
