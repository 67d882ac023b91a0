"""What an estimator can find wrong. It only names a finding: `wording` puts it into words."""

from enum import Enum, auto

from .status import Status


class Objection(Enum):
    """Why an axis gets no cost."""

    NOT_ASKED = auto()
    TOO_SHORT = auto()
    NEVER_EXERCISED = auto()
    NOT_DRIVEN = auto()
    WEAKLY_DRIVEN = auto()
    IMPRECISE = auto()
    COUPLED = auto()
    NO_FEEDBACK = auto()
    OTHER_RESPONSE = auto()
    OTHER_PLANT = auto()
    SLOW_REMAINDER = auto()
    BURSTS = auto()
    FREE_LAW_MUCH_BETTER = auto()

    @property
    def status(self) -> Status:
        return Status.POOR_FIT if self in _POOR_FITS else Status.NOT_ENOUGH_DATA


_POOR_FITS = {
    Objection.NO_FEEDBACK,
    Objection.OTHER_RESPONSE,
    Objection.OTHER_PLANT,
    Objection.SLOW_REMAINDER,
    Objection.BURSTS,
    Objection.FREE_LAW_MUCH_BETTER,
}


class Caveat(Enum):
    """What a reader should know of a cost that is given."""

    PLANT_DIFFERS = auto()
    RESPONSE_DIFFERS = auto()
    UNSTABLE = auto()
    HELD_STICKS = auto()
    UNSTEADY_NOISE = auto()
    FREE_LAW_BETTER = auto()
    DELAY_AT_LIMIT = auto()
    OTHER_AXES_POOR = auto()
    LIKELIHOOD_ON_PEOPLE = auto()
    THINNED = auto()


class Choice(Enum):
    """Why an estimator is the one reported."""

    ASKED_FOR = auto()
    EXACT = auto()
    EXACT_WITH_MORE_WEIGHTS = auto()
    EXACT_SO_FAR = auto()
    DRIVEN = auto()
    NOT_DRIVEN = auto()
