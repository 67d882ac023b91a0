"""The paper's cost and the extended one, each fitted again without each part of the data."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import stdtrit

from ...arrays import Array
from ..settings import LikelihoodSettings
from ..subsystem import Subsystem
from .evidence import Evidence, weigh
from .fit import Fit, refine, standard_errors
from .parts import Division
from .spectra import Spectra, with_delay
from .start import search_start

# The weights and the window depend on the fit, so they are set again until its delay settles.
_FEWEST_PASSES, _MOST_PASSES, _SETTLED_S = 2, 6, 0.005
# A fit that is unstable is tried again, with at most this share of its delay.
_SHORTER_DELAY = 0.85
_MOST_SHORTENINGS = 6
_NUDGE = 1e-3


@dataclass(frozen=True)
class Jackknife:
    """A fit to all the data, and one without each part."""

    fit: Fit
    without: list[Fit]
    noise_errors: Array
    max_delay_s: float

    def half_width(self, quantity: Callable[[Fit], float], least_error: float = 0.0) -> float:
        """Half the 95 % interval of a quantity that depends on one parameter.

        With g parts, the jackknife's variance is (g - 1) / g Σ (value without a part - mean)².
        It holds all that differs between the parts. A few parts can agree by luck, so it is never
        taken below what the noise alone accounts for.
        """
        values = [quantity(fit) for fit in self.without]
        between = np.std(values) * np.sqrt(len(values) - 1)
        nudged = self.fit.at(self.fit.vector() + _NUDGE * self.noise_errors)
        noise = abs(quantity(nudged) - quantity(self.fit)) / _NUDGE
        return float(stdtrit(len(values) - 1, 0.975) * max(between, noise, least_error))


@dataclass(frozen=True)
class Weighed:
    """The data of the subsystems that are being fitted, and the extended cost that weighed them."""

    division: Division
    spectra: list[Spectra]
    evidence: list[Evidence]
    fit: Fit


def fit_and_weigh(
    division: Division,
    subsystems: list[Subsystem],
    spectra: list[Spectra],
    settings: LikelihoodSettings,
) -> Weighed:
    """The extended cost comes first: it is the closer, so it gives the truer weights."""
    fit = search_start(subsystems, spectra, settings.max_delay_s, settings.velocity_penalty)
    for passes in range(1, _MOST_PASSES + 1):
        pairs = zip(spectra, subsystems, strict=True)
        spectra = [with_delay(rows, division, part, fit.delay_s) for rows, part in pairs]
        evidence = [weigh(rows, fit.loop(i), fit.weights(i).r) for i, rows in enumerate(spectra)]
        before_s, fit = fit.delay_s, refine(evidence, fit, settings.max_delay_s)
        if passes >= _FEWEST_PASSES and abs(fit.delay_s - before_s) < _SETTLED_S:
            break
    return Weighed(division, spectra, evidence, fit)


def fit_cost(data: Weighed, integral: list[bool]) -> Jackknife:
    """`integral` says which subsystems' costs weigh the accumulated error."""
    max_delay_s = data.division.max_delay_s
    fit = refine(data.evidence, _restricted(data.fit, integral), max_delay_s)
    for _ in range(_MOST_SHORTENINGS):
        if all(fit.loop(index).is_stable() for index in range(len(fit.laws))):
            break
        max_delay_s = _SHORTER_DELAY * fit.delay_s
        fit = refine(data.evidence, fit, max_delay_s)
    without = [
        refine([rows.rows(rows.spectra.part != part) for rows in data.evidence], fit, max_delay_s)
        for part in range(data.division.parts)
    ]
    return Jackknife(fit, without, standard_errors(data.evidence, fit), max_delay_s)


def fit_trial(data: Weighed, pooled: Jackknife, trial: int) -> Fit:
    evidence = [rows.rows(rows.spectra.trial == trial) for rows in data.evidence]
    return refine(evidence, pooled.fit, pooled.max_delay_s)


def _restricted(fit: Fit, integral: list[bool]) -> Fit:
    """A start for costs that lose their integral: the q/r that keeps the gain on the error."""
    laws, parameters = [], []
    for index, (law, keeps) in enumerate(zip(fit.laws, integral, strict=True)):
        weights = fit.weights(index)
        if not keeps:
            error_gains = np.diag(fit.loop(index).K[:, law.subsystem.weighted])
            weights = replace(weights, ratio=np.maximum(weights.ratio, error_gains**2))
        laws.append(replace(law, integral=keeps))
        parameters.append(laws[-1].parameters(weights))
    return Fit(laws, parameters, fit.delay_s)
