"""What the estimators are given: a linear plant, and recordings of a pilot on it."""

from dataclasses import dataclass

import numpy as np

from ..arrays import Array
from ..errors import InputError
from ..model.lqr import as_system
from ..model.quadcopter import QuadcopterModel
from ..model.state import AXES, POSE, YAW


@dataclass(frozen=True)
class Plant:
    """dX/dt = A X + B (U + excitation), with A n by n and B n by m. An axis is one command."""

    A: Array
    B: Array
    axes: tuple[str, ...]
    """A name for each command."""
    weighted: tuple[int, ...]
    """For each command, the state that its cost weighs."""
    angles: tuple[int, ...] = ()
    """The states that wrap at ±pi."""
    aircraft: QuadcopterModel | None = None
    """The model that A and B came from, if any."""

    @classmethod
    def of_aircraft(cls, model: QuadcopterModel) -> "Plant":
        return cls(*model.matrices(), AXES, tuple(POSE), (YAW,), model)

    @classmethod
    def of_matrices(
        cls,
        A: Array,
        B: Array,
        axes: tuple[str, ...] | None = None,
        weighted: tuple[int, ...] | None = None,
    ) -> "Plant":
        """By default the weighted states are those whose column of A is zero, in order."""
        A, B = as_system(A, B)
        n, m = B.shape
        if weighted is None:
            weighted = tuple(np.flatnonzero(~A.any(axis=0)).tolist())
            if len(weighted) != m:
                raise InputError(
                    f"A has {len(weighted)} columns of zeros for {m} commands, so it is not clear "
                    "which state each command's cost weighs. Name them with `weighted`"
                )
        if not len(weighted) == len(set(weighted) & set(range(n))) == m:
            raise InputError(f"`weighted` must name {m} different states, one for each command")
        return cls(A, B, axes or tuple(f"u{index}" for index in range(m)), weighted)


@dataclass(frozen=True)
class Trial:
    """N samples of one pilot. Time increases, in steps that need not be even."""

    name: str
    time_s: Array
    """N times."""
    states: Array
    """N by n. A weighted state is its error against the target."""
    commands: Array
    """N by m: the pilot's own, without the excitation."""
    excitation: Array
    """N by m: what was added to the commands."""
    targets: Array
    """N by m: where each weighted state should be, in the frame of `states`."""
