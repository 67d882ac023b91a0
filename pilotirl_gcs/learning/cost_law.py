"""From a subsystem's cost to the feedback gain that minimises it."""

from dataclasses import dataclass

import numpy as np

from ..arrays import Array
from ..model.lqr import with_integrals
from .subsystem import Subsystem


@dataclass(frozen=True)
class Weights:
    """The cost, summed over a subsystem's m commands. Each field has m entries.

        r (ratio x² + velocity_ratio (dx/dt)² + integral_ratio (∫x)² + u²)

    x is the state that the command's cost weighs. The first r is 1: scaling all changes nothing.
    """

    ratio: Array
    velocity_ratio: Array
    integral_ratio: Array
    r: Array

    @classmethod
    def of_ratios(cls, ratio: Array) -> "Weights":
        return cls(ratio, np.zeros_like(ratio), np.zeros_like(ratio), np.ones_like(ratio))

    def Q(self, subsystem: Subsystem) -> Array:
        """The n by n weight on the states. The rate of x is its row of A, times X."""
        position = np.eye(len(subsystem.A))[subsystem.weighted]
        velocity = subsystem.A[subsystem.weighted]
        return np.asarray(
            position.T * (self.r * self.ratio) @ position
            + velocity.T * (self.r * self.velocity_ratio) @ velocity
        )


def optimal_gain(subsystem: Subsystem, weights: Weights) -> Array:
    """K, m by n + m, in U = -K [X, ∫x]. An integral with no weight gets no gain."""
    n, m = subsystem.B.shape
    integrated = np.flatnonzero(weights.integral_ratio)
    A, B = with_integrals(subsystem.A, subsystem.B, subsystem.weighted[integrated].tolist())
    Q = np.zeros_like(A)
    Q[:n, :n] = weights.Q(subsystem)
    Q[n:, n:] = np.diag((weights.r * weights.integral_ratio)[integrated])
    K = np.zeros((m, n + m))
    K[:, [*range(n), *(n + integrated)]] = lqr_gains(A, B, Q[None], weights.r)[0]
    return K


def lqr_gains(A: Array, B: Array, Q: Array, r: Array) -> Array:
    """K = inv(R) B'S for each of a stack of Q's, with R = diag(r). Shape (len(Q), m, n).

    If [V1; V2] holds the stable eigenvectors of the Hamiltonian [[A, -B inv(R) B'], [-Q, -A']],
    then S = V2 inv(V1) (Potter's method). It is many times quicker than `solve_lqr`, and a fit
    needs thousands of gains.
    """
    n, drive = len(A), B.T / r[:, None]
    H = np.empty((len(Q), 2 * n, 2 * n))
    H[:, :n, :n], H[:, :n, n:], H[:, n:, :n], H[:, n:, n:] = A, -B @ drive, -Q, -A.T
    values, vectors = np.linalg.eig(H)
    stable = np.take_along_axis(vectors, np.argsort(values.real)[:, None, :n], axis=2)
    return np.asarray(np.linalg.solve(stable[:, :n].mT, (drive @ stable[:, n:]).mT).mT.real)
