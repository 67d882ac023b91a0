"""The history stack observer for one block: its update law, and its verdict on itself."""

import math
from dataclasses import dataclass

import numpy as np

from ...arrays import TINY, Array, Mask
from ...model.lqr import LqrSolution, riccati_residual
from ...results.observer import EXACT_MISFIT, Informativity
from ...results.status import Status
from ..settings import ObserverSettings
from .history_stack import Contents, HistoryStack
from .regressor import Problem, Regressor, column_norms

# Weights start within 5 and r1 is 1, so a cost of this size is no longer an estimate.
_RUNAWAY_WEIGHT = 1e15
# Rounded data, float32 say, put a floor under what any weights can reach: their misfit times this.
_ROUNDING_GROWTH = 1e3
_RANDOM_START = 5.0
# A command this much smaller than the largest of the others is only their rounding.
_ROUNDING_SHARE = 1e-9
_OTHER_STRUCTURE = (
    "the feedback is exact, but no cost of this structure gives it. Try --structure diagonal, "
    "which also weighs velocity and tilt, or full"
)


@dataclass(frozen=True)
class Verdict:
    status: Status
    reason: str
    informativity: Informativity
    mismatch: float = math.inf
    """How far the raw weights are from explaining the stack, relative to their size."""


class BlockObserver:
    def __init__(self, problem: Problem, settings: ObserverSettings, rng: np.random.Generator):
        self.problem = problem
        self._settings = settings
        self._n, m = problem.B.shape
        self._regressor = regressor = Regressor(problem)
        self.stack = HistoryStack(settings, self._n + m, (1 + m, regressor.unknowns + 1))
        nothing = np.zeros_like(problem.A)
        self._pending_s = 0.0
        self._present: Array | None = None
        self._weights = (
            rng.uniform(-_RANDOM_START, _RANDOM_START, regressor.unknowns)
            if settings.random_start
            else regressor.pack(nothing, nothing, np.eye(m))
        )

    def offer(self, elapsed_s: float, sample: Array) -> None:
        """Let time pass on the stack as it was, then offer it the sample."""
        if not self._settings.regularised and _ran_away(self._weights):
            return
        self._pending_s += elapsed_s
        self._present = None
        before = self.stack.contents
        self.stack.offer(sample, self._regressor.rows(sample))
        if self.stack.contents is not before:
            self._weights, self._pending_s = self._advanced(before), 0.0

    def weights(self) -> Array:
        if self._present is None:
            self._present = self._advanced(self.stack.contents)
        return self._present

    def raw(self) -> LqrSolution:
        S, Q, R = self._regressor.unpack(self.weights())
        try:
            K = np.linalg.solve(R, self.problem.B.T @ S)
        except np.linalg.LinAlgError:
            K = np.full_like(self.problem.B.T, math.nan)
        return LqrSolution(Q, R, S, K)

    def residual(self) -> float:
        """The paper's |Delta|."""
        stack = self.stack.contents
        return float(np.linalg.norm(stack.sigma_u - stack.sigma @ self.weights()))

    def judge(self, moments: Array, is_commanded: bool) -> Verdict:
        """Judge from the data alone. `moments` is the sum of z z' over every sample seen."""
        stack = self.stack.contents
        data = stack.informativity

        def verdict(status: Status, reason: str, mismatch: float = math.inf) -> Verdict:
            return Verdict(status, reason, data, mismatch)

        states, commands = stack.samples[:, : self._n], stack.samples[:, self._n :]
        if not (is_commanded and commands.any()):
            return verdict(Status.NOT_ENOUGH_DATA, "the pilot gave no command")
        if feedback_misfit(moments, self._n) > EXACT_MISFIT:
            return verdict(Status.POOR_FIT, "the commands are not an exact feedback of the state")
        if not (data.states_span and data.products_span):
            return verdict(Status.NOT_ENOUGH_DATA, "the states have not moved in enough ways")
        if not data.in_range:
            return verdict(Status.POOR_FIT, _OTHER_STRUCTURE)
        if _ran_away(self.weights()):
            return verdict(Status.DIVERGED, "the weights ran away")

        mismatch = self._mismatch(self.raw(), -np.linalg.lstsq(states, commands)[0].T)
        if mismatch <= max(self._settings.tolerance, _ROUNDING_GROWTH * data.range_misfit):
            return verdict(Status.CONVERGED, "", mismatch)
        if not self._settings.regularised and len(states) == self._settings.stack_size:
            return verdict(Status.DIVERGED, "the weights found no solution")
        return verdict(Status.NOT_ENOUGH_DATA, "the weights have not settled yet")

    def _advanced(self, stack: Contents) -> Array:
        """Integrate dW/dt = gain inv(Sigma'Sigma + epsilon I) Sigma' Delta, exactly.

        While the stack stands still the law is linear, and diagonal in Sigma's singular vectors.
        So one step covers all the time since the stack last changed.
        """
        settings, weights = self._settings, self._weights
        if not len(stack.samples) or not self._pending_s:
            return weights
        exposure = settings.learning_gain * self._pending_s
        delta = stack.sigma_u - stack.sigma @ weights
        if settings.regularised:
            s, _ = stack.spectrum
            rate = np.maximum(s**2 / (s**2 + settings.epsilon), TINY)
            pull = delta @ stack.white_rows.reshape(len(delta), -1)
            return weights + stack.whitener @ (-np.expm1(-exposure * rate) / rate * pull)
        # The HSO inverts Sigma'Sigma as it is, once the stack is full.
        if len(stack.samples) < settings.stack_size or _ran_away(weights):
            return weights
        try:
            return weights - math.expm1(-exposure) * np.linalg.solve(
                stack.gram, delta @ stack.sigma
            )
        except np.linalg.LinAlgError:
            return np.full_like(weights, math.nan)

    def _mismatch(self, raw: LqrSolution, data_K: Array) -> float:
        """A right gain does not prove a right cost, so the Riccati residual counts too."""
        if not np.isfinite(raw.K).all():
            return math.inf
        gain = np.linalg.norm(raw.K - data_K) / np.linalg.norm(data_K)
        effort = max(float(np.linalg.norm(raw.K.T @ raw.R @ raw.K)), TINY)
        return max(float(gain), riccati_residual(self.problem.A, self.problem.B, raw) / effort)


def commands_given(energies: Array) -> Mask:
    """Which commands the pilot used at all, from each one's Σ U²."""
    return np.asarray(energies > _ROUNDING_SHARE**2 * energies.max())


def feedback_misfit(moments: Array, n: int) -> float:
    """The largest share of a command that no gain explains: min over K of |U + K X| / |U|.

    `moments` is Σ z z' for z = [X, U], where X has n entries.
    """
    scale = column_norms(np.sqrt(np.diag(moments))[None])
    unit = moments / np.outer(scale, scale)
    law = np.vstack([-np.linalg.lstsq(unit[:n, :n], unit[:n, n:])[0], np.eye(len(unit) - n)])
    return math.sqrt(max(np.diag(law.T @ unit @ law).max(), 0))


def _ran_away(weights: Array) -> bool:
    return not np.abs(weights).max() < _RUNAWAY_WEIGHT
