"""What is fitted in each of the two structures, within what bounds, and from what first guess."""

from ..model.quadcopter import MAIN_GAINS, QuadcopterModel
from .parameter_fit import Group, Parameter

# How far fits to PX4 SITL miss its known gains, however long and clean the flight.
_P_BIAS, _I_BIAS, _D_BIAS = 0.15, 0.4, 0.5


def _delay(name: str) -> Parameter:
    return Parameter(name, 0, 0.6, 0.05, resolution=0.06)


_X, _Y, _XY, _Z, _YAW = (0,), (1,), (0, 1), (2,), (3,)
PX4_GROUPS = (
    Group(
        _XY,
        dict.fromkeys(
            [
                Parameter("xy_vel_p", 0.05, 30, 1.8, bias_share=_P_BIAS, is_main=True),
                Parameter("xy_vel_i", 1e-3, 10, 0.4, resolution=0.3, bias_share=_I_BIAS),
                Parameter("xy_vel_d", 0, 3, 0.2, resolution=0.2, bias_share=_D_BIAS),
                Parameter("attitude_rad_s", 1, 100, 10),
                Parameter("attitude_damping", 0.1, 5, 0.8),
                Parameter("drag_xy_per_s", 0, 5, 0.3, resolution=0.3),
                _delay("delay_xy_s"),
            ],
            _XY,
        ),
    ),
    *(
        Group(
            axes,
            dict.fromkeys(
                [
                    Parameter(f"{loop}_p", 0.1, 200, 4, bias_share=_P_BIAS, is_main=True),
                    Parameter(f"{loop}_i", 1e-3, 50, 2, resolution=2, bias_share=_I_BIAS),
                    Parameter(lag, 1e-3, 1, 0.05, resolution=0.05),
                    Parameter(f"drag_{axis}_per_s", 0, 20, 0.3, resolution=1),
                    _delay(f"delay_{axis}_s"),
                ],
                axes,
            ),
        )
        for axes, axis, loop, lag in (
            (_Z, "z", "z_vel", "thrust_lag_s"),
            (_YAW, "yaw", "yaw_rate", "yaw_lag_s"),
        )
    ),
)


def paper_groups(m: QuadcopterModel) -> tuple[Group, ...]:
    """Gains and inertias appear only as products, so the bounds follow the inertias."""

    def gain(name: str, unit: float, guess: float) -> Parameter:
        return Parameter(
            name, guess * unit / 30, guess * unit * 60, guess * unit, is_main=name in MAIN_GAINS
        )

    def drag(name: str) -> Parameter:
        return Parameter(name, 0, 5 * m.mass, 0.3 * m.mass, resolution=0.3 * m.mass)

    roll, pitch = m.ixx / m.arm_length, m.iyy / m.arm_length
    x = [
        Parameter("kp11", -60, -0.05, -2, is_main=True),
        gain("kp22", pitch, 80),
        gain("kd2", pitch, 12),
    ]
    y = [
        Parameter("kp12", -60, -0.05, -2, is_main=True),
        gain("kp21", roll, 80),
        gain("kd1", roll, 12),
    ]
    horizontal = dict.fromkeys([*x, _delay("delay_x_s")], _X) | {drag("drag_xy"): _XY}
    return (
        Group(_XY, horizontal | dict.fromkeys([*y, _delay("delay_y_s")], _Y)),
        Group(_Z, dict.fromkeys([gain("kp13", 1, 4), drag("drag_z"), _delay("delay_z_s")], _Z)),
        Group(_YAW, dict.fromkeys([gain("kd3", m.izz, 5), _delay("delay_yaw_s")], _YAW)),
    )
