"""The gains of PX4's velocity loop, where a log holds them. No fit ever uses them."""

from ..model.px4_loops import GRAVITY
from .flight_log import FlightLog, Px4Parameter, Span, parameters_at

# By our names for them. Since v1.11 each ends in _ACC, and gives an acceleration.
_PARAMETERS = {
    "xy_vel_p": "MPC_XY_VEL_P",
    "xy_vel_i": "MPC_XY_VEL_I",
    "xy_vel_d": "MPC_XY_VEL_D",
    "z_vel_p": "MPC_Z_VEL_P",
    "z_vel_i": "MPC_Z_VEL_I",
}
PX4_GAINS = tuple(_PARAMETERS)


def logged_gains(log: FlightLog, span: Span) -> dict[str, float]:
    """As they were when the span began."""
    values, gains = parameters_at(log.parameters, span.start_s), {}
    hover_thrust = log.hover_thrust or values.get("MPC_THR_HOVER")
    for gain, name in _PARAMETERS.items():
        if f"{name}_ACC" in values:
            gains[gain] = values[f"{name}_ACC"]
        elif name in values and hover_thrust:
            # The older ones give a share of full thrust.
            gains[gain] = values[name] * GRAVITY / hover_thrust
    return gains


def gain_changes(log: FlightLog, span: Span) -> list[Px4Parameter]:
    before = parameters_at(log.parameters, span.start_s)
    return [
        parameter
        for parameter in log.parameters
        if span.start_s < parameter.time_s < span.end_s
        and parameter.name.removesuffix("_ACC") in _PARAMETERS.values()
        and parameter.value != before[parameter.name]
    ]
