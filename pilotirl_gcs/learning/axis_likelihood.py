"""One axis under the likelihood estimator: its q/r, the interval, and whether to believe them."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import stdtrit

from ..arrays import Array
from .lagged_moments import NOISE_ORDER, LaggedMoments
from .prediction_error import (
    Fits,
    Law,
    equations,
    fit_law,
    fit_noise,
    free_law,
    gradients,
    solve,
    squares,
)
from .result import AxisResult
from .status import Status

_FOLDS = 4
_LEAST_BATCHES = 6
# With less than this, finding no feedback says nothing about the pilot.
_CONCLUSIVE_S = 30.0
_LEAST_COMMAND_STD = 0.005
# Noise alone fakes a position gain of a few over the duration, as a random walk fakes a trend.
_LEAST_TIME_CONSTANTS = 10.0
# Unsteady hands forget within this. What lasts longer is a plan, or another target.
_LONGEST_NOISE_S = 2.0
# Of all that feedback can explain, an LQR may miss this share.
_MOST_MISSED_SHARE = 0.3
_NOTABLE_PERCENT = 2.0
_LEAST_FIT_PERCENT = 20.0
_HELD_SHARE = 0.5
# Both are 1 on average under the noise model.
_MOST_UNEVENNESS = 2.5
_MOST_VARIANCE_RATIO = 3.0
_NORMAL_95 = 1.96
# The moments are rounded, and an exact pilot would otherwise leave a variance of zero or less.
_NOISE_FLOOR = 1e-11
_NARROWEST_SHARE = 1e-4


@dataclass(frozen=True)
class _Estimate:
    fits: Fits
    half_widths: Array
    steady: bool
    """The innovations are of one size throughout."""
    widened: bool

    @property
    def gain(self) -> float:
        return float(self.fits.parameters[0, 0])


class AxisLikelihood:
    """`offset` lets the command have a constant part, for when the target is not known."""

    def __init__(self, moments: LaggedMoments, axis: int, law: Law, offset: bool) -> None:
        self._layout, self._law, self._offset = moments.layouts[axis], law, offset
        self._period_s, self._delays = moments.period_s, moments.delays
        self._held_share = moments.held_share(axis)
        self._batches = batches = moments.batches(axis)
        self._counts = batches[:, 0, 0]
        self._rows = max(float(self._counts.sum()), 1.0)
        mean, mean_square = batches[:, 1, :2].sum(axis=0) / self._rows
        self._command_variance = max(float(mean_square - mean**2), 0.0)
        for lag in range(1, NOISE_ORDER + 2):
            batches[:, lag, lag] += _NOISE_FLOOR * mean_square * self._counts

    def shortfall(self) -> str | None:
        """Why nothing can be fitted, if that is so."""
        if len(self._batches) < _LEAST_BATCHES:
            return "the flight is too short"
        if self._command_variance < _LEAST_COMMAND_STD**2:
            return "the pilot never exercised this axis"
        return None

    @cached_property
    def _by_delay(self) -> Fits:
        total = self._batches.sum(axis=0)
        picks = [self._layout.regression(delay) for delay in range(self._delays)]
        G = np.array([total[np.ix_(pick, pick)] for pick in picks])
        return fit_law(G, self._law, np.array([1.0, 0.0][: len(self._law.lowest)]), self._offset)

    @cached_property
    def log_likelihoods(self) -> Array:
        """By delay and batch, up to a constant."""
        weights = self._by_delay.weights
        errors = np.array([squares(self._at(d), weights[[d]]) for d in range(self._delays)])
        variance = errors.sum(axis=1, keepdims=True) / self._rows
        return np.asarray(-(self._counts * np.log(variance) + errors / variance) / 2)

    def judge(self, delay: int, plausible_delays: list[int]) -> tuple[AxisResult, float]:
        """The result at this delay, and how far the pilot's own target lies from the assumed."""
        estimate = self._estimate(delay, slice(None))
        fits, gain = estimate.fits, estimate.gain
        # The delay is itself uncertain, and each other one would move the parameters.
        parameters = self._by_delay.parameters
        shift = np.abs(parameters[plausible_delays] - parameters[delay]).max(axis=0)
        widths = np.hypot(estimate.half_widths, shift) + _NARROWEST_SHARE * gain
        innovations, scores = self._held_out(delay)
        noise_std, noise_tau_s, slow_std = self._noise(delay, fits)
        missed = innovations["lqr"] - innovations["free"]
        explicable = max(float((innovations["none"] - innovations["free"]).sum()), 0)
        # Innovations alone would also reward a law for ignoring sensor noise.
        clearly_missed = scores[1] > scores[0] + _NOTABLE_PERCENT
        clearly_missed &= missed.mean() > 3 * missed.std() / math.sqrt(len(missed))
        duration_s = self._rows * self._period_s

        status, reason = Status.POOR_FIT, ""
        if widths[0] > gain / 2 or gain * duration_s < _LEAST_TIME_CONSTANTS:
            reason = "the commands show no steady feedback of the position"
            if duration_s < _CONCLUSIVE_S:
                status, reason = Status.NOT_ENOUGH_DATA, "the flight is too short"
        elif slow_std**2 > 0.04 * self._command_variance:
            reason = (
                "what feedback leaves unexplained lasts for seconds: a moving or wrong target, "
                "a plan, or excitation that the log does not record"
            )
        elif not estimate.steady and scores[0] < _LEAST_FIT_PERCENT:
            reason = "the commands come in bursts that feedback does not explain: a moving target?"
        elif clearly_missed and missed.sum() > _MOST_MISSED_SHARE * explicable:
            reason = "a free linear feedback predicts the commands much better than any LQR"
        else:
            status = Status.CONVERGED
        if status != Status.CONVERGED:
            return AxisResult(status, reason, fit_percent=scores[0], free_fit_percent=scores[1]), 0

        warnings = self._warnings(delay)
        # An exact pilot leaves only rounding, in which tests find patterns that mean nothing.
        is_noisy = noise_std**2 > 1e3 * _NOISE_FLOOR * self._command_variance
        if self._held_share > _HELD_SHARE:
            warnings.append(
                "the command is held and moved in steps, which the noise model does not cover: "
                "the interval may be too narrow, and the holding counts as delay"
            )
        elif is_noisy and estimate.widened:
            warnings.append(
                "the noise is not the steady kind that the estimator assumes: the interval was "
                "widened, and is approximate"
            )
        if is_noisy and clearly_missed:
            warnings.append("a free linear feedback predicts the commands a little better")
        velocity = float(fits.parameters[0, 1]) if len(widths) > 1 else None
        result = AxisResult(
            status,
            ratio=gain**2,
            interval=((gain - widths[0]) ** 2, (gain + widths[0]) ** 2),
            velocity_ratio=velocity,
            velocity_interval=None
            if velocity is None
            else (max(velocity - widths[1], 0), velocity + widths[1]),
            noise_std=noise_std,
            noise_tau_s=noise_tau_s,
            fit_percent=scores[0],
            free_fit_percent=scores[1],
            warnings=tuple(warnings),
        )
        return result, float(fits.bias[0]) / gain

    def _at(self, delay: int, batches: slice = slice(None)) -> Array:
        pick = self._layout.regression(delay)
        return self._batches[batches, pick[:, None], pick]

    def _estimate(self, delay: int, batches: slice) -> _Estimate:
        """By instrumental variables.

        A person never sees the sensor noise in the logged state, and least squares would read it
        as a weaker gain. Older states and the excitation predict the state but not that noise.
        """
        G, count = self._at(delay, batches), len(self._law.lowest)
        regression, instruments = self._layout.regression(delay), self._layout.instruments(delay)
        cross = self._batches[batches, instruments[:, None], regression]
        own = self._batches[batches, instruments[:, None], instruments].sum(axis=0, keepdims=True)
        G_law = solve(own, cross.sum(axis=0, keepdims=True)).mT @ cross
        total, total_law = G.sum(axis=0, keepdims=True), G_law.sum(axis=0, keepdims=True)
        start = self._by_delay.parameters[delay]
        fits = fit_law(total, self._law, start, self._offset, total_law)

        J = gradients(fits, self._law, self._offset)
        E = equations(J, count, G, G_law)
        slopes = E.sum(axis=0) @ J.mT
        inverse = solve(slopes, np.eye(J.shape[1])[None])[0, :count]
        robust = np.square(E @ fits.weights[0] @ inverse.T).sum(axis=0) * len(G) / (len(G) - 1)
        variance = squares(total, fits.weights)[0] / total[0, 0, 0]
        # The instruments' own moments: as the slopes, but projected on both sides.
        moments = slopes[0].copy()
        moments[count:, :count] = moments[:count, count:].T
        textbook = variance * np.diag(inverse @ moments @ inverse.T)
        # The textbook variance is the sharper while the noise model holds. The spread between
        # batches needs no model: it tests that one, and takes over where the test fails.
        by_batch = squares(G, fits.weights) / G[:, 0, 0]
        unevenness = np.mean((by_batch / variance - 1) ** 2 * G[:, 0, 0] / 2)
        steady = unevenness < _MOST_UNEVENNESS
        consistent = robust[0] < _MOST_VARIANCE_RATIO * textbook[0]
        if steady and consistent and self._held_share <= _HELD_SHARE:
            return _Estimate(fits, _NORMAL_95 * np.sqrt(textbook), steady, widened=False)
        spread = stdtrit(len(G) - 1, 0.975) * np.sqrt(np.maximum(robust, textbook))
        return _Estimate(fits, spread, bool(steady), widened=True)

    def _held_out(self, delay: int) -> tuple[dict[str, Array], tuple[float, float]]:
        """Each batch's squared innovations under laws fitted without it; and two fits in %."""
        G = self._at(delay)
        fold = np.arange(len(G)) * _FOLDS // len(G)
        training = np.array([G[fold != k].sum(axis=0) for k in range(_FOLDS)])
        best, n = self._by_delay.row(delay), self._layout.states
        fitted = {
            "lqr": fit_law(training, self._law, best.parameters, self._offset),
            "free": fit_law(training, free_law(n), best.K, self._offset),
            "none": fit_noise(training, np.zeros((_FOLDS, n)), offset=True),
        }

        def percent(fits: Fits) -> float:
            unexplained = squares(G, fits.residual_weights()[fold]).sum() / self._rows
            return 100 * (1 - math.sqrt(max(unexplained, 0) / self._command_variance))

        innovations = {name: squares(G, fits.weights[fold]) for name, fits in fitted.items()}
        return innovations, (percent(fitted["lqr"]), percent(fitted["free"]))

    def _noise(self, delay: int, fits: Fits) -> tuple[float, float, float]:
        """The size and time constant of what feedback leaves; and its size if it is too slow."""
        G, weights = self._at(delay), fits.residual_weights()
        variance = max(float(squares(G, weights).sum()) / self._rows, np.finfo(float).tiny)
        earlier = np.concatenate([weights[0, :1], np.roll(weights[0, 1:], self._layout.states + 1)])
        correlation = float(weights[0] @ G.sum(axis=0) @ earlier) / self._rows / variance
        tau_s = -self._period_s / math.log(min(max(correlation, 1e-9), 1 - 1e-9))
        # Averaging over a batch leaves this share of first-order noise of the longest memory.
        spans = self._counts.mean() * self._period_s / _LONGEST_NOISE_S
        allowed = 2 / spans * (1 + math.expm1(-spans) / spans)
        slow_variance = float(np.sum((G[:, 0] @ weights[0]) ** 2 / self._counts)) / self._rows
        too_slow = slow_variance > allowed * variance
        return math.sqrt(variance), tau_s, math.sqrt(slow_variance) * too_slow

    def _warnings(self, delay: int) -> list[str]:
        middle, warnings = len(self._batches) // 2, []
        first, second = (self._estimate(delay, h) for h in (slice(middle), slice(middle, None)))
        # Four axes are tested, so each gets a stricter bar than 95 %.
        bar = 1.3 * math.hypot(first.half_widths[0], second.half_widths[0])
        if abs(first.gain - second.gain) > max(bar, 0.02 * first.gain):
            warnings.append(
                f"the two halves of the flight disagree: q/r {first.gain**2:.3g}, "
                f"then {second.gain**2:.3g}"
            )
        return warnings
