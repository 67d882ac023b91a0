"""The regularized history stack observer (RHSO), for any linear system.

The unknown weights W are the entries of S, Q and R. Each sample of n states and m commands gives
1 + m equations that are linear in W (`regressor`). A stack of N samples (`history_stack`) makes
them Sigma W = Sigma_u, with N (1 + m) rows, and W follows (`block_observer`)

    dW/dt = gain inv(Sigma'Sigma + epsilon I) Sigma' (Sigma_u - Sigma W)

From Town, Morrison and Kamalapurkar, "Pilot Performance Modeling via Observer-Based Inverse
Reinforcement Learning", IEEE Transactions on Control Systems Technology 32(6):2444-2451, 2024.
"""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from ...arrays import Array
from ...errors import InputError
from ...model.lqr import LqrSolution, as_system, riccati_residual
from ...results.observer import Estimate, Informativity
from ...results.status import Status, worst
from ..settings import ObserverSettings
from .block_observer import BlockObserver, Verdict, commands_given
from .regressor import Regressor, decoupled_blocks, pose_problem, whole
from .valid_cost import valid_cost

# Judging costs more than learning, so convergence is looked for at every few stack samples.
_SAMPLES_A_VERDICT = 6
# Sample times jitter: one that comes this share of a period early is still taken.
_EARLY = 0.1
_SAMPLES_A_SUM = 64


class Rhso:
    """Learns Q and R from samples of an optimal law U = -K X on dX/dt = A X + B U.

    Parameters:
        A, B: The plant: n by n, and n by m.
        settings: By default, `ObserverSettings()`.
        seed: Of the initial weights, where the settings ask for random ones.

    Example:
        >>> observer = Rhso([[0]], [[1]])
        >>> for step in range(100):
        ...     observer.update(0.1 * step, [1 + step], [-2 * (1 + step)])
        >>> observer.estimate().cost.Q.round(6)
        array([[4.]])
    """

    def __init__(
        self, A: ArrayLike, B: ArrayLike, settings: ObserverSettings | None = None, *, seed: int = 0
    ) -> None:
        self._settings = settings = settings or ObserverSettings()
        self._problem = problem = pose_problem(*as_system(A, B), settings.structure)
        if not problem.q_mask.any():
            raise InputError(
                "this system has no position-like state (a zero column of A); "
                'pass ObserverSettings(structure="diagonal") or "full"'
            )
        self._n, self._m = problem.B.shape
        self._regressor = Regressor(problem)
        self._blocks = decoupled_blocks(problem) if settings.pin_each_block else [whole(problem)]
        largest = max(len(block.states) for block in self._blocks)
        if settings.stack_size < (needed := largest * (largest + 1) // 2):
            raise InputError(f"stack_size must be at least {needed} for the data to determine S")
        rng = np.random.default_rng(seed)
        self._observers = [BlockObserver(b.of(problem), settings, rng) for b in self._blocks]
        self._picks = [np.concatenate([b.states, self._n + b.inputs]) for b in self._blocks]
        self._summed: Array = np.zeros((self._n + self._m, self._n + self._m))
        self._unsummed: list[Array] = []
        self._latest_s = self._offered_s = -math.inf
        self._offers = 0
        self._converged_at_s: float | None = None

    def update(self, time_s: float, state: ArrayLike, command: ArrayLike) -> None:
        """Take one sample. Give every one: the stack picks its own at `sample_period_s`."""
        sample = self._checked(time_s, np.asarray(state), np.asarray(command))
        self._latest_s = time_s
        self._unsummed.append(sample)
        if len(self._unsummed) == _SAMPLES_A_SUM:
            self._summed, self._unsummed = self._moments(), []
        elapsed_s = time_s - self._offered_s
        if elapsed_s < (1 - _EARLY) * self._settings.sample_period_s:
            return
        for observer, pick in zip(self._observers, self._picks, strict=True):
            observer.offer(elapsed_s, sample[pick])
        self._offered_s = time_s
        self._offers += 1
        if self._offers % self._verdict_interval() == 0:
            if any(verdict.status != Status.CONVERGED for verdict in self._judge()):
                self._converged_at_s = None
            elif self._converged_at_s is None:
                self._converged_at_s = time_s

    def estimate(self) -> Estimate:
        """The answer so far. Asking changes nothing that follows."""
        verdicts, costs = list(self._judge()), []
        for index, (observer, verdict) in enumerate(zip(self._observers, verdicts, strict=True)):
            if verdict.status != Status.CONVERGED:
                continue
            tolerance = max(1e-6, 100 * verdict.mismatch)
            if valid := valid_cost(observer.problem, observer.raw(), tolerance):
                costs.append(valid)
            else:
                reason = "the pilot's feedback is optimal for no valid cost"
                verdicts[index] = replace(verdict, status=Status.POOR_FIT, reason=reason)
        status = worst(verdict.status for verdict in verdicts)
        cost = self._assemble(costs) if status == Status.CONVERGED else None
        raw, residual = self.raw()
        since_s = self._latest_s if self._converged_at_s is None else self._converged_at_s
        by_input = {
            int(index): verdict
            for block, verdict in zip(self._blocks, verdicts, strict=True)
            for index in block.inputs
        }
        return Estimate(
            status=status,
            reason=next(verdict.reason for verdict in verdicts if verdict.status == status),
            cost=cost,
            raw=raw,
            weights=self._regressor.pack(raw.S, raw.Q, raw.R),
            residual=residual,
            riccati_residual=riccati_residual(self._problem.A, self._problem.B, cost)
            if cost
            else None,
            converged_at_s=since_s if cost else None,
            informativity=Informativity(
                min(verdict.informativity.state_motion for verdict in verdicts),
                min(verdict.informativity.product_spread for verdict in verdicts),
                max(verdict.informativity.range_misfit for verdict in verdicts),
                min(verdict.informativity.state_spread for verdict in verdicts),
            ),
            stack_fill=min(self._offers, self._settings.stack_size),
            input_status=tuple(by_input[index].status for index in range(self._m)),
            input_reasons=tuple(by_input[index].reason for index in range(self._m)),
        )

    def raw(self) -> tuple[LqrSolution, float]:
        """`Estimate.raw` and `Estimate.residual` alone: cheap enough to plot over time."""
        return (
            self._assemble([observer.raw() for observer in self._observers]),
            math.hypot(*(observer.residual() for observer in self._observers)),
        )

    def _checked(self, time_s: float, state: Array, command: Array) -> Array:
        if state.shape != (self._n,) or command.shape != (self._m,):
            raise InputError(
                f"state and command must have {self._n} and {self._m} entries, "
                f"not the shapes {state.shape} and {command.shape}"
            )
        sample = np.concatenate([state, command], dtype=float)
        if not math.isfinite(time_s + sum(sample.tolist())):
            raise InputError("time, state and command must be finite")
        if time_s < self._latest_s:
            raise InputError(f"time went back from {self._latest_s} s to {time_s} s")
        return sample

    def _verdict_interval(self) -> int:
        """Once converged, little changes, and `estimate` judges afresh in any case."""
        young = self._offers <= 2 * self._settings.stack_size and self._converged_at_s is None
        return _SAMPLES_A_VERDICT * (1 if young else 10)

    def _moments(self) -> Array:
        """The sum of z z' over every sample, for z = [X, U]."""
        unsummed = np.reshape(self._unsummed, (-1, len(self._summed)))
        return np.asarray(self._summed + unsummed.T @ unsummed)

    def _judge(self) -> Iterator[Verdict]:
        """Block by block, so that a search for convergence can stop at the first failure."""
        moments = self._moments()
        given = commands_given(np.diag(moments)[self._n :])
        for observer, pick, block in zip(self._observers, self._picks, self._blocks, strict=True):
            yield observer.judge(moments[np.ix_(pick, pick)], bool(given[block.inputs].any()))

    def _assemble(self, parts: list[LqrSolution]) -> LqrSolution:
        n, m = self._n, self._m
        Q, R, S, K = np.zeros((n, n)), np.zeros((m, m)), np.zeros((n, n)), np.zeros((m, n))
        for block, part in zip(self._blocks, parts, strict=True):
            states, inputs = block.states, block.inputs
            Q[states[:, None], states], S[states[:, None], states] = part.Q, part.S
            R[inputs[:, None], inputs], K[inputs[:, None], states] = part.R, part.K
        return LqrSolution(Q, R, S, K)
