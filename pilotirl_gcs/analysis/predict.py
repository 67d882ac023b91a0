"""A saved pilot on another plant: how they would fly it, and how that holds on their trials."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from ..config.loading import load_config
from ..config.plant_file import load_plant_file
from ..config.result_file import SavedOcm, load_ocm_result, measured_figures
from ..errors import InputError
from ..learning.estimation import learn_trials
from ..learning.findings import Caveat, Refusal
from ..learning.response import prediction as held_out
from ..learning.response.folds import Folds, divide
from ..learning.response.ocm import measure_forcing, measure_sizes
from ..learning.response.spectra import measure_spectra
from ..learning.settings import FitSettings
from ..learning.threads import single_threaded_maths
from ..learning.trial import Trial
from ..model.plant import Plant, Subsystem
from ..model.quadcopter import QuadcopterModel
from ..pilot_model.forcing import Forcing
from ..pilot_model.ocm.adaptation import RESPONSE_HZ, Figures, Prediction, predict
from ..pilot_model.ocm.design import Unflyable
from ..results.result import AxisResult, MeasuredResponse, Result, Source
from .learn import check_distinct, read_trial_set
from .provenance import source

ASSUMPTION = (
    "This is for a pilot who has practised on the new plant, with the same stick and display, and "
    "who acts on the error alone."
)
# docs/measurements.md has the method.
TRACK_RECORD = (
    "On 13 real people who steered a cursor, the predicted response explained a median of 87 to "
    "94 % of what any linear response could on their other plant, and 29 % at worst. The predicted "
    "error was 0.55 to 1.9 times the measured one. It has not been tried on an aircraft."
)

# The model knows no end to a stick's travel, which matters beyond this many times the effort.
_MUCH_MORE_EFFORT = 2.0
_MOSTLY_NOISE = 0.7


@dataclass(frozen=True)
class Score:
    """The pilot's own trials on the new plant, none of which the prediction saw."""

    measured: Figures
    response: MeasuredResponse | None
    explained: float
    """The share of the error's variance that the predicted response explains."""
    ceiling: float
    """Likewise, by the best linear response, held out."""

    @property
    def share(self) -> float:
        return self.explained / self.ceiling if self.ceiling > 0 else math.nan


@dataclass(frozen=True)
class AxisPrediction:
    name: str
    pilot: SavedOcm
    before: Prediction | None
    """On the plant that the pilot was learned on."""
    after: Prediction | None
    refusal: str = ""
    """Why there is nothing `after`."""
    score: Score | None = None


@dataclass(frozen=True)
class PilotPrediction:
    axes: list[AxisPrediction]
    forcing_from: str
    warnings: list[str]
    source: Source

    @property
    def reason(self) -> str:
        return "; ".join(f"{axis.name}: {axis.refusal}" for axis in self.axes if axis.refusal)

    def as_json(self) -> dict[str, Any]:
        return {
            "status": "refused" if self.reason else "predicted",
            "reason": self.reason or None,
            "pilot_response": {axis.name: _response_json(axis.after) for axis in self.axes},
            "axes": {axis.name: _axis_json(axis) for axis in self.axes},
            "forcing_from": self.forcing_from,
            "assumption": ASSUMPTION,
            "track_record": TRACK_RECORD,
            "warnings": self.warnings,
            "source": asdict(self.source),
        }


@dataclass(frozen=True)
class _Task:
    """The new plant, and what the pilot is to do on it."""

    plant: Plant
    forcings: dict[int, Forcing | None]
    """For each axis that is flown. None is the forcing that the pilot was learned under."""
    forcing_from: str
    trials: list[Trial] = field(default_factory=list)
    folds: Folds | None = None
    """Of those trials."""
    warnings: tuple[str, ...] = ()


def predict_files(
    result_path: Path,
    trials: Sequence[Path] = (),
    *,
    plant: Path | None = None,
    model: QuadcopterModel | None = None,
    config: Path | None = None,
) -> PilotPrediction:
    result, saved = load_ocm_result(result_path)
    if trials and config and not (plant or model):
        # A config that names no aircraft must not replace the one that the flights recorded.
        aircraft = load_config(config).aircraft
        model = None if aircraft == QuadcopterModel() else aircraft
    task = _task_of_trials(trials, plant, model) if trials else _planned_task(plant, model, config)
    pilots, warnings = _matched(saved, task, result_path)
    if trials and config:
        warnings.append(f"the forcing is that of the trials, and not that of {config}")
    with single_threaded_maths():
        flown, problem = _learn_from_trials(task, tuple(pilots))
        axes = [_predict_axis(result, pilot, task, place, flown) for place, pilot in pilots.items()]
    for place, axis in zip(pilots, axes, strict=True):
        found = list(_pilot_warnings(axis))
        if flown:
            found += _trial_warnings(axis, flown.axes[place])
        warnings += [f"{axis.name}: {warning}" for warning in found]
    files = [result_path, *trials, *filter(None, (plant, config))]
    settings = {"model": asdict(task.plant.aircraft)} if task.plant.aircraft else {}
    return PilotPrediction(
        axes,
        task.forcing_from,
        [*task.warnings, *filter(None, [problem]), *warnings],
        source("predict", files, settings, result.name),
    )


def _task_of_trials(
    paths: Sequence[Path], plant: Path | None, model: QuadcopterModel | None
) -> _Task:
    read = read_trial_set(paths, plant, model)
    folds = divide(read.plant, read.trials, FitSettings.max_delay_s)
    if not folds.runs:
        raise InputError(f"{paths[0]}: the trials are too short, or too broken, to show a forcing")
    forcings: dict[int, Forcing | None] = {}
    for place in read.axes:
        subsystem = read.plant.subsystem(place)
        forcings[place] = measure_forcing(folds, subsystem) if len(subsystem.axes) == 1 else None
    return _Task(read.plant, forcings, "the trials", read.trials, folds, read.warnings)


def _planned_task(plant: Path | None, model: QuadcopterModel | None, config: Path | None) -> _Task:
    settings = load_config(config)
    aircraft = model or settings.aircraft
    system = load_plant_file(plant).plant() if plant else Plant.of_aircraft(aircraft)
    if not config:
        return _Task(system, dict.fromkeys(range(len(system.axes))), "the result's own trials")
    flown = settings.pilot.flown
    if system.aircraft:
        return _Task(system, {axis: settings.forcing(axis) for axis in flown}, str(config))
    if len(flown) < len(system.axes):
        raise InputError(
            f"{config}: pilot.axes must name an axis for each of the {len(system.axes)} commands "
            f"of {plant}, to give it that axis's forcing"
        )
    by_place = zip(range(len(system.axes)), flown, strict=False)
    return _Task(system, {place: settings.forcing(axis) for place, axis in by_place}, str(config))


def _matched(
    saved: dict[str, SavedOcm], task: _Task, path: Path
) -> tuple[dict[int, SavedOcm], list[str]]:
    """The saved axis that stands for each new one: by its name, unless only one was saved."""
    names = {place: task.plant.axes[place] for place in task.forcings}
    pilots = {place: saved[name] for place, name in names.items() if name in saved}
    if pilots:
        missing = [name for name in names.values() if name not in saved]
        # Without a config or trials, nobody has said that the other axes are flown.
        is_asked = any(task.forcings.values())
        left_out = (
            f"{', '.join(missing)}: left out, since {path} has no optimal control model there"
        )
        return pilots, [left_out] if missing and is_asked else []
    if len(saved) > 1:
        raise InputError(
            f"{path} has the axes {', '.join(saved)}, and the new plant {', '.join(names.values())}"
            ". Give each command the name of the axis that should stand for it"
        )
    ((name, pilot),) = saved.items()
    stands_in = (
        f"the pilot was learned on {name}, which stands for {', '.join(names.values())}. That "
        "holds only if the errors and the commands are in the same units"
    )
    return dict.fromkeys(names, pilot), [stands_in]


def _learn_from_trials(task: _Task, axes: tuple[int, ...]) -> tuple[Result | None, str]:
    """For the measured response and the ceiling. Or else, why the trials give no score."""
    if not task.trials:
        return None, ""
    try:
        check_distinct(task.trials)
    except InputError as error:
        return None, f"the prediction is not scored: {error}"
    return learn_trials(task.plant, task.trials, "response", FitSettings(), axes), ""


def _predict_axis(
    result: Result, pilot: SavedOcm, task: _Task, place: int, flown: Result | None
) -> AxisPrediction:
    old = result.plant.subsystem(result.plant.axes.index(pilot.axis.name))
    before, _ = _predicted(old, pilot.forcing, pilot)
    subsystem = task.plant.subsystem(place)
    after, refusal = _predicted(subsystem, task.forcings[place] or pilot.forcing, pilot)
    score = _score(after, task.folds, flown.axes[place]) if after and flown and task.folds else None
    return AxisPrediction(task.plant.axes[place], pilot, before, after, refusal, score)


def _predicted(
    subsystem: Subsystem, forcing: Forcing, pilot: SavedOcm
) -> tuple[Prediction | None, str]:
    if len(subsystem.axes) > 1:
        return None, "the plant couples this command to another, and the model flies only one"
    if forcing.is_still:
        return None, "there is no excitation and the target never moves, so nothing causes an error"
    try:
        return predict(subsystem, forcing, pilot.traits, pilot.uncertainty), ""
    except Unflyable as error:
        return None, f"this pilot could not stabilise the plant: {error}"


def _score(prediction: Prediction, folds: Folds, flown: AxisResult) -> Score | None:
    if not flown.explained:
        return None
    spectra = measure_spectra(folds, prediction.law.subsystem)
    errors = held_out.predict(folds, spectra, prediction.law).fitted
    explained = 1 - float(held_out.missed_shares(spectra, errors).sum())
    measured = measured_figures(flown, *measure_sizes(folds, spectra.subsystem))
    return Score(measured, flown.response, explained, max(flown.explained.any_linear, explained))


def _pilot_warnings(axis: AxisPrediction) -> Iterator[str]:
    pilot, after = axis.pilot, axis.after
    if not pilot.holds:
        yield "the model describes this pilot badly even on the plant that they flew"
    if _disobeys_plant(pilot.axis):
        yield "the pilot was learned on a model that their plant did not obey, which biases this"
    if pilot.axis.feed_forward:
        yield "this pilot also uses feed-forward, which the prediction leaves out"
    if not after:
        return
    if (change := after.law.rate_weight / pilot.traits.rate_weight) != 1:
        yield (
            "at their own weight, this pilot's noise would feed on itself. They are taken to fly "
            f"more {'gently' if change > 1 else 'briskly'}, at {change:.3g} times that weight"
        )
    if after.high.error_rms == math.inf:
        yield "the range includes pilots who could not stabilise this plant"
    elif after.remnant_share > _MOSTLY_NOISE:
        yield "most of the error would be the pilot's own noise, so it is the less certain"
    if (effort := after.figures.command_rms / pilot.measured.command_rms) > _MUCH_MORE_EFFORT:
        yield (
            f"the commands would be {effort:.2g} times those measured. Check that the stick and "
            "the limits allow that"
        )


def _trial_warnings(axis: AxisPrediction, flown: AxisResult) -> Iterator[str]:
    if axis.after and not axis.score:
        yield f"the prediction is not scored: {flown.reason}"
    elif _disobeys_plant(flown):
        yield (
            "the trials do not obey the new plant, so the prediction is for another than was "
            "flown. Check the plant file, or pass a model from tune-gains"
        )


def _disobeys_plant(axis: AxisResult) -> bool:
    return Caveat.PLANT_DIFFERS.value in axis.warnings or axis.reason == Refusal.OTHER_PLANT.value


def _response_json(prediction: Prediction | None) -> dict[str, Any] | None:
    if not prediction:
        return None
    C = prediction.response
    return {
        "frequency_hz": RESPONSE_HZ,
        "real": C.real,
        "imaginary": C.imag,
        "gain_range": prediction.gain_range.T,
        "phase_range_deg": (np.angle(C, deg=True) + prediction.phase_range_deg).T,
    }


def _axis_json(axis: AxisPrediction) -> dict[str, Any]:
    before, after, score = axis.before, axis.after, axis.score
    return {
        "reason": axis.refusal or None,
        "learned_axis": axis.pilot.axis.name,
        "pilot": asdict(axis.pilot.traits),
        "predicted": after and asdict(after.figures),
        "range": after
        and {name: (low, getattr(after.high, name)) for name, low in asdict(after.low).items()},
        "remnant_share": after and after.remnant_share,
        "measured": score and asdict(score.measured),
        "score": score
        and {"explained": score.explained, "ceiling": score.ceiling, "share": score.share},
        "learned_plant": {
            "modelled": before and asdict(before.figures),
            "measured": asdict(axis.pilot.measured),
        },
    }
