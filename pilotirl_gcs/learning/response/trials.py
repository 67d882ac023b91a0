"""Each trial on its own, set beside the others."""

import math
from dataclasses import dataclass, replace

import numpy as np

from ...arrays import Array
from .. import wording
from ..consistency import outliers, trend
from ..findings import Objection
from ..pilot_estimate import TrialResult
from ..trial import Plant, Trial
from .costs import Jackknife, Weighed, fit_trial
from .evidence import remnant
from .fit import Fit
from .verdict import agreement, obeys_plant

# How much a person varies from trial to trial, in log q/r and in seconds. Less is no change.
_USUAL_LOG_SPREAD, _USUAL_DELAY_SPREAD_S = 0.25, 0.07
# Remnants under this share of the command count as equal.
_NEGLIGIBLE_REMNANT = 0.25


@dataclass(frozen=True)
class _Series:
    """One quantity's value in each trial that was used."""

    name: str
    values: Array
    usual_spread: float
    is_log: bool
    noise: float = 0.0
    """The standard error of one value."""

    def shown(self, value: float) -> float:
        return math.exp(value) if self.is_log else value


@dataclass(frozen=True)
class TrialByTrial:
    fits: list[Fit]
    """One for each trial that was used, unless there is only one."""
    results: tuple[TrialResult, ...]
    warnings: tuple[str, ...]


def compare_trials(
    plant: Plant, trials: list[Trial], data: Weighed, paper: Jackknife
) -> TrialByTrial:
    used = _used(data)
    unused = [trial.name for index, trial in enumerate(trials) if index not in used]
    warnings = [wording.too_short_to_use(unused)] if unused else []
    if len(used) == 1:
        return TrialByTrial([], (), (*warnings, *_changes_within(plant, paper)))

    fits = [fit_trial(data, paper, index) for index in used]
    series = _with_noise(plant, _series(plant, fits), paper, len(used))
    flags = _flags(data, used, [*series, *_remnant_sizes(data, used)])
    kept = np.array([not flag for flag in flags])
    results = []
    for index, fit, flag in zip(used, fits, flags, strict=True):
        ratios = tuple(_ratios(fit).get(axis) for axis in range(len(plant.axes)))
        results.append(TrialResult(trials[index].name, ratios, fit.delay_s, flag))
        if flag:
            warnings.append(wording.does_not_belong(trials[index].name, flag))
    for one in series:
        order = np.array(used)[kept]
        if line := trend(order, one.values[kept], one.noise, one.usual_spread, len(series)):
            warnings.append(wording.trend(one.name, one.shown(line.first), one.shown(line.last)))
    return TrialByTrial(fits, tuple(results), tuple(warnings))


def _ratios(fit: Fit) -> dict[int, float]:
    """By the axis's place in the plant."""
    return {
        int(axis): float(ratio)
        for index, law in enumerate(fit.laws)
        for axis, ratio in zip(law.subsystem.axes, fit.weights(index).ratio, strict=True)
    }


def _series(plant: Plant, fits: list[Fit]) -> list[_Series]:
    ratios = [_ratios(fit) for fit in fits]
    found = []
    for axis in ratios[0]:
        name = f"q/r in {plant.axes[axis]}" if len(plant.axes) > 1 else "q/r"
        values = np.log([trial[axis] for trial in ratios])
        found.append(_Series(name, values, _USUAL_LOG_SPREAD, is_log=True))
    delays_s = np.array([fit.delay_s for fit in fits])
    return [*found, _Series("delay in seconds", delays_s, _USUAL_DELAY_SPREAD_S, is_log=False)]


def _with_noise(plant: Plant, series: list[_Series], paper: Jackknife, count: int) -> list[_Series]:
    """One of `count` shares of the data is noisier than the pooled fit by the root of that."""
    moved = paper.fit.at(paper.fit.vector() + paper.noise_errors)
    errors = [float(np.ptp(one.values)) for one in _series(plant, [paper.fit, moved])]
    pairs = zip(series, errors, strict=True)
    return [replace(one, noise=error * math.sqrt(count)) for one, error in pairs]


def blame_trials(trials: list[Trial], data: Weighed) -> tuple[str, ...]:
    """Where there is no cost, the trials that may have spoiled it."""
    used = _used(data)
    flags = _flags(data, used, _remnant_sizes(data, used))
    if 2 * sum(map(bool, flags)) >= len(flags):
        return ()
    pairs = zip(used, flags, strict=True)
    return tuple(wording.does_not_belong(trials[index].name, flag) for index, flag in pairs if flag)


def _remnant_sizes(data: Weighed, used: list[int]) -> list[_Series]:
    """The rms of what the pooled law leaves of each command, in each trial."""
    durations_s = np.zeros(max(used) + 1)
    for stretch in data.division.stretches:
        durations_s[stretch.trial] += stretch.samples.duration_s
    series = []
    for index, spectra in enumerate(data.spectra):
        left = remnant(spectra, data.fit.loop(index).K, data.fit.delay_s)
        power = np.square(np.abs(left)) + np.square(_NEGLIGIBLE_REMNANT * np.abs(spectra.commands))
        for column in power.T:
            mean_square = np.bincount(spectra.trial, column)[used] / durations_s[used]
            log_rms = np.log(mean_square + np.finfo(float).tiny) / 2
            series.append(_Series("unexplained command", log_rms, _USUAL_LOG_SPREAD, is_log=True))
    return series


def _used(data: Weighed) -> list[int]:
    return sorted({stretch.trial for stretch in data.division.stretches})


def _flags(data: Weighed, used: list[int], series: list[_Series]) -> list[str]:
    """For each trial, the plainest sign that it does not belong, if there is one."""
    signs: list[list[str]] = [[] for _ in used]
    for one in series:
        spread = math.hypot(one.usual_spread, one.noise)
        for place in np.flatnonzero(outliers(one.values, spread)).tolist():
            usual = float(np.median(np.delete(one.values, place)))
            value = one.shown(one.values[place])
            signs[place].append(wording.unlike_the_others(one.name, value, one.shown(usual)))
    for index, evidence in enumerate(data.evidence):
        loop = data.fit.loop(index)
        for place, trial in enumerate(used):
            found = agreement(evidence.rows(evidence.spectra.trial == trial), loop)
            if not obeys_plant(found):
                signs[place].insert(0, wording.OBJECTIONS[Objection.OTHER_PLANT])
    return [found[0] if found else "" for found in signs]


def _changes_within(plant: Plant, paper: Jackknife) -> list[str]:
    """A trend over the parts of one trial.

    What a part alone would give is about g fit - (g - 1) (fit without it): Tukey's pseudovalue.
    """
    parts, warnings = len(paper.without), []
    *ratios, _ = _with_noise(plant, _series(plant, [paper.fit, *paper.without]), paper, parts)
    for one in ratios:
        alone = parts * one.values[0] - (parts - 1) * one.values[1:]
        if trend(np.arange(parts, dtype=float), alone, one.noise, one.usual_spread, len(ratios)):
            first, second = (one.shown(half.mean()) for half in np.array_split(alone, 2))
            warnings.append(wording.halves_disagree(first, second, one.name))
    return warnings
