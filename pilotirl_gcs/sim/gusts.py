"""Wind that wanders about its mean, as a course's `gust_m_s` describes it."""

import math

import numpy as np

from ..planning.course import GUST_TIME_S
from .airframes import STEP_S, Floats

_MEMORY = math.exp(-STEP_S / GUST_TIME_S)
_DRAWN_AT_ONCE = 1000


class Wind:
    """North, east and down each get first-order noise with standard deviation `gust_m_s`."""

    def __init__(self, mean: Floats, gust_m_s: float, rng: np.random.Generator) -> None:
        self._mean, self._rng = mean, rng
        self._kick_m_s = gust_m_s * math.sqrt(1 - _MEMORY**2)
        self._gust: Floats = (gust_m_s * rng.standard_normal(3)).tolist()
        self._kicks: list[Floats] = []

    def step(self) -> Floats:
        """The wind for the simulator's next step."""
        if not self._kick_m_s:
            return self._mean
        if not self._kicks:
            self._kicks = self._rng.normal(0, self._kick_m_s, (_DRAWN_AT_ONCE, 3)).tolist()
        kicks = self._kicks.pop()
        self._gust = [_MEMORY * gust + kick for gust, kick in zip(self._gust, kicks, strict=True)]
        return [mean + gust for mean, gust in zip(self._mean, self._gust, strict=True)]
