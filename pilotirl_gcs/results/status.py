"""What the data allow an estimator to say."""

from collections.abc import Iterable
from enum import StrEnum


class Status(StrEnum):
    """From best to worst. Only CONVERGED comes with a whole cost."""

    CONVERGED = "converged"
    NOT_ENOUGH_DATA = "not_enough_data"
    POOR_FIT = "poor_fit"
    DIVERGED = "diverged"


def worst(statuses: Iterable[Status]) -> Status:
    return max(statuses, key=list(Status).index)
