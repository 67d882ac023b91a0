"""PX4's own control structure, linearised about hover."""

from dataclasses import dataclass

import numpy as np

from ..arrays import ComplexArray
from .bounds import NonNegative, Positive
from .response import AxisResponse

GRAVITY = 9.81


@dataclass(frozen=True)
class Px4Loops:
    """Velocity PID, second-order attitude, lagged thrust and a PI yaw-rate loop.

    The velocity gains default to PX4's; the rest are round figures for a small quadcopter.
    """

    xy_vel_p: Positive = 1.8
    xy_vel_i: Positive = 0.4
    xy_vel_d: NonNegative = 0.2
    attitude_rad_s: Positive = 10.0
    attitude_damping: Positive = 0.8
    drag_xy_per_s: NonNegative = 0.3
    delay_xy_s: NonNegative = 0.03
    z_vel_p: Positive = 4.0
    z_vel_i: Positive = 2.0
    thrust_lag_s: Positive = 0.05
    drag_z_per_s: NonNegative = 0.3
    delay_z_s: NonNegative = 0.03
    yaw_rate_p: Positive = 4.0
    yaw_rate_i: Positive = 1.0
    yaw_lag_s: Positive = 0.1
    drag_yaw_per_s: NonNegative = 0.3
    delay_yaw_s: NonNegative = 0.03

    def response(self, axis: int) -> AxisResponse:
        if axis == 2:
            gains = self.z_vel_p, self.z_vel_i, self.thrust_lag_s, self.drag_z_per_s
            return _lagged_pi_loop(*gains, self.delay_z_s)
        if axis == 3:
            gains = self.yaw_rate_p, self.yaw_rate_i, self.yaw_lag_s, self.drag_yaw_per_s
            return _lagged_pi_loop(*gains, self.delay_yaw_s)
        # The derivative acts on the measured velocity alone, so it adds no zero.
        stiffness = self.attitude_rad_s**2
        attitude = [1, 2 * self.attitude_damping * self.attitude_rad_s, stiffness]
        velocity = stiffness * np.array([self.xy_vel_p, self.xy_vel_i])
        denominator = np.polyadd(
            np.convolve(attitude, [1, self.drag_xy_per_s, 0]),
            [stiffness * self.xy_vel_d, *velocity],
        )
        tilt = np.convolve(velocity, [1, self.drag_xy_per_s]) / (GRAVITY if axis else -GRAVITY)
        return AxisResponse(denominator, velocity, tilt, self.delay_xy_s)

    def tilt_per_error(self, axis: int, s: ComplexArray) -> ComplexArray:
        """Pitch for x, or roll for y, per unit of (command − velocity), with the loop open.

            ± (P + I/s) A / (1 + A D s / (s + drag)) / g,  A = ω² / (s² + 2 ζ ω s + ω²)

        The D term acts on the acceleration that the tilt itself causes.
        """
        omega = self.attitude_rad_s
        attitude = omega**2 / (s**2 + 2 * self.attitude_damping * omega * s + omega**2)
        damped = attitude / (1 + attitude * self.xy_vel_d * s / (s + self.drag_xy_per_s))
        controller = self.xy_vel_p + self.xy_vel_i / s
        return np.asarray(controller * damped / (GRAVITY if axis else -GRAVITY))


# PX4's default gains, with the rest as tune-gains finds it on the SIH quadcopter.
SIH_LOOPS = Px4Loops(
    attitude_rad_s=9.5,
    attitude_damping=0.86,
    drag_xy_per_s=1.0,
    delay_xy_s=0.045,
    thrust_lag_s=0.05,
    drag_z_per_s=1.0,
    delay_z_s=0.005,
    yaw_rate_p=3.0,
    yaw_rate_i=1.3,
    yaw_lag_s=0.115,
    drag_yaw_per_s=0.9,
    delay_yaw_s=0.035,
)


def _lagged_pi_loop(p: float, i: float, lag_s: float, drag: float, delay_s: float) -> AxisResponse:
    controller = np.array([p, i])
    denominator = np.polyadd(np.convolve([lag_s, 1], [1, drag, 0]), controller)
    return AxisResponse(denominator, controller, None, delay_s)
