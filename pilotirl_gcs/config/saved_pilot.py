"""Reading a saved result back, as the pilot that it describes."""

import json
from pathlib import Path
from typing import Any

import numpy as np

from ..errors import InputError
from ..learning.result import RESULT_FORMAT
from ..model.state import AXES, POSE, RATES
from .text_files import read_text
from .validation import check_format

_FIX = "Make one with `pilotirl replay LOG --save FILE`"


def read_saved_pilot(path: Path) -> tuple[dict[str, Any], dict[str, Any]]:
    """The keys of `pilot`, and of the `model` that the cost was learned on."""
    text = read_text(path)
    try:
        result = json.loads(text)
        check_format(result, RESULT_FORMAT)
        _check_flyable(result)
        Q, R = np.array(result["Q"], dtype=float), np.array(result["R"], dtype=float)
        q, r = np.diag(Q), np.diag(R)
        pilot = {
            "q": q[POSE].tolist(),
            "r": r.tolist(),
            "q_velocity": q[RATES].tolist(),
            "q_integral": [0.0] * len(AXES),
            "delay_s": result["delay_s"] or 0.0,
        }
        rest = np.abs(Q).sum() - q[POSE].sum() - q[RATES].sum() + np.abs(R).sum() - r.sum()
        if rest > 1e-6 * q.sum():
            raise InputError("its cost weighs tilt or couples axes, which a pilot here cannot")
        if extended := result.get("extended"):
            pilot = _extended_pilot(extended)
        return pilot, dict(result["model"])
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    except json.JSONDecodeError as error:
        raise InputError(f"{path}, line {error.lineno}: not JSON ({error.msg}). {_FIX}") from None
    except (ValueError, LookupError, TypeError, AttributeError):
        raise InputError(f"{path} is not a saved result. {_FIX}") from None


def _check_flyable(result: dict[str, Any]) -> None:
    if result["status"] != "converged":
        raise InputError(f"it holds no cost: its status is {result['status']}")
    if result["model"] is None:
        raise InputError("it was learned with a plant file, not on an aircraft's model")
    if result["Q"] is None:
        missing = [axis for axis in AXES if result["cost_ratios"][axis] is None]
        raise InputError(f"it holds no cost for {', '.join(missing)}. Learn all four axes")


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
