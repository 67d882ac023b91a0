"""The functions for notebooks. What they take and return is public, so it is kept small."""

import json
import os
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, get_args

import numpy as np
from numpy.typing import ArrayLike

from .analysis.learn import check_distinct, common_axes
from .analysis.trial_files import read_trials
from .arrays import Array
from .config import model_file
from .errors import InputError
from .learning.estimation import learn_trials
from .learning.settings import Estimator, FitSettings
from .learning.threads import single_threaded_maths
from .learning.transfer_plant import LinearSystem, TransferPlant, of_system
from .learning.trial import Trial
from .model.lqr import LqrSolution
from .model.plant import Plant
from .model.quadcopter import QuadcopterModel
from .results.json_format import json_text, result_json
from .results.status import Status


@dataclass(frozen=True, eq=False)
class Recording:
    """N samples of one trial, on a plant with n states and m commands.

    Lists and pandas columns become arrays, and one column may be given as a flat array.
    """

    time_s: Array
    """N times, increasing. The steps need not be even."""
    states: Array
    """N by n. A state that the cost weighs is its error against the target."""
    commands: Array
    """N by m: the pilot's own, without the excitation."""
    excitation: Array | None = None
    """N by m: what was added to the commands."""
    targets: Array | None = None
    """N by m: where each weighted state should be, if that moves."""
    axes: tuple[int, ...] | None = field(default=None, kw_only=True)
    """The commands that the pilot gave, counted from 0, if something else gave the others."""
    model: QuadcopterModel | None = field(default=None, repr=False, kw_only=True)
    """The model that one of pilotirl's own flights was flown with."""
    warnings: tuple[str, ...] = field(default=(), kw_only=True)
    """What was amiss in the file that it was read from."""

    def __post_init__(self) -> None:
        time_s = _numbers("time_s", self.time_s)
        if time_s.ndim != 1 or len(time_s) < 2:
            raise InputError(f"time_s must be a flat array of two or more, not {time_s.shape}")
        if len(stalls := np.flatnonzero(np.diff(time_s) <= 0)):
            raise InputError(f"time_s must increase, and does not at row {stalls[0] + 1}")
        object.__setattr__(self, "time_s", time_s)
        for name in ("states", "commands", "excitation", "targets"):
            if getattr(self, name) is not None:
                object.__setattr__(self, name, _table(name, getattr(self, name), len(time_s)))


@dataclass(frozen=True, eq=False)
class LearnedCost:
    """What `learn_cost` found. A number that the data do not give is NaN."""

    status: Status
    reason: str
    """Why there is no whole cost, or empty."""
    estimator: str
    cost_ratios: Array
    """For each of the m commands, q/r of the paper's cost."""
    cost_ratio_intervals: Array
    """m by 2: low and high, at 95 %."""
    delay_s: float
    cost: LqrSolution | None = field(repr=False)
    """The paper's cost as matrices, or None."""
    warnings: tuple[str, ...]
    _json: str = field(repr=False)

    def as_json(self) -> dict[str, Any]:
        """All that `pilotirl learn --json` gives, such as the extended cost, but no source."""
        return dict(json.loads(self._json))


def read_flight(path: str | os.PathLike[str]) -> Recording:
    """The trial in a tlog, a ULog or a file from `replay --csv`, in the task frame."""
    (file,) = read_trials(Path(path), str(path), None, None)
    trial = file.trial
    if not len(trial.time_s):
        raise InputError(f"{path}: no trial was flown, so there are no samples")
    arrays = trial.time_s, trial.states, trial.commands, trial.excitation, trial.targets
    axes = file.task.axes if file.task else None
    return Recording(*arrays, axes=axes, model=file.flown_on, warnings=tuple(file.warnings))


def load_model(path: str | os.PathLike[str]) -> QuadcopterModel:
    """A model file, as `pilotirl tune-gains` writes it."""
    return model_file.load_model(Path(path))


def learn_cost(
    plant: QuadcopterModel | tuple[ArrayLike, ArrayLike] | LinearSystem,
    recordings: Recording | Iterable[Recording],
    *,
    weighted: Sequence[int] | None = None,
    estimator: Estimator = "auto",
    max_delay_s: float = FitSettings.max_delay_s,
    velocity_penalty: bool = False,
    plant_delay_s: float = 0.0,
) -> LearnedCost:
    """One pilot's cost, from trials in the order flown.

    `plant` is a model, or (A, B) of dX/dt = A X + B (U + excitation). With (A, B), `weighted` gives
    the index of the state that each command's cost weighs: by default those whose column of A is
    zero, in order.

    It may also be a continuous-time system of SciPy or python-control. A recording's `states` may
    then be the outputs alone, one for each command, and with a transfer function they must be.
    `plant_delay_s` is the plant's own delay, which is not charged to the pilot.
    """
    if estimator not in get_args(Estimator):
        raise InputError(f"estimator must be one of {', '.join(get_args(Estimator))}")
    settings = FitSettings(max_delay_s=max_delay_s, velocity_penalty=velocity_penalty)
    given = [recordings] if isinstance(recordings, Recording) else list(recordings)
    recorded = next((each.states.shape[1] for each in given if isinstance(each, Recording)), 0)
    described = _plant(plant, weighted, plant_delay_s, recorded)
    system = described.plant() if isinstance(described, TransferPlant) else described
    if not given or not all(isinstance(each, Recording) for each in given):
        raise InputError("recordings must be a Recording, or a list of one or more")
    trials = [_trial(f"trial {i + 1}", each, described) for i, each in enumerate(given)]
    check_distinct(trials)
    axes = common_axes({t.name: each.axes for t, each in zip(trials, given, strict=True)}, system)
    with single_threaded_maths():
        result = learn_trials(system, trials, estimator, settings, axes)
    if isinstance(described, TransferPlant):
        result = replace(result, warnings=(*result.warnings, *described.warnings(trials)))
    return LearnedCost(
        result.status,
        result.reason,
        result.estimator,
        np.array([axis.ratio for axis in result.axes], dtype=float),
        np.array([axis.interval or (None, None) for axis in result.axes], dtype=float),
        np.nan if result.delay_s is None else result.delay_s,
        result.cost,
        tuple(result.all_warnings()),
        json_text(result_json(result)),
    )


def _plant(
    plant: object, weighted: Sequence[int] | None, delay_s: float, recorded: int
) -> Plant | TransferPlant:
    chosen = None if weighted is None else tuple(weighted)
    if isinstance(plant, QuadcopterModel):
        if chosen is not None or delay_s:
            raise InputError(
                "`weighted` and `plant_delay_s` are for other plants. A model has its own delays, "
                "and its cost weighs position and heading"
            )
        return Plant.of_aircraft(plant)
    if isinstance(plant, LinearSystem):
        return of_system(plant, recorded, chosen, delay_s)
    if not isinstance(plant, tuple | list) or len(plant) != 2:
        raise InputError(
            "plant must be (A, B), a system of SciPy or python-control, or a QuadcopterModel. Only "
            "pilotirl's own tlogs record a model: for any other flight, use load_model"
        )
    A, B = _numbers("A", plant[0]), _numbers("B", plant[1])
    return Plant.of_matrices(A, B, weighted=chosen, delay_s=delay_s)


def _trial(name: str, recording: Recording, plant: Plant | TransferPlant) -> Trial:
    n, m = plant.B.shape if isinstance(plant, Plant) else [len(plant.functions)] * 2
    if not set(recording.axes or ()) <= set(range(m)):
        raise InputError(f"{name}: axes must be numbers from 0 to {m - 1}")

    def fitting(key: str, width: int) -> Array:
        values: Array | None = getattr(recording, key)
        if values is None:
            return np.zeros((len(recording.time_s), width))
        if values.shape[1] != width:
            raise InputError(f"{name}: {key} has {values.shape[1]} columns, and the plant {width}")
        return values

    others = (fitting(key, m) for key in ("commands", "excitation", "targets"))
    trial = Trial(name, recording.time_s, fitting("states", n), *others)
    return trial if isinstance(plant, Plant) else plant.with_states(trial)


def _table(name: str, values: ArrayLike, rows: int) -> Array:
    table = _numbers(name, values)
    if table.ndim not in (1, 2) or len(table) != rows:
        raise InputError(f"{name} must have a row for each of {rows} times, not {table.shape}")
    return table.reshape(rows, -1)


def _numbers(name: str, values: ArrayLike) -> Array:
    try:
        array = np.array(values, dtype=float, ndmin=1)
    except (TypeError, ValueError):
        raise InputError(f"{name} must be an array of numbers") from None
    if len(bad := np.argwhere(~np.isfinite(array))):
        raise InputError(f"{name} is not finite at row {bad[0, 0]}. Leave out such rows")
    return array
