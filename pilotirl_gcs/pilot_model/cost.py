"""A pilot's quadratic cost, and the feedback gain that minimises it.

Each command u has one state x that its cost weighs: the error. Summed over the commands,

    J = ∫ (q x² + q_velocity (dx/dt)² + q_integral (∫x)² + r u²) dt

The paper's cost has no integral, and the extended cost has. To add a term, give `Weights` a field
and `TERMS` an entry: the fits, the results, the planner and the reports go through `TERMS`.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..arrays import Array
from ..model.lqr import LqrSolution, solve_lqr, with_integrals
from ..model.plant import Subsystem

PAPER_Q = (9.57, 6.91, 2.84, 11.68)
PAPER_R = (9.57, 3.48, 14.40, 0.17)


@dataclass(frozen=True)
class Term:
    """One square in the cost: of a derivative of the error, where -1 is its integral."""

    weight: str
    """The field of `Weights`, which is also the config's key."""
    noun: str
    """What JSON calls it, as in `velocity_ratios`."""
    derivative: int

    def signals(self, subsystem: Subsystem) -> Array:
        """m by n + m: each command's signal is its row times [X, ∫x]."""
        n, m = subsystem.B.shape
        rows = np.zeros((m, n + m))
        if self.derivative < 0:
            rows[:, n:] = np.eye(m)
        else:
            rows[:, :n] = np.linalg.matrix_power(subsystem.A, self.derivative)[subsystem.weighted]
        return rows


ERROR = Term("q", "cost", 0)
VELOCITY = Term("q_velocity", "velocity", 1)
INTEGRAL = Term("q_integral", "integral", -1)
TERMS = (ERROR, VELOCITY, INTEGRAL)


@dataclass(frozen=True)
class Weights:
    """Of one command. Scaling every command's alike changes nothing, so data give only ratios."""

    q: float
    q_velocity: float = 0.0
    q_integral: float = 0.0
    r: float = 1.0

    @classmethod
    def of_ratios(cls, ratios: dict[Term, float], r: float = 1.0) -> "Weights":
        return cls(**{term.weight: r * ratio for term, ratio in ratios.items()}, r=r)

    def of(self, term: Term) -> float:
        return float(getattr(self, term.weight))

    def ratio(self, term: Term = ERROR) -> float:
        return self.of(term) / self.r

    def ratios(self) -> dict[Term, float]:
        return {term: self.ratio(term) for term in TERMS}


@dataclass(frozen=True)
class Regulator:
    """The LQR problem of a cost on a subsystem. Its state is X, then each integral with weight."""

    A: Array
    B: Array
    Q: Array
    r: Array
    kept: list[int]
    """The places of its states in [X, ∫x]."""

    @classmethod
    def of(cls, subsystem: Subsystem, weights: Sequence[Weights]) -> "Regulator":
        n, m = subsystem.B.shape
        Q = np.zeros((n + m, n + m))
        for term in TERMS:
            if any(diagonal := [each.of(term) for each in weights]):
                signals = term.signals(subsystem)
                Q += signals.T * diagonal @ signals
        integrated = [axis for axis, each in enumerate(weights) if each.q_integral]
        kept = [*range(n), *(n + axis for axis in integrated)]
        A, B = with_integrals(subsystem.A, subsystem.B, subsystem.weighted[integrated].tolist())
        return cls(A, B, Q[kept][:, kept], np.array([each.r for each in weights]), kept)

    def solve(self) -> LqrSolution:
        """Raises InputError where no stabilising solution exists."""
        return solve_lqr(self.A, self.B, self.Q, np.diag(self.r))


def quick_gains(A: Array, B: Array, Q: Array, r: Array) -> Array:
    """K = inv(R) B'S for each of a stack of Q's, with R = diag(r). Shape (len(Q), m, n).

    If [V1; V2] holds the stable eigenvectors of the Hamiltonian [[A, -B inv(R) B'], [-Q, -A']],
    then S = V2 inv(V1) (Potter's method). It checks nothing, and is many times quicker than
    `solve_lqr`. A fit needs thousands of gains.
    """
    n, drive = len(A), B.T / r[:, None]
    H = np.empty((len(Q), 2 * n, 2 * n))
    H[:, :n, :n], H[:, :n, n:], H[:, n:, :n], H[:, n:, n:] = A, -B @ drive, -Q, -A.T
    values, vectors = np.linalg.eig(H)
    stable = np.take_along_axis(vectors, np.argsort(values.real)[:, None, :n], axis=2)
    return np.asarray(np.linalg.solve(stable[:, :n].mT, (drive @ stable[:, n:]).mT).mT.real)
