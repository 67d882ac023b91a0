"""How one axis of an aircraft answers its command, as transfer functions."""

from dataclasses import dataclass

import numpy as np

from ..arrays import Array, ComplexArray


@dataclass(frozen=True)
class AxisResponse:
    """Polynomials in s, highest power first. `tilt` is pitch for x, roll for y, else None."""

    denominator: Array
    velocity: Array
    tilt: Array | None
    delay_s: float

    def outputs(self, s: ComplexArray) -> ComplexArray:
        """Velocity, then tilt and tilt rate where the axis has them: one row each."""
        common = np.exp(-s * self.delay_s) / np.polyval(self.denominator, s)
        velocity = np.polyval(self.velocity, s) * common
        if self.tilt is None:
            return np.array([velocity])
        tilt = np.polyval(self.tilt, s) * common
        return np.array([velocity, tilt, s * tilt])

    def is_stable(self) -> bool:
        return bool((np.roots(self.denominator).real < 0).all())
