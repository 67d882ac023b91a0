"""Whether several trials show one steady pilot: odd ones out, and trends."""

import math
from dataclasses import dataclass

import numpy as np
from scipy.special import stdtrit

from ...arrays import Array, Mask

# The chance that a steady pilot is flagged, by all the tests of one kind together.
_FALSE_ALARM = 0.05
_FEWEST_FOR_OUTLIER, _FEWEST_FOR_TREND = 3, 4
# Of normal values, the median distance from the median is this many standard deviations.
_MEDIAN_DEVIATION = 0.6745
_OUTLIER_DEVIATIONS = 3.5


@dataclass(frozen=True)
class Trend:
    """The ends of the straight line through the values."""

    first: float
    last: float


def outliers(values: Array, usual_spread: float) -> Mask:
    """Values far from the median, by the modified z-score of Iglewicz and Hoaglin.

    A few values can agree by luck, so their spread is never taken below `usual_spread`.
    """
    if len(values) < _FEWEST_FOR_OUTLIER:
        return np.zeros(len(values), dtype=bool)
    distances = np.abs(values - np.median(values))
    spread = max(float(np.median(distances)) / _MEDIAN_DEVIATION, usual_spread)
    return np.asarray(distances > _OUTLIER_DEVIATIONS * spread)


def trend(
    order: Array, values: Array, noise: float, notable_change: float, tests: int
) -> Trend | None:
    """A least-squares slope that passes a t-test, with Bonferroni's allowance for `tests`.

    A few values can lie on a line by luck, so their scatter is never taken below `noise`.
    """
    if len(values) < _FEWEST_FOR_TREND:
        return None
    centred, freedom = order - order.mean(), len(values) - 2
    slope = centred @ values / (centred @ centred)
    line = values.mean() + slope * centred
    scatter = max(math.sqrt(np.sum(np.square(values - line)) / freedom), noise)
    error = scatter / math.sqrt(centred @ centred)
    significant = abs(slope) > stdtrit(freedom, 1 - _FALSE_ALARM / tests / 2) * error
    if significant and abs(line[-1] - line[0]) > notable_change:
        return Trend(float(line[0]), float(line[-1]))
    return None
