"""The response estimator, from top to bottom.

1. Divide the trials into `folds`, and take their `spectra`.
2. Weigh the bands by how well they are measured, and `fit` the costs to least `misfit`.
3. Pass a `verdict`. A subsystem that is refused leaves, and the rest are fitted again.
4. Fit again without each fold. That gives the intervals (`jackknife`) and a held-out `prediction`.
5. Keep the integral where it predicts better, add a `description`, and compare the `trials`.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from ...arrays import Array
from ...model.plant import Plant, Subsystem
from ...pilot_model.cost import ERROR, INTEGRAL, Term
from ...results.result import AxisCost, AxisResult, Explained, PilotEstimate, Value
from ...results.status import Status
from ..findings import Refusal
from ..settings import FitSettings
from ..trial import Trial
from . import description, verdict
from .fit import Fit
from .folds import FEWEST_FOLDS, divide
from .jackknife import FitData, Jackknife, fit_and_weigh, fit_cost
from .prediction import any_linear, missed_shares, predict
from .spectra import measure_spectra
from .trials import blame_trials, compare_trials

# A lag that is fitted as a delay lowers q/r by a few percent, in every fold alike. No spread
# between folds shows that, so this is added to the interval's half width in log q/r.
_LAG_BIAS = 0.04
# Sampling alone leaves a standard error of this.
_LEAST_DELAY_ERROR_S = 2e-3

OfFit = Callable[[Fit], float]


@dataclass(frozen=True)
class _Scores:
    """One subsystem's held-out misses, as `missed_shares` gives them."""

    paper: Array
    extended: Array
    any_linear: Array

    def explained(self, axis: int) -> Explained:
        paper = 1 - float(self.paper[:, axis].sum())
        extended = 1 - float(self.extended[:, axis].sum())
        free = 1 - float(self.any_linear[:, axis].sum())
        # The costs are linear responses too, and a free one is measured with more noise.
        return Explained(paper, extended, max(paper, extended, free))

    def integral_helps(self) -> bool:
        return verdict.predicts_better(self.extended.mean(axis=1), self.paper.mean(axis=1))


def estimate_response(
    plant: Plant, trials: list[Trial], wanted: list[Subsystem], settings: FitSettings
) -> PilotEstimate:
    """One delay serves all the axes. A subsystem that gets no cost has no say in it."""
    folds = divide(plant, trials, settings.max_delay_s)
    if folds.count < FEWEST_FOLDS:
        return PilotEstimate(axes=_refused(plant, wanted, [Refusal.TOO_SHORT] * len(wanted)))
    spectra = [measure_spectra(folds, subsystem) for subsystem in wanted]
    refusals = [verdict.refusal_of_data(rows) for rows in spectra]
    blamed: tuple[str, ...] = ()
    while kept := [index for index, refusal in enumerate(refusals) if refusal is None]:
        data = fit_and_weigh(folds, [wanted[i] for i in kept], [spectra[i] for i in kept], settings)
        found = [verdict.refusal_of_fit(each) for each in _agreements(data)]
        if not any(found):
            paper = fit_cost(data, integral=[False] * len(kept))
            found = [_refusal_of_width(paper, index) for index in range(len(kept))]
            if not any(found):
                estimate = _describe(plant, trials, data, paper, _refused(plant, wanted, refusals))
                return replace(estimate, warnings=(*estimate.warnings, *blamed))
        for index, refusal in zip(kept, found, strict=True):
            refusals[index] = refusal
        blamed = blamed or blame_trials(trials, data)
    return PilotEstimate(axes=_refused(plant, wanted, refusals), warnings=blamed)


def _refused(
    plant: Plant, wanted: list[Subsystem], refusals: list[Refusal | None]
) -> tuple[AxisResult, ...]:
    """Every axis with no cost: for its subsystem's reason, or else as not asked for."""
    axes = [Refusal.NOT_ASKED.of_axis(name) for name in plant.axes]
    for subsystem, refusal in zip(wanted, refusals, strict=True):
        if refusal:
            for place in subsystem.axes:
                axes[place] = refusal.of_axis(plant.axes[place])
    return tuple(axes)


def _agreements(data: FitData) -> list[verdict.Agreement]:
    return list(map(verdict.agreement, data.weighted_spectra, data.fit.laws))


def _log_ratio(index: int, axis: int) -> OfFit:
    return lambda fit: math.log(fit.ratio(index, axis))


def _refusal_of_width(paper: Jackknife, index: int) -> Refusal | None:
    commands = range(len(paper.fit.families[index].gain_scale))
    widest = max(paper.half_width(_log_ratio(index, axis)) for axis in commands)
    return None if verdict.is_precise(widest) else Refusal.IMPRECISE


def _describe(
    plant: Plant,
    trials: list[Trial],
    data: FitData,
    paper: Jackknife,
    refused: tuple[AxisResult, ...],
) -> PilotEstimate:
    count = len(data.spectra)
    extended = fit_cost(data, integral=[True] * count)
    scores = [_score(data, paper, extended, index) for index in range(count)]
    helps = [score.integral_helps() for score in scores]
    reported = paper
    if any(helps):
        reported = extended if all(helps) else fit_cost(data, helps)
    by_trial = compare_trials(plant, trials, data, paper)
    # Folds that were cut from two or three trials understate what differs between those.
    few_trials = [] if data.folds.by_trial else by_trial.fits

    axes = list(refused)
    for index, agreement in enumerate(_agreements(data)):
        spectra, law = data.spectra[index], reported.fit.laws[index]
        by_cost, by_free = description.command_fits(spectra, reported, index)
        for axis, place in enumerate(law.subsystem.axes):
            explained = scores[index].explained(axis)
            remnant = description.remnant_spectrum(spectra, law, axis)
            noise_std, noise_tau_s = remnant.as_first_order()
            axes[place] = AxisResult(
                plant.axes[place],
                Status.CONVERGED,
                paper=_paper_cost(paper, index, axis, few_trials),
                extended=_extended_cost(reported, index, axis, few_trials) if any(helps) else None,
                noise_std=noise_std,
                noise_tau_s=noise_tau_s,
                remnant=remnant,
                fit_percent=float(by_cost[axis]),
                free_fit_percent=float(by_free[axis]),
                explained=explained,
                response=description.measured_response(spectra, extended.fit.laws[index], axis),
                warnings=tuple(caveat.value for caveat in verdict.caveats(agreement, explained)),
            )
    return PilotEstimate(
        axes=tuple(axes),
        interval_dof=data.folds.count - 1,
        trials=by_trial.results,
        warnings=by_trial.warnings,
    )


def _score(data: FitData, paper: Jackknife, extended: Jackknife, index: int) -> _Scores:
    spectra = data.spectra[index]
    by_paper, by_extended = predict(data, paper, index), predict(data, extended, index)
    closer = min(by_paper, by_extended, key=lambda one: missed_shares(spectra, one.fitted).sum())
    predictions = by_paper.held_out, by_extended.held_out, any_linear(spectra, closer.fitted)
    return _Scores(*(missed_shares(spectra, predicted) for predicted in predictions))


def _paper_cost(cost: Jackknife, index: int, axis: int, trials: list[Fit]) -> AxisCost:
    """q/r is never zero here, so its interval is taken in the logarithm."""
    log_ratio, ratio = _log_ratio(index, axis), cost.fit.ratio(index, axis)
    spread = cost.half_width(log_ratio, _error_between(trials, log_ratio))
    factor = math.exp(math.hypot(spread, _LAG_BIAS))
    ratios = {ERROR: Value(ratio, (ratio / factor, ratio * factor))}
    r = cost.fit.laws[index].weights[axis].r
    return AxisCost(ratios | _optional_ratios(cost, index, axis), _delay(cost, trials), r)


def _extended_cost(cost: Jackknife, index: int, axis: int, trials: list[Fit]) -> AxisCost:
    family, law = cost.fit.families[index].without_integral(), cost.fit.laws[index]
    ratio, gain = cost.fit.ratio(index, axis), law.error_gains[axis]
    half = math.hypot(cost.half_width(lambda fit: fit.ratio(index, axis)), _LAG_BIAS * gain**2)
    integral = cost.fit.ratio(index, axis, INTEGRAL)
    root_half = cost.half_width(lambda fit: math.sqrt(fit.ratio(index, axis, INTEGRAL)))
    low, high = _around(math.sqrt(integral), root_half).interval or (0, 0)
    ratios = {
        ERROR: _around(ratio, half),
        **_optional_ratios(cost, index, axis),
        INTEGRAL: Value(integral, (low**2, high**2)),
    }
    alone = family.law(family.parameters(list(law.weights)), law.delay_s)
    trades_off = verdict.trades_off(alone.error_gains[axis], gain)
    return AxisCost(ratios, _delay(cost, trials), law.weights[axis].r, trades_off)


def _optional_ratios(cost: Jackknife, index: int, axis: int) -> dict[Term, Value]:
    def value(term: Term) -> Value:
        half = cost.half_width(lambda fit: fit.ratio(index, axis, term))
        return _around(cost.fit.ratio(index, axis, term), half)

    terms = cost.fit.families[index].terms
    return {term: value(term) for term in terms if term not in (ERROR, INTEGRAL)}


def _delay(cost: Jackknife, trials: list[Fit]) -> Value:
    least = max(_error_between(trials, lambda fit: fit.delay_s), _LEAST_DELAY_ERROR_S)
    return _around(cost.fit.delay_s, cost.half_width(lambda fit: fit.delay_s, least))


def _around(estimate: float, half_width: float) -> Value:
    """For a quantity that may be zero, and never less."""
    return Value(estimate, (max(estimate - half_width, 0.0), estimate + half_width))


def _error_between(trials: list[Fit], quantity: OfFit) -> float:
    """The standard error of the trials' mean."""
    if not trials:
        return 0.0
    return float(np.std([quantity(fit) for fit in trials], ddof=1) / math.sqrt(len(trials)))
