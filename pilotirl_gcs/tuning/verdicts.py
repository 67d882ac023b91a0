"""Judging one axis of a fit: whether the flight determined it, and whether it could check it."""

from ..model.response import AxisResponse
from .free_run import Segment, fit_percent, rms_error
from .movement import hardly_moved

POOR_FIT_PERCENT = 40.0

NOT_COMMANDED = "had no usable velocity commands"
HARDLY_MOVED = "hardly moved"
_NOT_FOLLOWED = "did not follow its commands closely"
_TOO_VAGUE = "had too few clean, quick moves"
_MUCH_LARGER_ERROR = 2.0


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
