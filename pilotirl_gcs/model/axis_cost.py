"""Costs that weigh each axis's position, and perhaps its velocity, against its command."""

from collections.abc import Sequence

import numpy as np

from .lqr import LqrSolution, solve_lqr
from .quadcopter import QuadcopterModel
from .state import POSE, RATES

PAPER_Q = (9.57, 6.91, 2.84, 11.68)
PAPER_R = (9.57, 3.48, 14.40, 0.17)


def solve_axis_cost(
    model: QuadcopterModel,
    q: Sequence[float],
    r: Sequence[float] = (1, 1, 1, 1),
    q_velocity: Sequence[float] = (0, 0, 0, 0),
) -> LqrSolution:
    """The LQR for weights given in the order x, y, z, yaw."""
    weights = np.zeros(12)
    weights[POSE], weights[RATES] = q, q_velocity
    return solve_lqr(*model.matrices(), np.diag(weights), np.diag(r))
