"""Reading a saved result back, as the pilot that it describes."""

import json
from pathlib import Path
from typing import Any

import numpy as np

from ..errors import InputError
from ..learning.result import RESULT_FORMAT
from ..model.state import POSE, RATES
from .text_files import read_text
from .validation import check_format

_FIX = "Make one with `pilotirl replay LOG --save FILE`"


def read_saved_pilot(path: Path) -> tuple[dict[str, Any], dict[str, Any]]:
    """The keys of `pilot`, and of the `model` that the cost was learned on."""
    text = read_text(path)
    try:
        result = json.loads(text)
        check_format(result, RESULT_FORMAT)
        if result["Q"] is None:
            raise InputError(f"it holds no cost: its status is {result['status']}")
        Q, R = np.array(result["Q"], dtype=float), np.array(result["R"], dtype=float)
        q, r = np.diag(Q), np.diag(R)
        pilot = {
            "q": q[POSE].tolist(),
            "r": r.tolist(),
            "q_velocity": q[RATES].tolist(),
            "delay_s": result["delay_s"] or 0.0,
        }
        rest = np.abs(Q).sum() - q[POSE].sum() - q[RATES].sum() + np.abs(R).sum() - r.sum()
        if rest > 1e-6 * q.sum():
            raise InputError("its cost weighs tilt or couples axes, which a pilot here cannot")
        return pilot, dict(result["model"])
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    except json.JSONDecodeError as error:
        raise InputError(f"{path}, line {error.lineno}: not JSON ({error.msg}). {_FIX}") from None
    except (ValueError, LookupError, TypeError, AttributeError):
        raise InputError(f"{path} is not a saved result. {_FIX}") from None
