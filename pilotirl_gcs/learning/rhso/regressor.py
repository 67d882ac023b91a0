"""Which entries of a cost are unknown, and the rows that one sample gives for them.

With z = [X, U], the Hamiltonian 2 X'S (AX + BU) + X'QX + U'RU is a quadratic form z'Mz, and M
is linear in the weights. An optimal pilot makes it zero (the paper's sigma_delta) and stationary
in U (its sigma_Delta_u). So each weight has one M, and a sample's rows are z'Mz and 2 (Mz)[n:].
"""

from dataclasses import dataclass

import numpy as np

from ...arrays import Array, Indices, Mask
from ...model.plant import coupled_groups
from ..settings import Structure


@dataclass(frozen=True)
class Problem:
    """A system, and the entries of Q and R that may be nonzero."""

    A: Array
    B: Array
    q_mask: Mask
    r_mask: Mask

    def is_diagonal(self) -> bool:
        return not (np.triu(self.q_mask, 1).any() or np.triu(self.r_mask, 1).any())


@dataclass(frozen=True)
class Block:
    """States and inputs that nothing couples to the rest. Its cost has a scale of its own."""

    states: Indices
    inputs: Indices

    def of(self, problem: Problem) -> Problem:
        states, inputs = self.states, self.inputs
        return Problem(
            problem.A[np.ix_(states, states)],
            problem.B[np.ix_(states, inputs)],
            problem.q_mask[np.ix_(states, states)],
            problem.r_mask[np.ix_(inputs, inputs)],
        )


def pose_problem(A: Array, B: Array, structure: Structure) -> Problem:
    """Positions and heading are the states that no derivative depends on: A's zero columns."""
    n, m = B.shape
    if structure == "full":
        return Problem(A, B, np.ones((n, n), dtype=bool), np.ones((m, m), dtype=bool))
    weighted = np.ones(n, dtype=bool) if structure == "diagonal" else ~A.any(axis=0)
    return Problem(A, B, np.diag(weighted), np.eye(m, dtype=bool))


def whole(problem: Problem) -> Block:
    return Block(np.arange(len(problem.A)), np.arange(problem.B.shape[1]))


def decoupled_blocks(problem: Problem) -> list[Block]:
    groups = coupled_groups((problem.A != 0) | problem.q_mask, problem.B != 0, problem.r_mask)
    return [Block(states, inputs) for states, inputs in groups]


class Regressor:
    """Weights are the upper triangles of S, Q and R in turn, less r1, which is pinned at 1."""

    def __init__(self, problem: Problem) -> None:
        A, B = problem.A, problem.B
        n, m = B.shape
        self._n = n
        masks = (np.ones((n, n), dtype=bool), problem.q_mask, problem.r_mask)
        self._bases = S, Q, R = [_symmetric_basis(mask) for mask in masks]
        self._r1 = len(S) + len(Q)

        forms = np.zeros((self._r1 + len(R), n + m, n + m))
        forms[: len(S), :n, :n] = A.T @ S + S @ A
        forms[: len(S), :n, n:] = S @ B
        forms[: len(S), n:, :n] = B.T @ S
        forms[len(S) : self._r1, :n, :n] = Q
        forms[self._r1 :, n:, n:] = R
        # r1's term is known, so it moves to the right-hand side: the last column.
        self._forms = np.concatenate([np.delete(forms, self._r1, axis=0), -forms[[self._r1]]])
        self.unknowns = len(forms) - 1
        # One plain matrix product is several times quicker than a stack of small ones.
        self._flat_forms = self._forms.transpose(1, 0, 2).reshape(-1, n + m)
        # Its first row takes z'Mz from Mz, once it holds z. The others take 2 (Mz)[n:].
        self._mixing = np.vstack([np.zeros(n + m), 2 * np.eye(m, n + m, n)])

    def rows(self, z: Array) -> Array:
        """[Sigma, Sigma_u] for one sample: 1 + m rows."""
        self._mixing[0] = z
        rows: Array = self._mixing.dot(self._flat_forms.dot(z).reshape(len(z), -1))
        return rows

    def rows_for_gain(self, K: Array) -> Array:
        """[Sigma, Sigma_u] that says the same of every sample with U = -K X at once."""
        law = np.vstack([np.eye(self._n), -K])
        Mz = self._forms @ law
        parts = [law.T @ Mz, Mz[:, self._n :]]
        return np.hstack([part.reshape(len(Mz), -1) for part in parts]).T

    def unpack(self, weights: Array, r1: float = 1.0) -> tuple[Array, Array, Array]:
        """S, Q and R."""
        S, Q, R = self._bases
        return (
            S.T @ weights[: len(S)],
            Q.T @ weights[len(S) : self._r1],
            R[1:].T @ weights[self._r1 :] + r1 * R[0],
        )

    def pack(self, S: Array, Q: Array, R: Array) -> Array:
        entries = [
            np.tensordot(np.triu(basis), matrix)
            for basis, matrix in zip(self._bases, (S, Q, R), strict=True)
        ]
        return np.delete(np.concatenate(entries), self._r1)


def column_norms(matrix: Array) -> Array:
    """What to divide by to give each column unit length. An empty column stays as it is."""
    norms = np.sqrt(np.einsum("ij,ij->j", matrix, matrix))
    return np.where(norms > 0, norms, 1.0)


def _symmetric_basis(mask: Mask) -> Array:
    rows, columns = np.nonzero(np.triu(mask))
    basis = np.zeros((len(rows), *mask.shape))
    basis[np.arange(len(rows)), rows, columns] = basis[np.arange(len(rows)), columns, rows] = 1
    return basis
