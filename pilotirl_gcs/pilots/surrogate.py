"""The paper's LQR pilot, and its synthetic cousin who is late and unsteady."""

import math
from collections import deque

import numpy as np

from ..arrays import Array
from ..config import schema
from ..model.axis_cost import Feedback
from ..model.state import POSE, SETPOINT_PERIOD_S
from .base import Pilot


class Surrogate(Pilot):
    """U(t) = -K [X, ∫x](t - delay) + first-order noise. The delay is a whole number of periods."""

    def __init__(self, law: Feedback, settings: schema.Pilot, rng: np.random.Generator) -> None:
        self._law, self._rng, self._noise_std = law, rng, settings.noise_std
        self._integral = np.zeros(len(POSE))
        self._seen: deque[Array] = deque(maxlen=1 + round(settings.delay_s / SETPOINT_PERIOD_S))
        tau_s = settings.noise_tau_s
        self._memory = math.exp(-SETPOINT_PERIOD_S / tau_s) if tau_s else 0.0
        self._noise = self._noise_std * rng.standard_normal(len(POSE))

    def command(self, state: Array, heading_rad: float) -> Array:
        self._seen.append(state)
        seen = self._seen[0]
        # By the trapezoid rule, the newest sample counts for half a period.
        step = SETPOINT_PERIOD_S * seen[POSE]
        feedback = -(self._law.K @ seen) - self._law.K_integral * (self._integral + step / 2)
        self._integral += step
        if not self._noise_std:
            return feedback
        kick = self._noise_std * math.sqrt(1 - self._memory**2)
        self._noise = self._memory * self._noise + kick * self._rng.standard_normal(len(feedback))
        return feedback + self._noise
