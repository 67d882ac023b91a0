"""The paper's LQR pilot, and its synthetic cousin who is late and unsteady."""

import math
from collections import deque

import numpy as np

from ..arrays import Array
from ..config import schema
from ..model.state import SETPOINT_PERIOD_S
from .base import Pilot


class Surrogate(Pilot):
    """U(t) = -K X(t - delay) + first-order noise. The delay is a whole number of periods."""

    def __init__(self, K: Array, settings: schema.Pilot, rng: np.random.Generator) -> None:
        self._K, self._rng, self._noise_std = K, rng, settings.noise_std
        self._seen: deque[Array] = deque(maxlen=1 + round(settings.delay_s / SETPOINT_PERIOD_S))
        tau_s = settings.noise_tau_s
        self._memory = math.exp(-SETPOINT_PERIOD_S / tau_s) if tau_s else 0.0
        self._noise = self._noise_std * rng.standard_normal(len(K))

    def command(self, state: Array, heading_rad: float) -> Array:
        self._seen.append(state)
        feedback = -(self._K @ self._seen[0])
        if not self._noise_std:
            return feedback
        kick = self._noise_std * math.sqrt(1 - self._memory**2)
        self._noise = self._memory * self._noise + kick * self._rng.standard_normal(len(feedback))
        return feedback + self._noise
