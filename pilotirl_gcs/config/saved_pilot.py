"""Reading a saved result back, as the pilot that it describes: to fly, or to plan for."""

import json
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from ..errors import InputError
from ..learning.noise_growth import Effort
from ..learning.result import RESULT_FORMAT
from ..model.state import AXES, POSE, RATES
from ..planning.pilot import AxisPilot, LearnedPilot, Remnant, Weights
from .model_file import parse_model
from .schema import Pilot
from .text_files import read_text
from .validation import check_format

_FIX = "Make one with `pilotirl replay LOG --save FILE`"
# A 95 % interval is this many standard errors wide.
_INTERVAL_WIDTH = 3.92


def read_saved_pilot(path: Path) -> tuple[dict[str, Any], dict[str, Any]]:
    """The keys of `pilot`, and of the `model` that the cost was learned on."""
    with _saved_result(path) as result:
        _check_cost(result, AXES)
        Q, R = np.array(result["Q"], dtype=float), np.array(result["R"], dtype=float)
        pilot = {
            "q": np.diag(Q)[POSE].tolist(),
            "r": np.diag(R).tolist(),
            "q_velocity": np.diag(Q)[RATES].tolist(),
            "q_integral": [0.0] * len(AXES),
            "delay_s": result["delay_s"] or 0.0,
        }
        if extended := result.get("extended"):
            pilot = _extended_pilot(extended)
        return pilot, dict(result["model"])


def read_learned_pilot(path: Path, settings: Pilot) -> LearnedPilot:
    """All that a result says of how its pilot would fly a path. Their yaw does not matter.

    `settings` are the flight's. The axes that they leave to the surrogate have its weights.
    """
    with _saved_result(path) as result:
        _check_cost(result, [name for name in AXES[:3] if name in settings.axes])
        axes = [
            _surrogate_axis(settings, axis) if axis in settings.held else _axis_pilot(result, name)
            for axis, name in enumerate(AXES[:3])
        ]
        return LearnedPilot(parse_model(dict(result["model"]), "model."), tuple(axes))


@contextmanager
def _saved_result(path: Path) -> Iterator[dict[str, Any]]:
    """Whatever is missing or malformed within the block is blamed on the file."""
    text = read_text(path)
    try:
        result = json.loads(text)
        check_format(result, RESULT_FORMAT)
        # A study's JSON holds its pooled result.
        yield result if "status" in result else result["pilot"]
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    except json.JSONDecodeError as error:
        raise InputError(f"{path}, line {error.lineno}: not JSON ({error.msg}). {_FIX}") from None
    except (ValueError, LookupError, TypeError, AttributeError, OverflowError, RecursionError):
        raise InputError(f"{path} is not a saved result. {_FIX}") from None


def _check_cost(result: dict[str, Any], axes: Sequence[str]) -> None:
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
    elif missing := [axis for axis in axes if result["cost_ratios"][axis] is None]:
        raise InputError(f"it holds no cost for {', '.join(missing)}. Learn {', '.join(axes)}")


def _extended_pilot(extended: dict[str, Any]) -> dict[str, Any]:
    """The cost with a weight on accumulated error, which is saved only where it predicts better."""
    velocity_ratios = extended.get("velocity_ratios") or {}
    return {
        "q": [extended["cost_ratios"][axis] for axis in AXES],
        "r": [1.0] * len(AXES),
        "q_velocity": [velocity_ratios.get(axis) or 0.0 for axis in AXES],
        "q_integral": [extended["integral_ratios"][axis] for axis in AXES],
        "delay_s": extended["delay_s"],
    }


def _axis_pilot(result: dict[str, Any], axis: str) -> AxisPilot:
    found, extended = result["axes"][axis], result.get("extended")
    if extended:
        kinds = {"q": "cost", "q_velocity": "velocity", "q_integral": "integral"}
        ratios = {w: (extended.get(f"{k}_ratios") or {}).get(axis) for w, k in kinds.items()}
        intervals = {
            w: (extended.get(f"{k}_ratio_intervals") or {}).get(axis) for w, k in kinds.items()
        }
    else:
        ratios = {"q": result["cost_ratios"][axis], "q_velocity": found["velocity_ratio"]}
        intervals = {
            "q": result["cost_ratio_intervals"][axis],
            "q_velocity": found["velocity_interval"],
        }
    weights = Weights(**{name: _amount(ratio) for name, ratio in ratios.items()})
    doubts = [
        replace(weights, **{name: value + _standard_error(value, intervals[name])})
        for name, value in vars(weights).items()
        if intervals.get(name)
    ]
    reported = extended or result
    delay_s = _amount(reported["delay_s"])
    delay_std_s = _standard_error(delay_s, reported.get("delay_interval_s"))
    pilot = AxisPilot(weights, tuple(doubts), _remnant(found), delay_s, delay_std_s)
    if (effort := found.get("effort")) and effort["command_rms"]:
        return replace(
            pilot, effort=Effort(*map(_amount, (effort["command_rms"], effort["growth"])))
        )
    return pilot


def _surrogate_axis(settings: Pilot, axis: int) -> AxisPilot:
    weights = settings.q[axis], settings.q_velocity[axis], settings.q_integral[axis]
    return AxisPilot(Weights(*(weight / settings.r[axis] for weight in weights)))


def _remnant(found: dict[str, Any]) -> Remnant:
    """The measured spectrum, or else its first-order summary. An exact pilot has neither."""
    if not (measured := found.get("remnant")):
        return Remnant.first_order(_amount(found["noise_std"]), _amount(found["noise_tau_s"]))
    bands = sorted(zip(measured["frequency_hz"], measured["density"], strict=True))
    hertz, density = np.array([[_amount(value) for value in band] for band in bands]).T
    # The band at zero has lost most of its power with the trial's mean.
    if not (kept := hertz > 0).any():
        raise ValueError("a spectrum has a band above zero")
    return Remnant(hertz[kept], density[kept])


def _standard_error(estimate: float, interval: list[float | None] | None) -> float:
    """Where the data set no upper bound, the doubt is taken to be as large as the estimate."""
    low, high = interval or (0.0, 0.0)
    return estimate if high is None else abs(_amount(high) - _amount(low)) / _INTERVAL_WIDTH


def _amount(value: float | None) -> float:
    if not 0 <= (value or 0) < np.inf:
        raise ValueError("a weight, a delay or a noise is finite, and never negative")
    return float(value or 0)
