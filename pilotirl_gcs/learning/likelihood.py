"""The likelihood estimator: the cost, delay and noise of a pilot who is not exact."""

from dataclasses import dataclass

import numpy as np
from scipy.special import stdtrit

from ..arrays import Array
from ..model.quadcopter import QuadcopterModel
from ..model.state import AXIS_STATES
from .axis_likelihood import AxisLikelihood
from .lagged_moments import LaggedMoments
from .prediction_error import lqr_law
from .result import AxisResult, Interval
from .settings import LikelihoodSettings
from .status import Status

_HALF_CHI_SQUARE_95 = 1.92


@dataclass(frozen=True)
class LikelihoodFit:
    axes: tuple[AxisResult, ...]
    delay_s: float | None
    delay_interval_s: Interval | None
    target_shift: Array
    """Where the pilot was aiming, from the assumed target, in the task frame."""
    warnings: tuple[str, ...] = ()


def fit_likelihood(
    moments: LaggedMoments, model: QuadcopterModel, settings: LikelihoodSettings, offset: bool
) -> LikelihoodFit:
    """One delay serves all four axes. An axis that no LQR explains has no say in it."""
    A, B = model.matrices()
    results, shift = [], np.zeros(4)
    voters: dict[int, AxisLikelihood] = {}
    for axis, states in enumerate(AXIS_STATES):
        law = lqr_law(A[np.ix_(states, states)], B[states, axis], settings.velocity_penalty)
        likelihood = AxisLikelihood(moments, axis, law, offset)
        shortfall = likelihood.shortfall()
        results.append(AxisResult(Status.NOT_ENOUGH_DATA, shortfall or ""))
        if not shortfall:
            voters[axis] = likelihood

    while voters:
        delay, plausible = _choose_delay(np.sum([v.log_likelihoods for v in voters.values()], 0))
        for axis, voter in voters.items():
            results[axis], shift[axis] = voter.judge(delay, plausible)
        if all(results[axis].status == Status.CONVERGED for axis in voters):
            period_s = moments.period_s
            low, high = max(min(plausible) - 0.5, 0), max(plausible) + 0.5
            interval = round(low * period_s, 4), round(high * period_s, 4)
            at_limit = 0 < delay == moments.delays - 1
            warnings: tuple[str, ...] = (
                "the delay is the longest that was tried: raise max_delay_s",
            ) * at_limit
            if any(result.status == Status.POOR_FIT for result in results):
                warnings += ("no LQR explains some axes, so treat the others with caution",)
            return LikelihoodFit(
                tuple(results), round(delay * period_s, 4), interval, shift, warnings
            )
        voters = {a: v for a, v in voters.items() if results[a].status == Status.CONVERGED}
    return LikelihoodFit(tuple(results), None, None, shift)


def _choose_delay(log_likelihoods: Array) -> tuple[int, list[int]]:
    """The likeliest delay, and those that neither the model nor the batches can rule out."""
    best = int(log_likelihoods.sum(axis=1).argmax())
    deficits = log_likelihoods[best] - log_likelihoods
    batches = deficits.shape[1]
    spread = deficits.std(axis=1, ddof=1) * np.sqrt(batches)
    bar = np.maximum(_HALF_CHI_SQUARE_95, stdtrit(batches - 1, 0.975) * spread / 2)
    return best, np.flatnonzero(deficits.sum(axis=1) <= bar).tolist()
