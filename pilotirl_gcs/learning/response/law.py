"""A family of costs for one subsystem, as a vector of parameters that are all near 1 or below."""

from dataclasses import dataclass, replace

import numpy as np

from ...arrays import Array
from ..cost_law import Weights, optimal_gain
from ..subsystem import Subsystem

# The Riccati equation needs some weight on each integrator.
_SMALLEST = 1e-4
_LARGEST = 1e4


@dataclass(frozen=True)
class Law:
    """With g = `gain_scale`, the parameters are, in order:

        q/r / g²                 for each command
        q_velocity/r / g²        for each command, if `velocity`
        sqrt(q_integral/r) / g   for each command, if `integral`. The gain is smooth in the root
        r (g / g[0])²            for each command but the first

    Times are in seconds, and g takes up every other unit.
    """

    subsystem: Subsystem
    gain_scale: Array
    velocity: bool
    integral: bool

    def weights(self, parameters: Array) -> Weights:
        g, m = self.gain_scale, len(self.gain_scale)
        ratio, *optional, r = np.split(parameters, m * np.arange(1, self._groups + 1))
        return Weights(
            ratio=ratio * g**2,
            velocity_ratio=optional[0] * g**2 if self.velocity else np.zeros(m),
            integral_ratio=(optional[-1] * g) ** 2 if self.integral else np.zeros(m),
            r=np.concatenate([[1], r]) * (g[0] / g) ** 2,
        )

    def parameters(self, weights: Weights) -> Array:
        g = self.gain_scale
        groups = [weights.ratio / g**2]
        if self.velocity:
            groups.append(weights.velocity_ratio / g**2)
        if self.integral:
            groups.append(np.sqrt(weights.integral_ratio) / g)
        groups.append((weights.r * (g / g[0]) ** 2)[1:])
        low, high = self.bounds()
        return np.asarray(np.clip(np.concatenate(groups), low, high))

    def without_integral(self, weights: Weights) -> Weights:
        ratio = np.maximum(weights.ratio, _SMALLEST * self.gain_scale**2)
        return replace(weights, ratio=ratio, integral_ratio=np.zeros_like(ratio))

    def gain(self, parameters: Array) -> Array:
        return optimal_gain(self.subsystem, self.weights(parameters))

    def bounds(self) -> tuple[Array, Array]:
        m = len(self.gain_scale)
        lowest = [np.full(m, 0.0 if self.integral else _SMALLEST)]
        if self.velocity:
            lowest.append(np.zeros(m))
        if self.integral:
            lowest.append(np.full(m, _SMALLEST))
        low = np.concatenate([*lowest, np.full(m - 1, _SMALLEST)])
        return low, np.full(len(low), _LARGEST)

    @property
    def _groups(self) -> int:
        return 1 + self.velocity + self.integral
