"""Whether to believe a fit of the response. Every threshold is a share, so units do not matter."""

import math
from dataclasses import dataclass

import numpy as np
from scipy.special import stdtrit

from ...arrays import Array, ComplexArray, Mask
from ...pilot_model.law import StateFeedback
from ...results.result import Explained
from ..findings import Caveat, Refusal
from .misfit import WeightedSpectra
from .spectra import Spectra

# The sum of the bands' weights. This much measures the response to about 25 %.
_LEAST_INFORMATION = 16.0
# Some cost and delay fit almost any two bands, so those would test nothing.
_FEWEST_BANDS = 3
# Of the drive's power, the commands must answer this share. A whole answer is 1.
_LEAST_ANSWER = 0.05
# Of that answer, the cost must explain this share.
_LEAST_EXPLAINED = 0.9
# See `Agreement.plant_misfit`.
_NOTABLE_PLANT_MISFIT, _MOST_PLANT_MISFIT = 0.15, 0.8
# Noise seldom reaches this many times its expected power.
_NOISE_ALLOWANCE = 4.0
# The interval of q/r may span this factor, which is a factor of two in gain either way.
_WIDEST_INTERVAL = 16.0
# Shares of the error's variance.
_WORTHWHILE_IMPROVEMENT, _NOTABLE_SHORTFALL = 0.01, 0.2
# The weights trade off where q/r makes up less than this share of the squared gain on the error.
_OWN_SHARE_OF_GAIN = 0.7


@dataclass(frozen=True)
class Agreement:
    """How one subsystem's data agree with a law. The sums are over bands, with their weights."""

    bands: int
    information: float
    """Σ weight."""
    answer: float
    """Σ weight |commands / drive|²: what feedback has to explain."""
    missed: float
    """Σ weight |remnant / drive|²: what the law leaves of that."""
    noise: float
    """Σ weight (noise variance): what noise alone adds to `missed`."""
    plant_misfit: float
    """The largest share of a state's caused rate of change that the model misses, in power."""


def agreement(data: WeightedSpectra, law: StateFeedback) -> Agreement:
    spectra, V = data.spectra, data.spectra.drive(law)

    def power(command: ComplexArray) -> float:
        ratios = data.units * data.ratios(command, V)
        return float(np.sum(data.weight * np.square(np.abs(ratios))))

    return Agreement(
        bands=int(data.weight.any(axis=(1, 2)).sum()),
        information=float(np.trace(data.weight.sum(axis=0))),
        answer=power(spectra.commands),
        missed=power(spectra.remnant(law)),
        noise=float(np.sum(data.weight * data.noise_variance)),
        plant_misfit=_plant_misfit(data, V),
    )


def _plant_misfit(data: WeightedSpectra, V: ComplexArray) -> float:
    """Wind and sensor noise move the states too, and must not count against the model."""
    rates, weight = data.spectra.rates, np.diagonal(data.weight, axis1=1, axis2=2)
    # The lowest band has too few rows to measure such noise by, and the most of it.
    weight = weight * (np.arange(len(weight)) > 0)[:, None]
    unmodelled = rates - data.spectra.modelled_rates

    def by_state(powers: Array) -> Array:
        return np.asarray(np.einsum("bj,bij->i", weight, powers))

    measured = by_state(np.square(np.abs(data.ratios(rates, V)))) + np.finfo(float).tiny
    missed = by_state(np.square(np.abs(data.ratios(unmodelled, V))))
    beyond_noise = missed - _NOISE_ALLOWANCE * by_state(data.noise_in_ratios(unmodelled))
    return float((np.clip(beyond_noise, 0, measured) / measured).max())


def refusal_of_data(spectra: Spectra) -> Refusal | None:
    """Before any fit. A signal that is constant has only its mean, which the spectra lack."""
    if not (_moves(spectra.excitation) | _moves(spectra.targets)).all():
        return Refusal.NOT_DRIVEN
    if not _moves(spectra.commands).all():
        return Refusal.NEVER_EXERCISED
    if not _moves(spectra.errors).all():
        return Refusal.OTHER_PLANT
    return None


def refusal_of_fit(found: Agreement) -> Refusal | None:
    if found.information < _LEAST_INFORMATION or found.bands < _FEWEST_BANDS:
        return Refusal.WEAKLY_DRIVEN
    if not obeys_plant(found):
        return Refusal.OTHER_PLANT
    if found.answer < _LEAST_ANSWER * found.information + found.noise:
        return Refusal.NO_FEEDBACK
    if found.missed - found.noise > (1 - _LEAST_EXPLAINED) * found.answer:
        return Refusal.OTHER_RESPONSE
    return None


def obeys_plant(found: Agreement) -> bool:
    return found.plant_misfit <= _MOST_PLANT_MISFIT


def is_precise(log_half_width: float) -> bool:
    return 2 * log_half_width <= math.log(_WIDEST_INTERVAL)


def predicts_better(missed: Array, missed_by_simpler: Array) -> bool:
    """A one-sided paired t-test at 5 % over the folds, and a gain that is worth a weight."""
    gains = missed_by_simpler - missed
    margin = stdtrit(len(gains) - 1, 0.95) * gains.std(ddof=1) * math.sqrt(len(gains))
    return bool(gains.sum() > max(margin, _WORTHWHILE_IMPROVEMENT))


def trades_off(gain_without_integral: float, gain: float) -> bool:
    """Both weights raise the gain on the error. The data fix that gain better than its parts."""
    return bool(gain_without_integral**2 < _OWN_SHARE_OF_GAIN * gain**2)


def caveats(found: Agreement, explained: Explained) -> list[Caveat]:
    noted = []
    if found.plant_misfit > _NOTABLE_PLANT_MISFIT:
        noted.append(Caveat.PLANT_DIFFERS)
    if explained.any_linear - max(explained.paper, explained.extended) > _NOTABLE_SHORTFALL:
        noted.append(Caveat.RESPONSE_DIFFERS)
    return noted


def _moves(signal: ComplexArray) -> Mask:
    return np.asarray(np.abs(signal).any(axis=0))
