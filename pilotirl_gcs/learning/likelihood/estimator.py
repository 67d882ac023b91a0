"""The likelihood estimator from end to end: the cost, delay and noise of an inexact pilot."""

import math
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import stdtrit

from ...arrays import Array
from .. import wording
from ..findings import Caveat, Objection
from ..pilot_estimate import AxisResult, PilotEstimate
from ..settings import LikelihoodSettings
from ..status import Status
from ..subsystem import Subsystem
from ..trial import Plant, Trial
from . import verdict
from .axis_fit import AxisFit
from .lagged_moments import Signals, lagged_moments
from .prediction_error import lqr_law

_HALF_CHI_SQUARE_95 = 1.92
_NARROWEST_SHARE = 1e-4
# States are scaled so that a gain of 1 puts the loop's crossover near this.
_UNIT_CROSSOVER_RAD_S = 1.0
# A run is taken as it is if this share of its steps are within this share of the period.
# Interpolation would show the fit states that the pilot never saw.
_REGULAR_STEPS, _STEP_TOLERANCE, _PERIOD_TOLERANCE = 0.8, 0.3, 0.05


@dataclass(frozen=True)
class _Axis:
    place: int
    fit: AxisFit
    scale: float
    """The states were multiplied by this, so the true gain is the fitted one times this."""


def estimate_likelihood(
    plant: Plant,
    trials: list[Trial],
    wanted: list[Subsystem],
    settings: LikelihoodSettings,
    offset: bool,
) -> PilotEstimate:
    """One delay serves all the axes. An axis that no LQR explains has no say in it."""
    results = [AxisResult.refused(name, Objection.NOT_ASKED) for name in plant.axes]
    runs = [run for trial in trials for run in trial.runs()]
    period_s = sum(run.duration_s for run in runs) / max(sum(len(run.time_s) for run in runs), 1)
    runs = [run if _is_regular(run, period_s) else run.evened(plant, period_s) for run in runs]
    voters = []
    for subsystem in wanted:
        prepared = _prepare(subsystem, runs, period_s, settings, offset)
        if isinstance(prepared, _Axis):
            voters.append(prepared)
            continue
        for place in subsystem.axes:
            results[place] = AxisResult.refused(plant.axes[place], prepared)

    shift = np.zeros(len(plant.axes))
    while voters:
        delay, plausible = _choose_delay(np.sum([v.fit.log_likelihoods for v in voters], axis=0))
        for voter in voters:
            name = plant.axes[voter.place]
            results[voter.place], shift[voter.place] = _judge(name, voter, delay, plausible)
        agreed = [voter for voter in voters if results[voter.place].status == Status.CONVERGED]
        if len(agreed) == len(voters):
            low, high = max(min(plausible) - 0.5, 0), max(plausible) + 0.5
            return PilotEstimate(
                axes=tuple(results),
                delay_s=round(delay * period_s, 4),
                delay_interval_s=(round(low * period_s, 4), round(high * period_s, 4)),
                target_shift=tuple(shift.tolist()) if offset else None,
                warnings=(wording.CAVEATS[Caveat.LIKELIHOOD_ON_PEOPLE],),
            )
        voters = agreed
    return PilotEstimate(axes=tuple(results), target_shift=(0.0,) * len(shift) if offset else None)


def _is_regular(run: Trial, period_s: float) -> bool:
    on_time = np.abs(np.diff(run.time_s) / period_s - 1) < _STEP_TOLERANCE
    is_same_rate = abs(run.period_s / period_s - 1) < _PERIOD_TOLERANCE
    return bool(is_same_rate and on_time.mean() >= _REGULAR_STEPS)


def _prepare(
    subsystem: Subsystem,
    runs: list[Trial],
    period_s: float,
    settings: LikelihoodSettings,
    offset: bool,
) -> _Axis | Objection:
    if len(subsystem.axes) > 1:
        return Objection.COUPLED
    if not runs:
        return Objection.TOO_SHORT
    place, weighted = int(subsystem.axes[0]), int(subsystem.weighted[0])
    scale = float(subsystem.gains_for_crossover(_UNIT_CROSSOVER_RAD_S)[0])
    signals = [
        Signals(r.commands[:, place], scale * r.states[:, subsystem.states], r.excitation[:, place])
        for r in runs
    ]
    law = lqr_law(subsystem.A, scale * subsystem.B, weighted, settings.velocity_penalty)
    fit = AxisFit(lagged_moments(signals, period_s, settings.max_delay_s), law, offset)
    errors = np.concatenate([run.states[:, weighted] for run in signals])
    return verdict.object_to_data(fit, float(errors.var())) or _Axis(place, fit, scale)


def _choose_delay(log_likelihoods: Array) -> tuple[int, list[int]]:
    """The likeliest delay, and those that neither the model nor the batches can rule out."""
    best = int(log_likelihoods.sum(axis=1).argmax())
    deficits = log_likelihoods[best] - log_likelihoods
    batches = deficits.shape[1]
    spread = deficits.std(axis=1, ddof=1) * np.sqrt(batches)
    bar = np.maximum(_HALF_CHI_SQUARE_95, stdtrit(batches - 1, 0.975) * spread / 2)
    return best, np.flatnonzero(deficits.sum(axis=1) <= bar).tolist()


def _judge(name: str, axis: _Axis, delay: int, plausible: list[int]) -> tuple[AxisResult, float]:
    """The result at this delay, and how far the pilot's own target lies from the assumed one."""
    fit, scale = axis.fit, axis.scale
    estimate, held_out = fit.estimate(delay), fit.held_out(delay)
    left, gain = fit.remainder(delay, estimate.fits), estimate.gain
    # The delay is itself uncertain, and each other one would move the parameters.
    parameters = fit.by_delay.parameters
    moves = np.abs(parameters[plausible] - parameters[delay]).max(axis=0)
    widths = np.hypot(verdict.half_widths(fit, estimate), moves) + _NARROWEST_SHARE * gain
    if objection := verdict.object_to_fit(fit, estimate, widths[0], held_out, left):
        refused = AxisResult.refused(name, objection)
        return replace(
            refused, fit_percent=held_out.lqr_percent, free_fit_percent=held_out.free_percent
        ), 0.0

    warnings = [wording.CAVEATS[c] for c in verdict.caveats(fit, estimate, held_out, left)]
    middle = len(fit.moments.batches) // 2
    first, second = fit.estimate(delay, slice(middle)), fit.estimate(delay, slice(middle, None))
    if verdict.halves_disagree(fit, first, second):
        warnings.append(
            wording.halves_disagree((scale * first.gain) ** 2, (scale * second.gain) ** 2)
        )
    result = AxisResult(
        name,
        Status.CONVERGED,
        ratio=(scale * gain) ** 2,
        interval=((scale * (gain - widths[0])) ** 2, (scale * (gain + widths[0])) ** 2),
        noise_std=math.sqrt(left.variance),
        noise_tau_s=left.tau_s,
        fit_percent=held_out.lqr_percent,
        free_fit_percent=held_out.free_percent,
        warnings=tuple(warnings),
    )
    if len(widths) > 1:
        velocity, width = scale**2 * float(estimate.fits.parameters[0, 1]), scale**2 * widths[1]
        interval = max(velocity - width, 0), velocity + width
        result = replace(result, velocity_ratio=velocity, velocity_interval=interval)
    return result, float(estimate.fits.bias[0]) / (scale * gain)
