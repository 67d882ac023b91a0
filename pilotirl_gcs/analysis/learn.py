"""One pilot's cost, from any number of files."""

import hashlib
import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import asdict, dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from ..arrays import grouped
from ..config.plant_file import PlantFile, load_plant_file
from ..errors import InputError
from ..learning.estimation import learn_trials
from ..learning.settings import Estimator, FitSettings
from ..learning.threads import single_threaded_maths
from ..learning.trial import Trial
from ..model.plant import Plant
from ..model.quadcopter import QuadcopterModel
from ..results.result import Result
from .provenance import attributed, source
from .trial_files import TrialFile, read_trials

Axes = tuple[int, ...]

_MOST_NAMES_SHOWN = 3


@dataclass(frozen=True)
class TrialSet:
    """One pilot's trials on one plant, in the order flown. Each has samples."""

    files: list[TrialFile]
    plant_file: PlantFile | None
    axes: Axes
    """Those that the pilot flew."""
    warnings: tuple[str, ...]

    @property
    def trials(self) -> list[Trial]:
        return [file.trial for file in self.files]

    @property
    def plant(self) -> Plant:
        return self.files[0].plant


def read_trial_set(
    paths: Sequence[Path], plant: Path | None, model: QuadcopterModel | None
) -> TrialSet:
    plant_file = load_plant_file(plant) if plant else None
    named = zip(paths, _trial_names(paths), strict=True)
    read = [file for path, name in named for file in read_trials(path, name, plant_file, model)]
    files = [file for file in read if len(file.trial.time_s)]
    if not files:
        raise InputError(
            f"{_some([str(path) for path in paths])}: no trial was flown, so there are no samples. "
            "`pilotirl inspect` shows how a flight ended"
        )
    _check_one_model(files)
    flown = {file.trial.name: file.as_flown.config.pilot.flown for file in files if file.as_flown}
    axes = common_axes(flown, files[0].plant)
    warnings = [*_file_warnings(read), *_set_warnings(files)]
    if plant_file and (transfer := plant_file.transfer()):
        warnings += transfer.warnings([file.trial for file in files])
    return TrialSet(files, plant_file, axes, tuple(warnings))


def learn_files(
    paths: Sequence[Path],
    *,
    plant: Path | None = None,
    model: QuadcopterModel | None = None,
    estimator: Estimator = "auto",
    likelihood: dict[str, Any] | None = None,
    pilot_name: str | None = None,
    condition: str | None = None,
) -> Result:
    """The files are in the order flown. `likelihood` changes the first flight's own settings."""
    read = read_trial_set(paths, plant, model)
    check_distinct(read.trials)
    files = read.files
    recorded = (file.as_flown.config.likelihood for file in files if file.as_flown)
    settings = replace(next(recorded, FitSettings()), **(likelihood or {}))
    target_known = any(file.target_known for file in files)
    with single_threaded_maths():
        result = learn_trials(read.plant, read.trials, estimator, settings, read.axes, target_known)

    used = {"estimator": estimator, "likelihood": asdict(settings)}
    if read.plant_file:
        used["plant"] = asdict(read.plant_file)
    sources = "; ".join(dict.fromkeys(file.command_source for file in files))
    result = replace(result, warnings=(*read.warnings, *result.warnings), command_source=sources)
    origin = source("learn", paths, used, pilot_name)
    return attributed(result, origin, [file.as_flown for file in files], condition)


def check_distinct(trials: Sequence[Trial]) -> None:
    """By their samples, so that a copy, or a flight beside its own export, is found too."""
    seen: dict[bytes, str] = {}
    for trial in trials:
        digest = hashlib.sha256(np.hstack([trial.states, trial.commands]).tobytes()).digest()
        if digest in seen:
            twice = f"{seen[digest]} and {trial.name} hold the same samples"
            if seen[digest] == trial.name:
                twice = f"{trial.name} is given twice"
            raise InputError(f"{twice}. Give each trial once: a repeat would narrow the intervals")
        seen[digest] = trial.name


def common_axes(by_trial: Mapping[str, Axes | None], plant: Plant) -> Axes:
    """The axes that the pilot flew, which must be the same in every trial. None is all."""
    every = tuple(range(len(plant.axes)))
    flown = {tuple(sorted(axes or every)): name for name, axes in by_trial.items()}
    if len(flown) > 1:
        listed = [
            f"{', '.join(plant.axes[axis] for axis in axes)} in {name}"
            for axes, name in flown.items()
        ]
        raise InputError(f"the pilot flew {', but '.join(listed)}. Learn each task apart")
    return next(iter(flown), every)


def _trial_names(paths: Sequence[Path]) -> list[str]:
    names = [path.name for path in paths]
    return names if len(set(names)) == len(names) else [str(path) for path in paths]


def _check_one_model(files: list[TrialFile]) -> None:
    first = files[0]
    for other in files[1:]:
        if other.plant.aircraft != first.plant.aircraft:
            raise InputError(
                f"{first.trial.name} and {other.trial.name} are on different models, and a cost "
                "holds for one. If it was the same aircraft, pass its model with --model. If not, "
                "learn them apart, and use `pilotirl compare`"
            )


def _file_warnings(files: list[TrialFile]) -> list[str]:
    """Each once, with the files that it is about."""
    names_by_warning = grouped(
        (warning, file.trial.name)
        for file in files
        for warning in (
            file.warnings if len(file.trial.time_s) else ["left out: it has no samples"]
        )
    )
    return [f"{_some(names)}: {warning}" for warning, names in names_by_warning.items()]


def _set_warnings(files: list[TrialFile]) -> Iterator[str]:
    if len({file.as_flown.config.model for file in files if file.as_flown}) > 1:
        yield "the flights record different models, and --model stands in for all of them"
    names = [file.trial.name for file in files]
    if names == sorted(names) and names != sorted(names, key=_by_number):
        yield (
            "the files are in alphabetical order, which puts 10 before 2. A trend is read in the "
            "order given, so give them in the order flown"
        )


def _by_number(name: str) -> list[str | int]:
    return [int(part) if part.isdecimal() else part for part in re.split(r"(\d+)", name)]


def _some(names: list[str]) -> str:
    if len(names) > _MOST_NAMES_SHOWN:
        return f"{names[0]} and {len(names) - 1} more"
    return ", ".join(names)
