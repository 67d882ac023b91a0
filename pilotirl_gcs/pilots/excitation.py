"""The sum of sinusoids that keeps the data informative."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..arrays import Array
from ..config import schema


@dataclass(frozen=True)
class Multisine:
    """For each of `axes`, one row of frequencies (rad/s) and one of phases. Others get nothing."""

    amplitude: float
    omega: Array
    phase: Array
    axes: list[int]

    @classmethod
    def draw(
        cls,
        settings: schema.Excitation,
        rng: np.random.Generator,
        axes: Sequence[int] = (0, 1, 2, 3),
    ) -> "Multisine":
        """The frequencies are dealt out in turn, so that no two axes share one."""
        hertz = settings.frequencies_hz(len(axes))
        omega = np.ascontiguousarray(math.tau * hertz.reshape(-1, len(axes)).T)
        phase = np.asarray(rng.uniform(0, math.tau, omega.shape))
        return cls(settings.amplitude, omega, phase, list(axes))

    def at(self, time_s: float) -> Array:
        values = np.zeros(4)
        values[self.axes] = self.amplitude * np.sin(self.omega * time_s + self.phase).sum(axis=1)
        return values
