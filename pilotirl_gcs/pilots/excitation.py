"""The sum of sinusoids that keeps the data informative."""

import math
from dataclasses import dataclass

import numpy as np

from ..arrays import Array
from ..config import schema


@dataclass(frozen=True)
class Multisine:
    """One row of frequencies (rad/s) and of phases for each axis."""

    amplitude: float
    omega: Array
    phase: Array

    @classmethod
    def draw(cls, settings: schema.Excitation, rng: np.random.Generator) -> "Multisine":
        """Log-spaced and interleaved, so that no two axes share a frequency."""
        hertz = np.geomspace(settings.min_hz, settings.max_hz, 4 * settings.sinusoids)
        omega = np.ascontiguousarray(math.tau * hertz.reshape(-1, 4).T)
        return cls(settings.amplitude, omega, rng.uniform(0, math.tau, omega.shape))

    def at(self, time_s: float) -> Array:
        return np.asarray(self.amplitude * np.sin(self.omega * time_s + self.phase).sum(axis=1))
