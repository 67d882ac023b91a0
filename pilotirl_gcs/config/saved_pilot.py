"""Reading a saved result back, as the pilot that it describes: to fly, or to plan for."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from ..errors import InputError
from ..learning.noise_growth import Effort
from ..model.state import AXES, POSE, RATES
from ..planning.pilot import AxisPilot, LearnedPilot, Spectrum, Weights
from .model_file import parse_model
from .saved_result import opened_result
from .schema import Pilot

# A 95 % interval is this many standard errors wide.
_INTERVAL_WIDTH = 3.92
# How a twin's surrogate holds an axis that its pilot did not fly.
_HELD = Weights(q=1.0)
# What the keys of `extended` call each weight.
_EXTENDED_NAMES = {"q": "cost", "q_velocity": "velocity", "q_integral": "integral"}


def read_saved_pilot(path: Path) -> tuple[dict[str, Any], dict[str, Any]]:
    """The keys of `pilot`, and of the `model` that the cost was learned on."""
    with opened_result(path) as result:
        learned = _learned_axes(result)
        weights = [_weights(result, axis) if axis in learned else _HELD for axis in AXES]
        pilot: dict[str, Any] = {name: [getattr(w, name) for w in weights] for name in vars(_HELD)}
        pilot |= {"r": [1.0] * len(AXES), "delay_s": _amount(_reported(result)["delay_s"])}
        if learned != list(AXES):
            pilot["axes"] = learned
        return pilot, dict(result["model"])


def read_learned_pilot(path: Path, settings: Pilot) -> LearnedPilot:
    """All that a result says of how its pilot would fly a path. Their yaw does not matter.

    `settings` are the flight's. The axes that they leave to the surrogate have its weights.
    """
    with opened_result(path) as result:
        learned = _learned_axes(result)
        if missing := [axis for axis in AXES[:3] if axis in settings.axes and axis not in learned]:
            raise InputError(
                f"it holds no cost for {', '.join(missing)}. Pass --config with the pilot.axes "
                "that were flown, and the surrogate will fly the rest"
            )
        axes = []
        for axis, name in enumerate(AXES[:3]):
            is_held = axis in settings.held
            pilot = _surrogate_axis(settings, axis) if is_held else _axis_pilot(result, name)
            drift = result["axes"][name].get("drift")
            axes.append(replace(pilot, drift=_spectrum(drift)) if drift else pilot)
        return LearnedPilot(parse_model(dict(result["model"]), "model."), tuple(axes))


def _learned_axes(result: dict[str, Any]) -> list[str]:
    """Refuses a result that no pilot here could fly."""
    if result["status"] != "converged":
        raise InputError(
            f"it holds no cost: its status is {result['status']}. Learn from more flying"
        )
    if result["model"] is None:
        raise InputError("it was learned with a plant file, not on an aircraft's model")
    if result["Q"] is not None:
        Q, R = np.array(result["Q"], dtype=float), np.array(result["R"], dtype=float)
        q = np.diag(Q)
        rest = np.abs(Q).sum() - q[POSE].sum() - q[RATES].sum() + np.abs(R).sum() - R.trace()
        if rest > 1e-6 * q.sum():
            raise InputError("its cost weighs tilt or couples axes, which a pilot here cannot")
    return [axis for axis in AXES if result["cost_ratios"][axis] is not None]


def _reported(result: dict[str, Any]) -> dict[str, Any]:
    """The cost that weighs accumulated error is saved only where it predicts better."""
    return dict(result.get("extended") or result)


def _weights(result: dict[str, Any], axis: str) -> Weights:
    if extended := result.get("extended"):
        ratios = _extended_values(extended, "ratios", axis)
        return Weights(**{name: _amount(ratio) for name, ratio in ratios.items()})
    velocity_ratio = result["axes"][axis]["velocity_ratio"]
    return Weights(_amount(result["cost_ratios"][axis]), _amount(velocity_ratio))


def _intervals(result: dict[str, Any], axis: str) -> dict[str, Any]:
    if extended := result.get("extended"):
        return _extended_values(extended, "ratio_intervals", axis)
    velocity = result["axes"][axis]["velocity_interval"]
    return {"q": result["cost_ratio_intervals"][axis], "q_velocity": velocity}


def _extended_values(extended: dict[str, Any], kind: str, axis: str) -> dict[str, Any]:
    return {
        weight: extended.get(f"{name}_{kind}", {}).get(axis)
        for weight, name in _EXTENDED_NAMES.items()
    }


def _axis_pilot(result: dict[str, Any], axis: str) -> AxisPilot:
    found, reported = result["axes"][axis], _reported(result)
    weights, intervals = _weights(result, axis), _intervals(result, axis)
    doubts = [
        replace(weights, **{name: value + _standard_error(value, intervals[name])})
        for name, value in vars(weights).items()
        if intervals.get(name)
    ]
    delay_s = _amount(reported["delay_s"])
    delay_std_s = _standard_error(delay_s, reported.get("delay_interval_s"))
    pilot = AxisPilot(weights, tuple(doubts), _remnant(found), delay_s, delay_std_s)
    if (effort := found.get("effort")) and effort["command_rms"]:
        command_rms, growth = _amount(effort["command_rms"]), _amount(effort["growth"])
        return replace(pilot, effort=Effort(command_rms, growth))
    return pilot


def _surrogate_axis(settings: Pilot, axis: int) -> AxisPilot:
    weights = settings.q[axis], settings.q_velocity[axis], settings.q_integral[axis]
    return AxisPilot(Weights(*(weight / settings.r[axis] for weight in weights)))


def _remnant(found: dict[str, Any]) -> Spectrum:
    """The measured spectrum, or else its first-order summary. An exact pilot has neither."""
    if measured := found.get("remnant"):
        return _spectrum(measured)
    return Spectrum.first_order(_amount(found["noise_std"]), _amount(found["noise_tau_s"]))


def _spectrum(measured: dict[str, Any]) -> Spectrum:
    bands = sorted(zip(measured["frequency_hz"], measured["density"], strict=True))
    hertz, density = np.array([[_amount(value) for value in band] for band in bands]).T
    # The band at zero has lost most of its power with the trial's mean.
    if not (kept := hertz > 0).any():
        raise ValueError("a spectrum has a band above zero")
    return Spectrum(hertz[kept], density[kept])


def _standard_error(estimate: float, interval: list[float | None] | None) -> float:
    """Where the data set no upper bound, the doubt is taken to be as large as the estimate."""
    low, high = interval or (0.0, 0.0)
    return estimate if high is None else abs(_amount(high) - _amount(low)) / _INTERVAL_WIDTH


def _amount(value: float | None) -> float:
    if not 0 <= (value or 0) < np.inf:
        raise ValueError("a weight, a delay or a noise is finite, and never negative")
    return float(value or 0)
