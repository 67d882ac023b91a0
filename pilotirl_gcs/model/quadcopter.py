"""The paper's linear model of a quadcopter under its autopilot."""

import math
from dataclasses import dataclass
from typing import Annotated, Literal

import numpy as np
from annotated_types import Ge, Le

from ..arrays import Array
from .bounds import Negative, NonNegative, Positive
from .px4_loops import GRAVITY, Px4Loops
from .response import AxisResponse
from .state import AXIS_STATES

GAINS = ("kp11", "kp12", "kp13", "kp21", "kp22", "kd1", "kd2", "kd3")
# The gain that each axis cannot do without: how hard it answers an error in velocity.
MAIN_GAINS = ("kp11", "kp12", "kp13", "kd3")
# The slope of the paper's straight-line stand-in for arctan.
ARCTAN_SLOPE = math.pi / 4

Delay = Annotated[float, Ge(0), Le(2)]


@dataclass(frozen=True, kw_only=True)
class QuadcopterModel:
    """The vehicle and its autopilot's gains, in SI units. The defaults are the paper's.

    Delays and `px4` serve the stability margins; A and B do not include them.
    """

    kp11: Negative = -5.25
    kp12: Negative = -5.25
    kp13: Positive = 3.0
    kp21: Positive = 3.5
    kp22: Positive = 3.5
    kd1: Positive = 0.4
    kd2: Positive = 0.4
    kd3: Positive = 0.1
    mass: Positive = 0.579902
    arm_length: Positive = 0.107642
    ixx: Positive = 0.002261
    iyy: Positive = 0.002824
    izz: Positive = 0.002097
    gravity: Positive = GRAVITY
    drag_xy: NonNegative = 0.01
    drag_z: NonNegative = 0.01
    delay_x_s: Delay = 0.0
    delay_y_s: Delay = 0.0
    delay_z_s: Delay = 0.0
    delay_yaw_s: Delay = 0.0
    px4: Px4Loops | None = None
    undetermined_axes: tuple[Literal["x", "y", "z", "yaw"], ...] = ()
    """Those that no flight has determined, in a model whose other axes were fitted."""

    def matrices(self) -> tuple[Array, Array]:
        """A (12 by 12) and B (12 by 4) of dX/dt = A X + B U."""
        A, B = np.zeros((12, 12)), np.zeros((12, 4))
        A[0:3, 3:6] = A[6:9, 9:12] = np.eye(3)
        for axis in (0, 1):
            _, velocity, tilt, tilt_rate = AXIS_STATES[axis]
            lift, stiffness, damping, drive = self._tilt_loop(axis)
            A[velocity, [velocity, tilt]] = -self.drag_xy / self.mass, lift
            A[tilt_rate, [velocity, tilt, tilt_rate]] = -drive, -stiffness, -damping
            B[tilt_rate, axis] = drive
        for axis in (2, 3):
            velocity = AXIS_STATES[axis][1]
            B[velocity, axis], drag = self._rate_loop(axis)
            A[velocity, velocity] = -B[velocity, axis] - drag
        return A, B

    def response(self, axis: int) -> AxisResponse:
        """One axis of the same model as transfer functions, with its delay. Internal."""
        delay_s = (self.delay_x_s, self.delay_y_s, self.delay_z_s, self.delay_yaw_s)[axis]
        if axis >= 2:
            gain, drag = self._rate_loop(axis)
            return AxisResponse(np.array([1, gain + drag]), np.array([gain]), None, delay_s)
        lift, stiffness, damping, drive = self._tilt_loop(axis)
        slip = np.array([1, self.drag_xy / self.mass])
        denominator = np.polyadd(np.convolve([1, damping, stiffness], slip), [lift * drive])
        return AxisResponse(denominator, np.array([lift * drive]), drive * slip, delay_s)

    def _tilt_loop(self, axis: int) -> tuple[float, float, float, float]:
        """Acceleration per tilt; tilt stiffness and damping; tilt drive per velocity error."""
        if axis == 0:
            sign, lever, kv, kp, kd = -1, self.arm_length / self.iyy, self.kp11, self.kp22, self.kd2
        else:
            sign, lever, kv, kp, kd = 1, self.arm_length / self.ixx, self.kp12, self.kp21, self.kd1
        lift = sign * self.gravity
        return lift, lever * kp, lever * kd, -ARCTAN_SLOPE * lever * kp * kv / lift

    def _rate_loop(self, axis: int) -> tuple[float, float]:
        return (self.kp13, self.drag_z / self.mass) if axis == 2 else (self.kd3 / self.izz, 0.0)


def has_paper_gains(model: QuadcopterModel) -> bool:
    """True where nobody has fitted the model to an aircraft."""
    paper = QuadcopterModel()
    return model.px4 is None and all(getattr(model, g) == getattr(paper, g) for g in GAINS)
