"""Reading the optimal control model out of a result file: to predict from, or to fly."""

import math
from dataclasses import asdict, dataclass, fields
from pathlib import Path
from typing import Annotated, Any

import numpy as np
from annotated_types import Ge, Le

from ..errors import InputError
from ..model.bounds import NonNegative
from ..model.quadcopter import QuadcopterModel
from ..model.state import AXES
from ..pilot_model.forcing import Forcing, LineSpectrum
from ..pilot_model.ocm.adaptation import Doubt, Figures, Traits
from ..results.result import AxisResult, Result, Value
from .result_file import load_result
from .schema import OcmPilot
from .validation import validate

Size = Annotated[float, Ge(1e-60), Le(1e60)]

# What stands for an interval that is open at one end.
_MOST_DOUBT = Doubt(log_rate_weight=5.0, delay_s=0.3, log_noise_factor=2.0)


@dataclass(frozen=True)
class SavedOcm:
    """One axis of a pilot, and the trials that it was learned from."""

    axis: AxisResult
    traits: Traits
    doubt: Doubt
    holds: bool
    forcing: Forcing
    measured: Figures


@dataclass(frozen=True)
class _Lines:
    frequency_hz: list[Annotated[float, Ge(1e-9), Le(1e3)]]
    variance: list[Size]

    def __post_init__(self) -> None:
        if len(self.frequency_hz) != len(self.variance):
            raise InputError("must have a variance for each frequency")

    def spectrum(self) -> LineSpectrum:
        return LineSpectrum(np.array(self.frequency_hz), np.array(self.variance))


@dataclass(frozen=True)
class _Forcing:
    excitation: _Lines
    target: _Lines


@dataclass(frozen=True)
class _Keys:
    """Those that are needed, of one axis under `ocm`."""

    rate_weight: Size
    delay_s: Annotated[float, Ge(0), Le(10)]
    noise_factor: Size
    error_rms: NonNegative
    command_rms: Size
    forcing: _Forcing


def load_ocm_result(path: Path) -> tuple[Result, dict[str, SavedOcm]]:
    """With each axis that has the model, by its name. Refuses a result in which none has."""
    result = load_result(path)
    try:
        saved = {axis.name: _saved(axis) for axis in result.axes if "ocm" in axis.descriptions}
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    if not saved:
        raise InputError(f"{path}: it holds no optimal control model. {_why_none(result)}")
    return result, saved


def ocm_twin_keys(path: Path) -> tuple[dict[str, Any], QuadcopterModel]:
    """The keys of a config's `pilot` that fly a saved model, and the aircraft of its trials."""
    result, saved = load_ocm_result(path)
    if result.model is None or not set(saved) <= set(AXES):
        raise InputError(f"{path}: it was learned with a plant file, not on an aircraft's model")
    if poor := [name for name, each in saved.items() if not each.holds]:
        raise InputError(
            f"{path}: its optimal control model describes the pilot badly in {', '.join(poor)}. "
            "To fly it all the same, copy its values to pilot.ocm"
        )
    ocm = {
        key: [
            getattr(saved[name].traits, key) if name in saved else default
            for name, default in zip(AXES, defaults, strict=True)
        ]
        for key, defaults in asdict(OcmPilot()).items()
    }
    return {"axes": list(saved), "ocm": ocm}, result.model


def measured_figures(axis: AxisResult, error_rms: float, command_rms: float) -> Figures:
    response = axis.response
    if not (response and response.crossover_hz and response.phase_margin_deg is not None):
        return Figures(math.nan, math.nan, error_rms, command_rms)
    return Figures(response.crossover_hz, response.phase_margin_deg, error_rms, command_rms)


def _saved(axis: AxisResult) -> SavedOcm:
    description = axis.descriptions["ocm"]
    values = description.parameters
    given = description.details | {name: value.estimate for name, value in values.items()}
    needed = {each.name: given[each.name] for each in fields(_Keys) if each.name in given}
    keys = validate(_Keys, needed, f"ocm.{axis.name}.")
    weight, noise = (values.get(name, Value(1.0)) for name in ("rate_weight", "noise_factor"))
    return SavedOcm(
        axis,
        Traits(keys.rate_weight, keys.delay_s, keys.noise_factor),
        Doubt(
            min(_half_width(weight.mapped(_log)), _MOST_DOUBT.log_rate_weight),
            min(_half_width(values["delay_s"]), _MOST_DOUBT.delay_s),
            min(_half_width(noise.mapped(_log)), _MOST_DOUBT.log_noise_factor),
        ),
        description.holds,
        Forcing(keys.forcing.excitation.spectrum(), keys.forcing.target.spectrum()),
        measured_figures(axis, keys.error_rms, keys.command_rms),
    )


def _log(value: float) -> float:
    return math.log(value) if value > 0 else -math.inf


def _half_width(value: Value) -> float:
    """The longer side, since a bound may have cut the other."""
    return max(abs(end - value.estimate) for end in value.ends)


def _why_none(result: Result) -> str:
    if result.estimator != "response":
        return (
            "Only the response estimator fits one, from trials with an excitation or a moving "
            f"target, and this is {result.estimator}'s. Learn again with --estimator response"
        )
    if any(len(subsystem.axes) > 1 for subsystem in result.plant.subsystems()):
        return "Its plant couples the commands, and the model flies only one"
    if result.reason:
        return f"Its trials gave no law: {result.reason}"
    return "If an earlier release saved it, learn from the same trials again"
