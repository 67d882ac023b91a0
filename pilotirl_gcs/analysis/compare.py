"""Saved results side by side, and which of their differences exceed the uncertainty."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import combinations
from pathlib import Path
from typing import Any

from scipy.special import stdtr

from ..config.result_file import load_result
from ..errors import InputError
from ..learning.response.folds import FEWEST_FOLDS
from ..results.result import Quantity, Result, Value

FALSE_ALARM_RATE = 0.05
"""The chance that any difference at all is marked, where the pilots do not differ."""


@dataclass(frozen=True)
class SavedResult:
    path: Path
    result: Result
    values: dict[Quantity, Value]

    @classmethod
    def load(cls, path: Path) -> "SavedResult":
        result = load_result(path)
        return cls(path, result, result.quantities())


@dataclass(frozen=True)
class Difference:
    """One quantity in two results, which are counted from 0."""

    quantity: Quantity
    first: int
    second: int
    p_value: float
    """For this pair alone."""
    adjusted_p_value: float = 1.0
    """Allowing for all the comparisons that were made."""

    @property
    def exceeds_uncertainty(self) -> bool:
        return self.adjusted_p_value < FALSE_ALARM_RATE


@dataclass(frozen=True)
class Comparison:
    results: list[SavedResult]
    labels: list[str]
    """A different one for each result."""
    quantities: list[Quantity]
    differences: list[Difference]
    warnings: list[str]

    def differs_from(self, quantity: Quantity, index: int) -> list[int]:
        return [
            pair.second if pair.first == index else pair.first
            for pair in self.differences
            if pair.exceeds_uncertainty
            and index in (pair.first, pair.second)
            and pair.quantity == quantity
        ]

    def as_json(self) -> dict[str, Any]:
        return {
            "results": list(map(_result_json, self.labels, self.results)),
            "differences": [
                {
                    "quantity": pair.quantity.kind,
                    "axis": pair.quantity.axis,
                    "first": self.labels[pair.first],
                    "second": self.labels[pair.second],
                    "p_value": pair.p_value,
                    "adjusted_p_value": pair.adjusted_p_value,
                    "exceeds_uncertainty": pair.exceeds_uncertainty,
                }
                for pair in self.differences
            ],
            "warnings": self.warnings,
        }


def compare_files(paths: Sequence[Path]) -> Comparison:
    for first, second in combinations(paths, 2):
        if first.resolve() == second.resolve():
            raise InputError(f"{second} is given twice. Give each result once")
    return compare([SavedResult.load(path) for path in paths])


def compare(results: list[SavedResult]) -> Comparison:
    labels = _labels(results)
    present = dict.fromkeys(quantity for result in results for quantity in result.values)
    quantities = sorted(present, key=lambda each: (each.is_extended, each.axis is None, each.kind))
    differences = _with_holm([pair for each in quantities for pair in _pairs(results, each)])
    return Comparison(results, labels, quantities, differences, list(_cautions(results, labels)))


def _pairs(results: list[SavedResult], quantity: Quantity) -> Iterator[Difference]:
    known = [
        i for i, r in enumerate(results) if quantity in r.values and r.values[quantity].interval
    ]
    for first, second in combinations(known, 2):
        yield Difference(
            quantity, first, second, _p_value(quantity, results[first], results[second])
        )


def _p_value(quantity: Quantity, one: SavedResult, other: SavedResult) -> float:
    """Welch's test, with each standard error s taken back out of its 95 % interval.

        t = (high - low) / sqrt(s_low² + s_high²)
        degrees of freedom = (s_low² + s_high²)² / (s_low⁴ / dof_low + s_high⁴ / dof_high)

    An interval need not be symmetric, so the half that faces the other estimate is used.
    """
    lower, higher = sorted((one, other), key=lambda result: result.values[quantity].estimate)
    low, high = lower.values[quantity], higher.values[quantity]
    assert low.interval and high.interval
    points = [low.estimate, low.interval[1], high.interval[0], high.estimate]
    low_estimate, low_reach, high_reach, high_estimate = (_scaled(quantity, p) for p in points)
    dof_low, dof_high = lower.result.degrees_of_freedom, higher.result.degrees_of_freedom
    s_low = lower.result.standard_error(low_reach - low_estimate)
    s_high = higher.result.standard_error(high_estimate - high_reach)
    gap, spread = high_estimate - low_estimate, math.hypot(s_low, s_high)
    if gap == 0 or spread == math.inf:
        return 1.0
    if spread == 0:
        return 0.0
    dof = 1 / ((s_low / spread) ** 4 / dof_low + (s_high / spread) ** 4 / dof_high)
    return float(2 * stdtr(dof, -gap / spread))


def _scaled(quantity: Quantity, value: float) -> float:
    """The scale on which an estimate is nearest to normal. Only the paper's q/r is never zero."""
    if quantity.kind == "cost_ratio":
        return math.log(value) if value else -math.inf
    return math.sqrt(value) if quantity.axis else value


def _with_holm(differences: list[Difference]) -> list[Difference]:
    """Holm's method: of n p-values, the k-th least is multiplied by n - k + 1, and none falls."""
    adjusted, so_far = {}, 0.0
    for rank, pair in enumerate(sorted(differences, key=lambda pair: pair.p_value)):
        so_far = max(so_far, min(1.0, (len(differences) - rank) * pair.p_value))
        adjusted[pair] = so_far
    return [replace(pair, adjusted_p_value=adjusted[pair]) for pair in differences]


def _labels(results: list[SavedResult]) -> list[str]:
    """The pilots' names, with as much of the path as it takes to tell them apart."""

    def labelled(saved: SavedResult, file: str) -> str:
        return f"{saved.result.name} ({file})" if saved.result.name else file

    for labels in (
        [saved.result.name or saved.path.stem for saved in results],
        [labelled(result, result.path.stem) for result in results],
    ):
        if len(set(labels)) == len(labels):
            return labels
    return [labelled(result, str(result.path)) for result in results]


def _cautions(results: list[SavedResult], labels: list[str]) -> Iterator[str]:
    """What could make a difference mean less than it seems to."""
    costed = {label: r.result for label, r in zip(labels, results, strict=True) if r.values}
    if len(costed) < 2:
        return
    if groups := _groups({label: _plant(result) for label, result in costed.items()}):
        yield (
            f"these were learned on different plants or models: {groups}. A difference between "
            "the groups may come from the plant or its units, and not from the pilot"
        )
    if groups := _groups({label: result.estimator for label, result in costed.items()}):
        yield f"these come from different estimators, which can itself make a difference: {groups}"
    if few := [
        label
        for label, result in costed.items()
        if result.trial_count < FEWEST_FOLDS and not result.is_exact
    ]:
        yield (
            f"{', '.join(few)}: under {FEWEST_FOLDS} trials do not show how much a person varies "
            "between trials, so a difference may not repeat. Pool more with `pilotirl learn`"
        )
    for first, second in combinations(costed, 2):
        if _hashes(costed[first]) & _hashes(costed[second]):
            yield f"{first} and {second} share a trial, but are tested as if they were independent"


def _plant(result: Result) -> object:
    plant = result.plant
    return result.model or (plant.A.tolist(), plant.B.tolist(), plant.delay_s)


def _hashes(result: Result) -> set[str]:
    return {file.sha256 for file in (result.source.files if result.source else ()) if file.sha256}


def _groups(by_label: dict[str, Any]) -> str:
    """The labels, grouped by equal values. Empty where all are equal."""
    groups: list[list[str]] = []
    for label, value in by_label.items():
        group = next((group for group in groups if by_label[group[0]] == value), None)
        if group is None:
            groups.append([label])
        else:
            group.append(label)
    return " against ".join(", ".join(group) for group in groups) if len(groups) > 1 else ""


def _result_json(label: str, saved: SavedResult) -> dict[str, Any]:
    result = saved.result

    def value_json(quantity: Quantity, value: Value) -> dict[str, Any]:
        where = {"quantity": quantity.kind, "axis": quantity.axis}
        return where | {"value": value.estimate, "interval": value.interval}

    return {
        "label": label,
        "file": str(saved.path),
        "name": result.name,
        "status": result.status,
        "estimator": result.estimator,
        "trials": result.trial_count,
        "duration_s": result.duration_s,
        "values": [value_json(quantity, value) for quantity, value in saved.values.items()],
    }
