"""The history stack, and the two rules that decide which samples it keeps."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ...arrays import Array
from ...results.observer import Informativity
from ..settings import ObserverSettings
from .regressor import column_norms

# A swap must grow the determinant by this factor. Smaller gains cost time and change nothing.
_WORTHWHILE_GROWTH = 1.1
_LOG_GROWTH = math.log(_WORTHWHILE_GROWTH)


@dataclass(frozen=True)
class Contents:
    """The stack between two changes, with what is derived from it."""

    samples: Array
    """N by n + m: each row is [X, U]."""
    rows: Array
    """N by 1 + m by p + 1: each sample's rows of [Sigma, Sigma_u], for p unknown weights."""
    scaled: bool
    epsilon: float

    @cached_property
    def sigma(self) -> Array:
        return self.rows[:, :, :-1].reshape(-1, self.rows.shape[2] - 1)

    @cached_property
    def sigma_u(self) -> Array:
        return self.rows[:, :, -1].ravel()

    @cached_property
    def gram(self) -> Array:
        return self.sigma.T @ self.sigma

    @cached_property
    def spectrum(self) -> tuple[Array, Array]:
        """s and V of the scaled Sigma = U diag(s) V', with the scaling folded back into V."""
        if not self.scaled:
            # The paper's epsilon is far above the rounding that the Gram matrix suffers.
            squares, V = np.linalg.eigh(self.gram)
            return np.sqrt(np.maximum(squares, 0)), V
        scale = column_norms(self.sigma)
        _, s, Vt = np.linalg.svd(np.linalg.qr(self.sigma / scale, mode="r"))
        return np.concatenate([s, np.zeros(len(Vt) - len(s))]), Vt.T / scale[:, None]

    @cached_property
    def whitener(self) -> Array:
        """T such that T T' is the inverse of Sigma'Sigma + epsilon I."""
        s, V = self.spectrum
        return np.asarray(V / np.sqrt(s**2 + self.epsilon))

    @cached_property
    def white_rows(self) -> Array:
        return (self.sigma @ self.whitener).reshape(*self.rows.shape[:2], -1)

    @cached_property
    def remainders(self) -> Array:
        """I - leverage, a sample: its determinant is what is left without that sample."""
        white = self.white_rows
        return np.eye(white.shape[1]) - white @ white.transpose(0, 2, 1)

    @cached_property
    def informativity(self) -> Informativity:
        """The paper's three conditions for data to determine a cost, free of the states' units.

        1. The states X span all n dimensions.
        2. Their products X X' span all n (n + 1) / 2 dimensions of the symmetric matrices.
        3. Sigma_u lies in the range of Sigma.
        """
        m = self.rows.shape[1] - 1  # A sample gives one row, and one more for each command.
        n = self.samples.shape[1] - m
        states = self.samples[:, :n]
        rows, columns = np.triu_indices(n)
        motion = state_spread = spread = misfit = 0.0
        if len(states) >= n:
            motion = np.linalg.svd(states, compute_uv=False)[-1] / np.sqrt(len(states))
            state_spread = np.linalg.svd(states / column_norms(states), compute_uv=False)[-1]
        if len(states) >= len(rows):
            products = states[:, rows] * states[:, columns]
            spread = np.linalg.svd(products / column_norms(products), compute_uv=False)[-1]
        if self.sigma_u.any():
            sigma = self.sigma / column_norms(self.sigma)
            outside = self.sigma_u - sigma @ np.linalg.lstsq(sigma, self.sigma_u)[0]
            misfit = float(np.linalg.norm(outside) / np.linalg.norm(self.sigma_u))
        return Informativity(float(motion), float(spread), misfit, float(state_spread))


class HistoryStack:
    """Fills up, then swaps a sample in only where the selection rule gains by it."""

    def __init__(self, settings: ObserverSettings, sample_size: int, row_shape: tuple[int, int]):
        self._settings = settings
        self.contents = self._hold(np.empty((0, sample_size)), np.empty((0, *row_shape)))

    def offer(self, sample: Array, rows: Array) -> None:
        old = self.contents
        if len(old.samples) < self._settings.stack_size:
            self.contents = self._hold(
                np.concatenate([old.samples, [sample]]), np.concatenate([old.rows, [rows]])
            )
            return
        by_determinant = self._settings.selection == "log_determinant"
        choose = largest_determinant if by_determinant else smallest_condition_number
        slot = choose(old, rows[:, :-1])
        if slot is not None:
            samples, all_rows = old.samples.copy(), old.rows.copy()
            samples[slot], all_rows[slot] = sample, rows
            self.contents = self._hold(samples, all_rows)

    def _hold(self, samples: Array, rows: Array) -> Contents:
        return Contents(samples, rows, self._settings.scale_regressors, self._settings.epsilon)


def largest_determinant(stack: Contents, candidate: Array) -> int | None:
    """The slot whose swap most grows det(Sigma'Sigma + epsilon I), by the determinant lemma."""
    white = candidate.dot(stack.whitener)
    # det(I + M) is at most exp(trace M), which turns most samples away at once.
    if np.vdot(white, white) <= _LOG_GROWTH:
        return None
    added = np.eye(len(white)) + white @ white.T
    growth = np.linalg.det(added)
    overlap = stack.white_rows @ white.T
    try:
        regained = overlap @ np.linalg.inv(added) @ overlap.transpose(0, 2, 1)
    except np.linalg.LinAlgError:
        # The candidate dwarfs the stack beyond float64, so any slot is worth giving up.
        regained = np.zeros_like(stack.remainders)
        growth = math.inf
    left = np.linalg.det(stack.remainders + regained)
    slot = int(left.argmax())
    return slot if growth > 0 and left[slot] > _WORTHWHILE_GROWTH / growth else None


def smallest_condition_number(stack: Contents, candidate: Array) -> int | None:
    """The paper's rule: the slot whose swap most lowers cond(Sigma'Sigma + epsilon I).

    Rayleigh quotients bound every swap's condition number from below. Trying the slots in that
    order, and stopping at the best so far, finds the same slot with few eigenvalue solves.
    """
    scale = column_norms(stack.sigma) if stack.scaled else np.ones(candidate.shape[1])
    stored, candidate = stack.rows[:, :, :-1] / scale, candidate / scale
    gram = stack.gram / np.outer(scale, scale) + stack.epsilon * np.eye(len(scale))
    grown = gram + candidate.T @ candidate
    eigenvalues, vectors = np.linalg.eigh(grown)
    extremes = eigenvalues[[0, -1]] - np.square(stored @ vectors[:, [0, -1]]).sum(axis=1)
    bounds = extremes[:, 1] / np.maximum(extremes[:, 0], stack.epsilon)

    def condition(matrix: Array) -> float:
        values = np.linalg.eigvalsh(matrix)
        return float(values[-1] / max(values[0], stack.epsilon))

    best, best_slot = condition(gram), None
    for slot in np.argsort(bounds).tolist():
        if bounds[slot] >= best:
            break
        after = condition(grown - stored[slot].T @ stored[slot])
        if after < best:
            best, best_slot = after, slot
    return best_slot
