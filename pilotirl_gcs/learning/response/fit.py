"""Fitting each subsystem's cost, and one delay, by least squares on the evidence's misfit."""

from dataclasses import dataclass

import numpy as np
from scipy.optimize import least_squares

from ...arrays import Array
from ..cost_law import Weights
from ..pilot_loop import PilotLoop
from .evidence import Evidence
from .law import Law

_TOLERANCE = 1e-5
_MOST_EVALUATIONS = 60
_NUDGE = 1e-6
# The solver needs room between its bounds, even where no delay is allowed.
_SHORTEST_DELAY_RANGE_S = 1e-9


@dataclass(frozen=True)
class Fit:
    """A law and its parameters for each subsystem, and the delay that they share."""

    laws: list[Law]
    parameters: list[Array]
    delay_s: float

    def weights(self, index: int) -> Weights:
        return self.laws[index].weights(self.parameters[index])

    def loop(self, index: int) -> PilotLoop:
        law = self.laws[index]
        return PilotLoop(law.subsystem, law.gain(self.parameters[index]), self.delay_s)

    def vector(self) -> Array:
        return np.concatenate([*self.parameters, [self.delay_s]])

    def at(self, vector: Array) -> "Fit":
        ends = np.cumsum([len(parameters) for parameters in self.parameters])
        return Fit(self.laws, np.split(vector, ends)[:-1], float(vector[-1]))


def refine(evidence: list[Evidence], start: Fit, max_delay_s: float) -> Fit:
    """Minimise Σ weight |misfit|² over every band of every subsystem."""
    bounds = [law.bounds() for law in start.laws]
    low = np.concatenate([*(lowest for lowest, _ in bounds), [0]])
    longest_s = max(max_delay_s, _SHORTEST_DELAY_RANGE_S)
    high = np.concatenate([*(highest for _, highest in bounds), [longest_s]])
    solution = least_squares(
        lambda vector: _all_residuals(evidence, start.at(vector)),
        np.clip(start.vector(), low, high),
        lambda vector: _jacobian(evidence, start.at(vector)),
        (low, high),
        method="dogbox",
        ftol=_TOLERANCE,
        xtol=_TOLERANCE,
        max_nfev=_MOST_EVALUATIONS,
    )
    return start.at(solution.x)


def standard_errors(evidence: list[Evidence], fit: Fit) -> Array:
    """Of `fit.vector()`, from the noise alone. With P = pinv(J), the covariance is P Σ P'.

    Σ is diagonal: the real and the imaginary part of a band each have half its variance.
    """
    variances = [np.tile((rows.weight * rows.noise_variance).ravel(), 2) / 2 for rows in evidence]
    P = np.linalg.pinv(_jacobian(evidence, fit))
    return np.asarray(np.sqrt(np.square(P) @ np.concatenate(variances)))


def _residuals(evidence: Evidence, K: Array, delay_s: float) -> Array:
    weighted = (np.sqrt(evidence.weight) * evidence.misfit(K, delay_s)).ravel()
    return np.concatenate([weighted.real, weighted.imag])


def _all_residuals(evidence: list[Evidence], fit: Fit) -> Array:
    each = [_residuals(rows, fit.loop(index).K, fit.delay_s) for index, rows in enumerate(evidence)]
    return np.concatenate(each)


def _jacobian(evidence: list[Evidence], fit: Fit) -> Array:
    """By differences, a subsystem at a time: only the delay reaches them all."""
    blocks, first = [], 0
    for rows, law, parameters in zip(evidence, fit.laws, fit.parameters, strict=True):
        K = law.gain(parameters)
        here = _residuals(rows, K, fit.delay_s)
        block = np.zeros((len(here), len(fit.vector())))
        for column, nudged in enumerate(parameters + _NUDGE * np.eye(len(parameters)), first):
            block[:, column] = _residuals(rows, law.gain(nudged), fit.delay_s) - here
        block[:, -1] = _residuals(rows, K, fit.delay_s + _NUDGE) - here
        blocks.append(block / _NUDGE)
        first += len(parameters)
    return np.vstack(blocks)
