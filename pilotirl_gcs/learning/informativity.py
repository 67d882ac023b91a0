"""The paper's three conditions for data to determine a cost."""

from dataclasses import dataclass

import numpy as np

from .history_stack import Contents
from .regressor import column_norms

# Motion below this, in the state's own units, is taken for no motion at all.
SMALLEST_MOTION = 1e-4
# Rounding is amplified by the inverse of this, which still leaves nine digits.
SMALLEST_SPREAD = 1e-7
# A misfit above this is more than float32 commands explain: the pilot is not exact.
EXACT_MISFIT = 1e-5


@dataclass(frozen=True)
class Informativity:
    """How well the stack meets each condition."""

    state_motion: float
    """The rms of the states along the direction in which they moved least."""
    product_spread: float
    """The smallest singular value of the products X X', each scaled to unit length."""
    range_misfit: float
    """The share of Sigma_u that lies outside the range of Sigma."""

    @property
    def states_span(self) -> bool:
        return self.state_motion > SMALLEST_MOTION

    @property
    def products_span(self) -> bool:
        return self.product_spread > SMALLEST_SPREAD

    @property
    def in_range(self) -> bool:
        return self.range_misfit < EXACT_MISFIT


def measure_informativity(stack: Contents, n: int) -> Informativity:
    states = stack.samples[:, :n]
    rows, columns = np.triu_indices(n)
    motion = spread = misfit = 0.0
    if len(states) >= n:
        motion = np.linalg.svd(states, compute_uv=False)[-1] / np.sqrt(len(states))
    if len(states) >= len(rows):
        products = states[:, rows] * states[:, columns]
        spread = np.linalg.svd(products / column_norms(products), compute_uv=False)[-1]
    if stack.sigma_u.any():
        sigma = stack.sigma / column_norms(stack.sigma)
        outside = stack.sigma_u - sigma @ np.linalg.lstsq(sigma, stack.sigma_u)[0]
        misfit = float(np.linalg.norm(outside) / np.linalg.norm(stack.sigma_u))
    return Informativity(float(motion), float(spread), misfit)
