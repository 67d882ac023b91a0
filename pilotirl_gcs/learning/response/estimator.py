"""The response estimator from end to end: divide, transform, fit, judge, and describe."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from ...arrays import Array
from ..cost_law import optimal_gain
from ..findings import Objection
from ..pilot_estimate import AxisResult, Explained, ExtendedAxis, Interval, PilotEstimate
from ..settings import LikelihoodSettings
from ..status import Status
from ..subsystem import Subsystem
from ..trial import Plant, Trial
from ..wording import CAVEATS
from . import description, verdict
from .costs import Jackknife, Weighed, fit_and_weigh, fit_cost
from .fit import Fit
from .parts import FEWEST_PARTS, divide
from .prediction import any_linear, missed_shares, predict
from .spectra import measure_spectra
from .trials import blame_trials, compare_trials

# A lag that is fitted as a delay lowers q/r by a few percent, in every part alike. No spread
# between parts shows that, so this is added to the interval's half width in log q/r.
_LAG_DOUBT = 0.04
# Sampling alone leaves a standard error of this.
_LEAST_DELAY_ERROR_S = 2e-3


@dataclass(frozen=True)
class _Scores:
    """One subsystem's held-out misses, as `missed_shares` gives them."""

    paper: Array
    extended: Array
    any_linear: Array

    def explained(self, axis: int) -> Explained:
        paper, extended, free = (1 - float(m[:, axis].sum()) for m in vars(self).values())
        # The costs are linear responses too, and a free one is measured with more noise.
        return Explained(paper, extended, max(paper, extended, free))

    def integral_helps(self) -> bool:
        return verdict.predicts_better(self.extended.mean(axis=1), self.paper.mean(axis=1))


def estimate_response(
    plant: Plant, trials: list[Trial], wanted: list[Subsystem], settings: LikelihoodSettings
) -> PilotEstimate:
    """One delay serves all the axes. A subsystem that gets no cost has no say in it."""
    axes = [AxisResult.refused(name, Objection.NOT_ASKED) for name in plant.axes]

    def survivors(parts: list[Subsystem], objections: list[Objection | None]) -> list[int]:
        for subsystem, objection in zip(parts, objections, strict=True):
            if objection:
                for axis in subsystem.axes:
                    axes[axis] = AxisResult.refused(plant.axes[axis], objection)
        return [index for index, objection in enumerate(objections) if not objection]

    division = divide(plant, trials, settings.max_delay_s)
    if division.parts < FEWEST_PARTS:
        survivors(wanted, [Objection.TOO_SHORT] * len(wanted))
        return PilotEstimate(axes=tuple(axes))
    spectra = [measure_spectra(division, subsystem) for subsystem in wanted]
    objections = [verdict.object_to_data(rows) for rows in spectra]
    blamed: tuple[str, ...] = ()
    while kept := survivors(wanted, objections):
        wanted, spectra = [wanted[i] for i in kept], [spectra[i] for i in kept]
        data = fit_and_weigh(division, wanted, spectra, settings)
        objections = [verdict.object_to_fit(_agreement(data, i)) for i in range(len(wanted))]
        if not any(objections):
            paper = fit_cost(data, integral=[False] * len(wanted))
            objections = [_object_to_width(paper, i) for i in range(len(wanted))]
            if not any(objections):
                estimate = _describe(plant, trials, data, paper, axes)
                return replace(estimate, warnings=(*estimate.warnings, *blamed))
        blamed = blamed or blame_trials(trials, data)
    return PilotEstimate(axes=tuple(axes), warnings=blamed)


def _agreement(data: Weighed, index: int) -> verdict.Agreement:
    return verdict.agreement(data.evidence[index], data.fit.loop(index))


def _log_ratio(index: int, axis: int) -> Callable[[Fit], float]:
    return lambda fit: math.log(fit.weights(index).ratio[axis])


def _object_to_width(paper: Jackknife, index: int) -> Objection | None:
    commands = range(len(paper.fit.laws[index].gain_scale))
    widest = max(paper.half_width(_log_ratio(index, axis)) for axis in commands)
    return None if verdict.is_precise(widest) else Objection.IMPRECISE


def _describe(
    plant: Plant, trials: list[Trial], data: Weighed, paper: Jackknife, axes: list[AxisResult]
) -> PilotEstimate:
    count = len(data.spectra)
    extended = fit_cost(data, integral=[True] * count)
    scores = [_score(data, paper, extended, index) for index in range(count)]
    helps = [score.integral_helps() for score in scores]
    reported = paper
    if any(helps):
        reported = extended if all(helps) else fit_cost(data, helps)
    by_trial = compare_trials(plant, trials, data, paper)
    # Parts that were cut from two or three trials understate what differs between those.
    few_trials = [] if data.division.by_trial else by_trial.fits

    for index, (spectra, law) in enumerate(zip(data.spectra, paper.fit.laws, strict=True)):
        weights = paper.fit.weights(index)
        by_cost, by_free = description.command_fits(spectra, reported, index)
        for axis, place in enumerate(law.subsystem.axes):
            explained = scores[index].explained(axis)
            remnant = description.remnant_spectrum(spectra, reported.fit.loop(index), axis)
            noise_std, noise_tau_s = description.first_order_summary(remnant)
            loops = paper.fit.loop(index), extended.fit.loop(index)
            caveats = verdict.caveats(_agreement(data, index), explained)
            axes[place] = AxisResult(
                plant.axes[place],
                Status.CONVERGED,
                ratio=float(weights.ratio[axis]),
                interval=_ratio_interval(paper, index, axis, few_trials),
                velocity_ratio=float(weights.velocity_ratio[axis]) if law.velocity else None,
                velocity_interval=_velocity_interval(paper, index, axis) if law.velocity else None,
                r=float(weights.r[axis]),
                extended=_extended_axis(reported, index, axis) if any(helps) else None,
                noise_std=noise_std,
                noise_tau_s=noise_tau_s,
                remnant=remnant,
                fit_percent=float(by_cost[axis]),
                free_fit_percent=float(by_free[axis]),
                explained=explained,
                response=description.frequency_response(spectra, *loops, axis),
                warnings=tuple(CAVEATS[caveat] for caveat in caveats),
            )
    return PilotEstimate(
        axes=tuple(axes),
        delay_s=paper.fit.delay_s,
        delay_interval_s=_delay_interval(paper, few_trials),
        extended_delay_s=reported.fit.delay_s if any(helps) else None,
        extended_delay_interval_s=_delay_interval(reported, few_trials) if any(helps) else None,
        interval_dof=data.division.parts - 1,
        trials=by_trial.results,
        warnings=by_trial.warnings,
    )


def _score(data: Weighed, paper: Jackknife, extended: Jackknife, index: int) -> _Scores:
    spectra = data.spectra[index]
    by_paper, by_extended = predict(data, paper, index), predict(data, extended, index)
    closer = min(by_paper, by_extended, key=lambda one: missed_shares(spectra, one.fitted).sum())
    predictions = by_paper.held_out, by_extended.held_out, any_linear(spectra, closer.fitted)
    return _Scores(*(missed_shares(spectra, predicted) for predicted in predictions))


def _error_between(trials: list[Fit], quantity: Callable[[Fit], float]) -> float:
    """The standard error of the trials' mean."""
    if not trials:
        return 0.0
    return float(np.std([quantity(fit) for fit in trials], ddof=1) / math.sqrt(len(trials)))


def _ratio_interval(cost: Jackknife, index: int, axis: int, trials: list[Fit]) -> Interval:
    log_ratio = _log_ratio(index, axis)
    spread = cost.half_width(log_ratio, _error_between(trials, log_ratio))
    centre, half = log_ratio(cost.fit), math.hypot(spread, _LAG_DOUBT)
    return math.exp(centre - half), math.exp(centre + half)


def _interval(cost: Jackknife, quantity: Callable[[Fit], float], least: float = 0.0) -> Interval:
    """For a quantity that may be zero, and never less."""
    centre, half = float(quantity(cost.fit)), cost.half_width(quantity, least)
    return max(centre - half, 0.0), centre + half


def _velocity_interval(cost: Jackknife, index: int, axis: int) -> Interval:
    return _interval(cost, lambda fit: fit.weights(index).velocity_ratio[axis])


def _delay_interval(cost: Jackknife, trials: list[Fit]) -> Interval:
    least = max(_error_between(trials, lambda fit: fit.delay_s), _LEAST_DELAY_ERROR_S)
    return _interval(cost, lambda fit: fit.delay_s, least)


def _extended_axis(cost: Jackknife, index: int, axis: int) -> ExtendedAxis:
    law, weights = cost.fit.laws[index], cost.fit.weights(index)
    ratio = float(weights.ratio[axis])
    on_error = axis, law.subsystem.weighted[axis]
    gain = cost.fit.loop(index).K[on_error]
    spread = cost.half_width(lambda fit: fit.weights(index).ratio[axis])
    half = math.hypot(spread, _LAG_DOUBT * gain**2)
    low, high = _interval(cost, lambda fit: math.sqrt(fit.weights(index).integral_ratio[axis]))
    alone = optimal_gain(law.subsystem, law.without_integral(weights))
    return ExtendedAxis(
        ratio=ratio,
        interval=(max(ratio - half, 0.0), ratio + half),
        integral_ratio=float(weights.integral_ratio[axis]),
        integral_interval=(low**2, high**2),
        velocity_ratio=float(weights.velocity_ratio[axis]) if law.velocity else None,
        trades_off=verdict.trades_off(alone[on_error], gain),
    )
