"""A replay's samples as CSV. Every cell is a number, so none can run as a formula."""

import numpy as np

from ..analysis.replay import Replay
from ..model.state import AXES, POSE_UNITS, RATE_NAMES, RATE_UNITS


def _named(layout: str, names: tuple[str, ...], units: tuple[str, ...]) -> list[str]:
    pairs = zip(names, units, strict=True)
    return [f"{layout.format(name)}_{unit.replace('/', '_')}" for name, unit in pairs]


COLUMNS = [
    "log_time_s",
    "time_s",
    *_named("{}_error", AXES[:3], POSE_UNITS[:3]),
    *_named("{}", RATE_NAMES[:3], RATE_UNITS[:3]),
    *_named("{}", ("roll", "pitch", "yaw_error"), ("rad",) * 3),
    *_named("{}_rate", ("roll", "pitch", "yaw"), ("rad/s",) * 3),
    *_named("command_{}", RATE_NAMES, RATE_UNITS),
    *_named("excitation_{}", RATE_NAMES, RATE_UNITS),
    *_named("target_{}", AXES, POSE_UNITS),
]


def samples_csv(replay: Replay) -> str:
    """`repr` gives the shortest digits that read back as the same float."""
    rows = np.column_stack([replay.log_time_s, replay.table])
    return "\n".join([",".join(COLUMNS), *(",".join(map(repr, row.tolist())) for row in rows), ""])
