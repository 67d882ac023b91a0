"""A part of a plant that nothing couples to the rest, and so has a cost of its own."""

from dataclasses import dataclass

import numpy as np

from ..arrays import Array, ComplexArray, Indices
from ..model.response import AxisResponse
from .structure import Problem, decoupled_blocks
from .trial import Plant


@dataclass(frozen=True)
class Subsystem:
    """dX/dt = A X + B U for n of the plant's states and m of its commands."""

    A: Array
    B: Array
    states: Indices
    """The n states' places in the plant."""
    axes: Indices
    """The m commands' places in the plant."""
    weighted: Indices
    """For each command, the place among the n states of the one that its cost weighs."""
    aircraft: AxisResponse | None = None
    """The aircraft's own response, with its delay, which is closer than A and B."""

    def response(self, s: ComplexArray) -> ComplexArray:
        """G(s) = inv(sI - A) B, so that X = G U. The shape is (len(s), n, m)."""
        if self.aircraft:
            velocity_and_tilt = self.aircraft.outputs(s)
            return np.vstack([velocity_and_tilt[0] / s, velocity_and_tilt]).T[:, :, None]
        return np.asarray(np.linalg.solve(s[:, None, None] * np.eye(len(self.A)) - self.A, self.B))

    def gains_for_crossover(self, omega: float) -> Array:
        """For each command, the sqrt(q/r) that puts its loop's crossover near `omega`.

        By Kalman's return difference equality, |1 + L|² = 1 + (q/r) |G|² for a single command.
        This gives the estimators a scale that does not depend on the data's units.
        """
        G = self.response(np.array([complex(omega, omega) / np.sqrt(2)]))[0]
        return np.asarray(1 / np.linalg.norm(G[self.weighted], axis=1))


def subsystems(plant: Plant) -> list[Subsystem]:
    n, m = plant.B.shape
    A, B = plant.A, plant.B.copy()
    # A command belongs with the state that its cost weighs.
    B[list(plant.weighted), np.arange(m)] = 1
    found = []
    for block in decoupled_blocks(Problem(A, B, np.eye(n, dtype=bool), np.eye(m, dtype=bool))):
        states, axes = block.states, block.inputs
        model = plant.aircraft
        aircraft = (model.px4 or model).response(int(axes[0])) if model else None
        found.append(
            Subsystem(
                A=A[np.ix_(states, states)],
                B=plant.B[np.ix_(states, axes)],
                states=states,
                axes=axes,
                weighted=np.searchsorted(states, np.array(plant.weighted)[axes]),
                aircraft=aircraft,
            )
        )
    return sorted(found, key=lambda subsystem: subsystem.axes[0])
