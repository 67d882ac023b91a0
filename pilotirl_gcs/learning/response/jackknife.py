"""The paper's cost and the extended one, each fitted again without each fold of the data."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import stdtrit

from ...arrays import Array
from ...model.plant import Subsystem
from ...pilot_model.loop import Loop
from ..settings import FitSettings
from .fit import Fit, first_guess, refine, standard_errors
from .folds import Folds
from .misfit import WeightedSpectra, weigh
from .spectra import Spectra, with_delay

# The weights and the window depend on the fit, so they are set again until its delay settles.
_FEWEST_PASSES, _MOST_PASSES, _SETTLED_S = 2, 6, 0.005
# A fit that is unstable is tried again, with at most this share of its delay.
_SHORTER_DELAY = 0.85
_MOST_SHORTENINGS = 6
_NUDGE = 1e-3


@dataclass(frozen=True)
class Jackknife:
    """A fit to all the data, and one without each fold."""

    fit: Fit
    without: list[Fit]
    noise_errors: Array
    max_delay_s: float

    def half_width(self, quantity: Callable[[Fit], float], least_error: float = 0.0) -> float:
        """Half the 95 % interval of a quantity that depends on one parameter.

        With g folds, the jackknife's variance is (g - 1) / g Σ (value without a fold - mean)².
        It holds all that differs between the folds. A few folds can agree by luck, so it is never
        taken below what the noise alone accounts for.
        """
        values = [quantity(fit) for fit in self.without]
        between = np.std(values) * np.sqrt(len(values) - 1)
        nudged = self.fit.at(self.fit.vector() + _NUDGE * self.noise_errors)
        noise = abs(quantity(nudged) - quantity(self.fit)) / _NUDGE
        return float(stdtrit(len(values) - 1, 0.975) * max(between, noise, least_error))


@dataclass(frozen=True)
class FitData:
    """The data of the subsystems that are being fitted, and the extended cost that weighed them."""

    folds: Folds
    spectra: list[Spectra]
    weighted_spectra: list[WeightedSpectra]
    fit: Fit


def fit_and_weigh(
    folds: Folds,
    subsystems: list[Subsystem],
    spectra: list[Spectra],
    settings: FitSettings,
) -> FitData:
    """The extended cost comes first: it is the closer, so it gives the truer weights."""
    fit = first_guess(subsystems, spectra, settings)
    for passes in range(1, _MOST_PASSES + 1):
        pairs = zip(spectra, subsystems, strict=True)
        spectra = [with_delay(rows, folds, each, fit.delay_s) for rows, each in pairs]
        weighted_spectra = list(map(weigh, spectra, fit.laws))
        before_s, fit = fit.delay_s, refine(weighted_spectra, fit, settings.max_delay_s)
        if passes >= _FEWEST_PASSES and abs(fit.delay_s - before_s) < _SETTLED_S:
            break
    return FitData(folds, spectra, weighted_spectra, fit)


def fit_cost(data: FitData, integral: list[bool]) -> Jackknife:
    """`integral` says which subsystems' costs weigh the accumulated error."""
    max_delay_s = data.folds.max_delay_s
    fit = refine(data.weighted_spectra, _restricted(data.fit, integral), max_delay_s)
    for _ in range(_MOST_SHORTENINGS):
        if all(Loop.of(law).is_stable() for law in fit.laws):
            break
        max_delay_s = _SHORTER_DELAY * fit.delay_s
        fit = refine(data.weighted_spectra, fit, max_delay_s)
    without = [
        refine(
            [rows.rows(rows.spectra.fold != fold) for rows in data.weighted_spectra],
            fit,
            max_delay_s,
        )
        for fold in range(data.folds.count)
    ]
    return Jackknife(fit, without, standard_errors(data.weighted_spectra, fit), max_delay_s)


def fit_trial(data: FitData, pooled: Jackknife, trial: int) -> Fit:
    weighted_spectra = [rows.rows(rows.spectra.trial == trial) for rows in data.weighted_spectra]
    return refine(weighted_spectra, pooled.fit, pooled.max_delay_s)


def _restricted(fit: Fit, integral: list[bool]) -> Fit:
    """A start for costs that lose their integral: the q/r that keeps the gain on the error."""
    families, parameters = [], []
    for family, law, keeps in zip(fit.families, fit.laws, integral, strict=True):
        weights = list(law.weights)
        if not keeps:
            pairs = zip(weights, law.error_gains, strict=True)
            weights = [replace(each, q=max(each.q, each.r * gain**2)) for each, gain in pairs]
        families.append(family if keeps else family.without_integral())
        parameters.append(families[-1].parameters(weights))
    return Fit(families, parameters, fit.delay_s)
