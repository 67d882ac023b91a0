"""Costs that weigh each axis's error, its velocity and its integral against its command."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..arrays import Array
from .lqr import LqrSolution, solve_lqr, with_integrals
from .quadcopter import QuadcopterModel
from .state import POSE, RATES

PAPER_Q = (9.57, 6.91, 2.84, 11.68)
PAPER_R = (9.57, 3.48, 14.40, 0.17)


@dataclass(frozen=True)
class Feedback:
    """U = -K X - K_integral * (the integral of each axis's error), with K 4 by 12."""

    K: Array
    K_integral: Array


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


def solve_axis_feedback(
    model: QuadcopterModel,
    q: Sequence[float],
    r: Sequence[float] = (1, 1, 1, 1),
    q_velocity: Sequence[float] = (0, 0, 0, 0),
    q_integral: Sequence[float] = (0, 0, 0, 0),
) -> Feedback:
    """The same for a cost that also has the term q_integral (integral of the error)²."""
    integrated = [axis for axis, weight in enumerate(q_integral) if weight > 0]
    A, B = with_integrals(*model.matrices(), [POSE[axis] for axis in integrated])
    weights = np.zeros(len(A))
    weights[POSE], weights[RATES] = q, q_velocity
    weights[12:] = [q_integral[axis] for axis in integrated]
    K = solve_lqr(A, B, np.diag(weights), np.diag(r)).K
    K_integral = np.zeros(4)
    K_integral[integrated] = np.diag(K[integrated, 12:])
    return Feedback(K[:, :12], K_integral)
