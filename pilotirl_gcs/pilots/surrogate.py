"""The paper's LQR pilot, and its synthetic cousin who is late and unsteady."""

import math

import numpy as np

from ..arrays import Array
from ..config import schema
from ..model.state import AXES, SETPOINT_PERIOD_S
from ..pilot_model.law import Law
from .base import Pilot


class Surrogate(Pilot):
    """A law for the whole aircraft, plus first-order noise."""

    def __init__(self, law: Law, settings: schema.Pilot, rng: np.random.Generator) -> None:
        self._controller = law.controller(SETPOINT_PERIOD_S)
        self._rng, self._noise_std = rng, settings.noise_std
        tau_s = settings.noise_tau_s
        self._memory = math.exp(-SETPOINT_PERIOD_S / tau_s) if tau_s else 0.0
        self._noise = self._noise_std * rng.standard_normal(len(AXES))

    def command(self, state: Array, heading_rad: float) -> Array:
        feedback = self._controller(state)
        if not self._noise_std:
            return feedback
        kick = self._noise_std * math.sqrt(1 - self._memory**2)
        self._noise = self._memory * self._noise + kick * self._rng.standard_normal(len(feedback))
        return feedback + self._noise
