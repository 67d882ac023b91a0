"""The paper's three conditions for data to determine a cost.

1. The stack's states X span all n dimensions.
2. Their products X X' span all n (n + 1) / 2 dimensions of the symmetric matrices.
3. Sigma_u lies in the range of Sigma.

Each is measured on columns scaled to unit length, so the states' units do not matter.
"""

import math

import numpy as np

from ...arrays import Array, Mask
from ...results.observer import Informativity
from .history_stack import Contents
from .regressor import column_norms

# A command this much smaller than the largest of the others is only their rounding.
_ROUNDING_SHARE = 1e-9


def measure_informativity(stack: Contents, n: int) -> Informativity:
    states = stack.samples[:, :n]
    rows, columns = np.triu_indices(n)
    motion = state_spread = spread = misfit = 0.0
    if len(states) >= n:
        motion = np.linalg.svd(states, compute_uv=False)[-1] / np.sqrt(len(states))
        state_spread = np.linalg.svd(states / column_norms(states), compute_uv=False)[-1]
    if len(states) >= len(rows):
        products = states[:, rows] * states[:, columns]
        spread = np.linalg.svd(products / column_norms(products), compute_uv=False)[-1]
    if stack.sigma_u.any():
        sigma = stack.sigma / column_norms(stack.sigma)
        outside = stack.sigma_u - sigma @ np.linalg.lstsq(sigma, stack.sigma_u)[0]
        misfit = float(np.linalg.norm(outside) / np.linalg.norm(stack.sigma_u))
    return Informativity(float(motion), float(spread), misfit, float(state_spread))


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
