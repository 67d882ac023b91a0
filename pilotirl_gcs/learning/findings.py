"""What an estimator can find, in the words that a user reads. Nothing here estimates or judges."""

from enum import Enum

from ..results.result import NOT_FLOWN, AxisResult
from ..results.status import Status


class Refusal(Enum):
    """Why an axis gets no cost."""

    NOT_ASKED = NOT_FLOWN
    TOO_SHORT = "the recording is too short"
    NEVER_EXERCISED = "the pilot never exercised this axis"
    NOT_DRIVEN = "no excitation and no move of the target is recorded on this axis"
    WEAKLY_DRIVEN = (
        "the excitation, or else the target's moves, stand out from the pilot's own motion too "
        "weakly, or at too few frequencies"
    )
    TOO_NOISY = "the pilot's own motion is too large for so little data to show that a cost fits"
    IMPRECISE = "the parts of the data disagree too much to fix q/r"
    COUPLED = (
        "the likelihood estimator cannot separate coupled commands. Record the excitation, and "
        "use the response estimator"
    )
    NO_FEEDBACK = "the commands show no steady feedback of the position"
    OTHER_RESPONSE = (
        "the commands do not answer the excitation as feedback would: they may be a recording, "
        "or the delay may be longer than --max-delay"
    )
    NOT_A_COST = (
        "the pilot feeds the error back, but not as any of these costs would. The classical "
        "description fits, and --velocity-penalty may give a cost"
    )
    FEED_FORWARD = (
        "the pilot does not follow the target by acting on the error alone. The usual cause is "
        "feed-forward, which a target cannot tell from feedback. Add an excitation that is strong "
        "beside the pilot's own motion, at other frequencies than the target's"
    )
    OTHER_PLANT = (
        "the states do not answer the commands as the model says. Check its signs and units, and "
        "that the commands do not already include the excitation"
    )
    SLOW_REMAINDER = (
        "what feedback leaves unexplained lasts for seconds: a moving or wrong target, a plan, "
        "or excitation that the log does not record"
    )
    BURSTS = "the commands come in bursts that feedback does not explain: a moving target?"
    FREE_LAW_MUCH_BETTER = "a free linear feedback predicts the commands much better than any LQR"

    def of_axis(self, name: str) -> AxisResult:
        status = Status.POOR_FIT if self in _POOR_FITS else Status.NOT_ENOUGH_DATA
        return AxisResult(name, status, self.value)


_POOR_FITS = {
    Refusal.NO_FEEDBACK,
    Refusal.OTHER_RESPONSE,
    Refusal.NOT_A_COST,
    Refusal.FEED_FORWARD,
    Refusal.OTHER_PLANT,
    Refusal.SLOW_REMAINDER,
    Refusal.BURSTS,
    Refusal.FREE_LAW_MUCH_BETTER,
}


class Caveat(Enum):
    """What a reader should know of a cost that is given."""

    PLANT_DIFFERS = (
        "the states answer the commands rather differently from the model, which biases q/r and "
        "the delay. Check the plant file, or fit the aircraft with tune-gains"
    )
    RESPONSE_DIFFERS = (
        "some other linear response predicts the motion much better than the reported cost does, "
        "so the cost is a poor summary of this pilot"
    )
    RESPONSE_IN_PART = (
        "the cost predicts the motion, but misses some of the pilot's response, such as the "
        "hand's resonance. The classical description has it"
    )
    PAPER_COST_POOR = (
        "the paper's cost predicts held-out data badly, so its q/r and delay say little alone. "
        "Quote the extended cost"
    )
    VELOCITY_HELPS = (
        "a weight on the velocity predicts clearly better, and without it q/r is biased. Learn "
        "again with --velocity-penalty"
    )
    TARGET_ALONE = (
        "the feedback was found from the target's moves, by assuming that the pilot acts on the "
        "error alone. Any feed-forward biases the cost and the delays. An excitation, at other "
        "frequencies than the target's, tells the two apart"
    )
    DELAY_HELD_DOWN = (
        "the best fit of a cost is unstable on the model, so its delay was held down. The delay "
        "whose interval has no upper end is that bound, and no measurement"
    )
    DESCRIPTION_POOR = "predicts held-out data badly, so its parameters say little"
    REACTION_TIME_AT_LIMIT = (
        "the data set no upper bound on the reaction time: raise --max-delay, or record more"
    )
    UNSTABLE = "this cost and delay are unstable on the model: one of the three is wrong"
    HELD_STICKS = (
        "the command is held and moved in steps, which the noise model does not cover: the "
        "interval may be too narrow, and the holding counts as delay"
    )
    UNSTEADY_NOISE = (
        "the noise is not the steady kind that the estimator assumes: the interval was widened, "
        "and is approximate"
    )
    FREE_LAW_BETTER = "a free linear feedback predicts the commands a little better"
    DELAY_AT_LIMIT = (
        "the delay may be longer than any that was tried, and q/r depends on it: raise "
        "--max-delay, or likelihood.max_delay_s"
    )
    OTHER_AXES_POOR = "no LQR explains some axes, so treat the others with caution"
    LIKELIHOOD_ON_PEOPLE = (
        "the likelihood estimator has failed on real people, whose wandering is not the noise "
        "that it assumes. For a person, fly with excitation and use the response estimator"
    )
    THINNED = (
        "the trial is too long to keep whole, so evenly spread parts of it were used. "
        "`pilotirl learn` uses all of it"
    )


class Choice(Enum):
    """Why an estimator is the one reported."""

    ASKED_FOR = "it was asked for"
    EXACT = "the data fit an exact LQR"
    EXACT_WITH_MORE_WEIGHTS = (
        "the data fit an exact LQR, once every state may have a weight (--structure diagonal)"
    )
    EXACT_SO_FAR = "nothing shows that the pilot is inexact"
    DRIVEN = "the pilot is not an exact LQR, and the excitation or the target's moves are recorded"
    NOT_DRIVEN = (
        "the pilot is not an exact LQR, and no excitation or move of the target is recorded"
    )


COUPLED_COST = "the cost couples the axes, so no one ratio describes it"


def halves_disagree(first: float, second: float, quantity: str = "q/r") -> str:
    return f"the two halves of the flight disagree: {quantity} is {first:.3g}, then {second:.3g}"


def unlike_the_others(quantity: str, value: float, usual: float) -> str:
    return f"its {quantity} is {value:.3g}, where the others' is about {usual:.3g}"


def does_not_belong(trial: str, why: str) -> str:
    return f"{trial} may not belong: {why}. It is included. Leave it out to see what it changes"


def trend(quantity: str, first: float, last: float) -> str:
    direction = "rises" if last > first else "falls"
    return (
        f"{quantity} {direction} over the trials, from about {first:.3g} to {last:.3g}: learning "
        "or fatigue? The pooled value is an average"
    )


def too_short_to_use(trials: list[str]) -> str:
    return f"too short, or too broken by pauses, to be used: {', '.join(trials)}"
