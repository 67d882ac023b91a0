"""Result files: reading one back, as a result, a pilot to plan for, or a twin to fly."""

import json
from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np

from ..errors import InputError
from ..model.quadcopter import QuadcopterModel
from ..model.state import AXES, POSE, RATES
from ..pilot_model.cost import Weights
from ..planning.pilot import AxisPilot, LearnedPilot
from ..results.json_reader import result_from_json
from ..results.json_writer import RESULT_FORMAT
from ..results.result import Result
from ..results.status import Status
from .model_file import parse_model
from .schema import Pilot
from .text_files import read_text
from .validation import check_format

_FIX = "Make one with `--save FILE` on `pilotirl learn`, `replay` or `fly`"
# How a twin's surrogate holds an axis that its pilot did not fly.
_HELD = Weights(q=1.0)


def load_result(path: Path) -> Result:
    result, *others = load_results(path)
    if others:
        raise InputError(
            f"{path} holds {len(others) + 1} conditions, and one is wanted here. Give the "
            "result.json of one block, from the participant's folder"
        )
    return result


def load_results(path: Path) -> list[Result]:
    """One, or one for each condition of a participant's study."""
    text = read_text(path)
    try:
        data = json.loads(text)
    except json.JSONDecodeError as error:
        raise InputError(f"{path}, line {error.lineno}: not JSON ({error.msg}). {_FIX}") from None
    except (RecursionError, ValueError):
        data = None
    try:
        saved = [data]
        if isinstance(data, dict):
            check_format(data, RESULT_FORMAT)
            if "status" not in data:
                # A study's JSON holds its pooled result, or one for each condition.
                conditions = data.get("conditions")
                saved = (
                    conditions
                    if conditions and isinstance(conditions, list)
                    else [data.get("pilot")]
                )
        return list(map(_parsed, saved))
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def _parsed(data: Any) -> Result:
    if not (isinstance(data, dict) and {"status", "cost_ratios"} <= set(data)):
        raise InputError(f"it is not a saved result. {_FIX}")
    model = data.get("model")
    return result_from_json(data, parse_model(model, "model.") if isinstance(model, dict) else None)


def load_flyable_result(path: Path) -> tuple[Result, QuadcopterModel]:
    """With the model that it was learned on. Refuses a result that no pilot here could fly."""
    result = load_result(path)
    if result.status != Status.CONVERGED:
        problem = f"it holds no cost: its status is {result.status}. Learn from more flying"
    elif result.model is None:
        problem = "it was learned with a plant file, not on an aircraft's model"
    elif tuple(axis.name for axis in result.axes) != AXES:
        problem = f"cost_ratios: must have the keys {', '.join(AXES)}"
    elif _has_other_weights(result):
        problem = "its cost weighs tilt or couples axes, which a pilot here cannot"
    else:
        return result, result.model
    raise InputError(f"{path}: {problem}")


def load_learned_pilot(path: Path, settings: Pilot) -> LearnedPilot:
    """All that a result says of how its pilot would fly a path. Their yaw does not matter.

    `settings` are the flight's. The axes that they leave to the surrogate have its weights.
    """
    result, model = load_flyable_result(path)
    axes = result.axes[:3]
    if missing := [axis.name for axis in axes if axis.name in settings.axes and not axis.reported]:
        raise InputError(
            f"{path}: it holds no cost for {', '.join(missing)}. Pass --config with the pilot.axes "
            "that were flown, and the surrogate will fly the rest"
        )
    # The window shows the error, and none of the vehicle's other states.
    used_window = result.display is not None and result.display.pilot_delay_s is not None
    sees_only_error = used_window or settings.is_person or settings.kind == "ocm"
    pilots = []
    for place, axis in enumerate(axes):
        if place in settings.held:
            pilots.append(AxisPilot.held(axis, settings.weights()[place]))
        elif settings.kind == "learned":
            pilots.append(AxisPilot.of_cost(result, axis))
        else:
            pilots.append(AxisPilot.of(result, place, sees_only_error))
    name = result.source.name if result.source else None
    return LearnedPilot(
        model, tuple(pilots), name, result.display.range_m if result.display else None
    )


def twin_keys(result: Result) -> dict[str, Any]:
    """The keys of a config's `pilot` that fly the reported law."""
    weights = [asdict(axis.reported.weights() if axis.reported else _HELD) for axis in result.axes]
    keys: dict[str, Any] = {name: [each[name] for each in weights] for name in weights[0]}
    keys["delay_s"] = result.reported_delay.estimate if result.reported_delay else 0.0
    if not all(axis.reported for axis in result.axes):
        keys["axes"] = [axis.name for axis in result.axes if axis.reported]
    return keys


def _has_other_weights(result: Result) -> bool:
    if result.cost is None:
        return False
    Q, R = result.cost.Q, result.cost.R
    if Q.shape != result.plant.A.shape or R.shape != (len(AXES), len(AXES)):
        return True
    q = np.diag(Q)
    rest = np.abs(Q).sum() - q[POSE].sum() - q[RATES].sum() + np.abs(R).sum() - R.trace()
    return bool(rest > 1e-6 * q.sum())
