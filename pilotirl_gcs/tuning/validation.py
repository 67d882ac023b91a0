"""How much each axis moved, what is held out of the fit, and whether the fit stands."""

import numpy as np

from ..arrays import Array
from ..model.quadcopter import AxisResponse
from .free_run import FEWEST_SCORED, WARM_UP, Segment, fit_percent, rms_error

# For x, y, z and yaw: the segments that serve it.
ByAxis = list[list[Segment]]

_HELD_OUT_SHARE = 0.3
# Of the command's variance. A person's flight often ends in a hover, which would check nothing.
_LEAST_MOTION_HELD_OUT = 0.1
_MOST_MOTION_HELD_OUT = 0.6
# Standard deviations of a command, in m/s or rad/s.
_IDLE = 0.02
_HARDLY_MOVED = 0.15
POOR_FIT_PERCENT = 40.0

NOT_COMMANDED = "had no usable velocity commands"
HARDLY_MOVED = "hardly moved"
_NOT_FOLLOWED = "did not follow its commands closely"
_TOO_VAGUE = "had too few clean, quick moves"
_MUCH_LARGER_ERROR = 2.0


def commanded(segments: list[Segment], axis: int) -> list[Segment]:
    return [s for s in segments if np.isfinite(s.commands[:, axis]).all()]


def exercising(segments: list[Segment], axis: int) -> list[Segment]:
    """The segments in which this axis was commanded, if it ever really moved."""
    chosen = commanded(segments, axis)
    return chosen if any(s.commands[WARM_UP[axis] :, axis].std() > _IDLE for s in chosen) else []


def hardly_moved(segments: list[Segment], axis: int) -> bool:
    """Then wind and noise can outweigh the commands, and a poor fit is no fault of the log."""
    return not segments or bool(np.sqrt(_motion(segments, axis).mean()) < _HARDLY_MOVED)


def hold_out(segments: list[Segment], axis: int) -> tuple[list[Segment], list[Segment]]:
    """The part to fit, and the end that is held out for checking.

    The held-out part warms up on the end of the fitted one, so no scored row is shared.
    """
    if not segments:
        return [], []
    motion = np.cumsum(_motion(segments, axis))
    shares = 1 - np.array([_MOST_MOTION_HELD_OUT, _LEAST_MOTION_HELD_OUT])
    earliest, latest = np.searchsorted(motion, shares * motion[-1])
    cut = int(np.clip(round(len(motion) * (1 - _HELD_OUT_SHARE)), earliest, latest))

    scored = np.cumsum([len(segment) - WARM_UP[axis] for segment in segments])
    index = int(np.searchsorted(scored, cut))
    split = segments[index]
    row = len(split) - int(scored[index] - cut)
    fitted = [*segments[:index], split.part(slice(row))]
    held_out = [split.part(slice(row - WARM_UP[axis], None)), *segments[index + 1 :]]
    shortest = WARM_UP[axis] + FEWEST_SCORED
    return [s for s in fitted if len(s) > shortest], [s for s in held_out if len(s) > shortest]


def _motion(segments: list[Segment], axis: int) -> Array:
    """The square of the command about its mean, for each row that is scored."""
    commands = [segment.commands[WARM_UP[axis] :, axis] for segment in segments]
    return np.concatenate([np.square(command - command.mean()) for command in commands])


def is_poor(score: float | None) -> bool:
    """As it is shown, so that no score of 40 is said to be under 40."""
    return score is not None and round(score) < POOR_FIT_PERCENT


def why_undetermined(
    fitted: list[Segment],
    validation: list[Segment],
    axis: int,
    response: AxisResponse,
    has_gain: bool,
) -> str | None:
    """`has_gain` is whether its main gain was determined."""
    score = fit_percent(fitted, axis, response)
    fits = score is not None and not is_poor(score)
    if hardly_moved(fitted, axis):
        passes = not is_poor(fit_percent(validation, axis, response))
        return None if has_gain and fits and passes else HARDLY_MOVED
    if not has_gain:
        return _TOO_VAGUE
    return None if fits else _NOT_FOLLOWED


def checks_nothing(
    fitted: list[Segment], validation: list[Segment], axis: int, response: AxisResponse
) -> bool:
    """True where a poor score comes from too little motion, and not from larger errors."""
    if not is_poor(fit_percent(validation, axis, response)):
        return False
    usual, seen = (rms_error(data, axis, response) for data in (fitted, validation))
    return hardly_moved(validation, axis) or seen < _MUCH_LARGER_ERROR * usual
