"""Which entries of a cost are unknown, and the blocks that a problem falls into."""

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
