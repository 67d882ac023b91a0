"""The `sim` section of a config."""

from dataclasses import dataclass, field
from typing import Annotated, Literal

from annotated_types import Ge, Le

from ..errors import InputError
from ..model.bounds import Fraction, NonNegative, Positive
from ..model.quadcopter import Delay, QuadcopterModel

WindSpeed = Annotated[float, Ge(-30), Le(30)]

# What the simulated PX4 has, at PX4's defaults. An int stands for an INT32 parameter.
PX4_PARAMETERS: dict[str, float] = {
    "COM_OF_LOSS_T": 1.0,
    "COM_OBL_RC_ACT": 0,
    "COM_RC_OVERRIDE": 1,
    "COM_RCL_EXCEPT": 0,
    "COM_RC_IN_MODE": 3,
    "NAV_RCL_ACT": 2,
    "NAV_DLL_ACT": 0,
    "COM_DISARM_PRFLT": 10.0,
    "COM_DISARM_LAND": 2.0,
}


@dataclass(frozen=True, kw_only=True)
class Faults:
    """Each `*_at_s` counts from arming."""

    loss: Fraction = 0.0
    delay_s: Delay = 0.0
    jitter_s: Delay = 0.0
    reordering: Fraction = 0.0
    duplicates: Fraction = 0.0
    garbage: Fraction = 0.0
    lost_acks: Fraction = 0.0
    blackout_at_s: NonNegative | None = None
    blackout_s: Positive = 3.0
    blackout_direction: Literal["both", "uplink", "downlink"] = "both"
    throttle_bytes_per_s: Positive | None = None
    bridge_heartbeat: bool = False
    wind_m_s: tuple[WindSpeed, WindSpeed, WindSpeed] = (0.0, 0.0, 0.0)
    estimator_reset_at_s: NonNegative | None = None
    mocap_loss_at_s: NonNegative | None = None
    low_battery_at_s: NonNegative | None = None
    takeover_at_s: NonNegative | None = None
    reboot_at_s: NonNegative | None = None


@dataclass(frozen=True, kw_only=True)
class Simulation:
    airframe: Literal["paper", "px4"] = "paper"
    model: QuadcopterModel = field(default_factory=QuadcopterModel)
    noise: Annotated[float, Ge(0), Le(100)] = 1.0
    latency_s: Delay = 0.005
    hovering: bool = False
    parameters: dict[str, Annotated[float, Ge(-1), Le(1e6)]] = field(default_factory=dict)
    faults: Faults = Faults()

    def __post_init__(self) -> None:
        if unknown := sorted(set(self.parameters) - set(PX4_PARAMETERS)):
            raise InputError(f"parameters has no {unknown[0]}. Known: {', '.join(PX4_PARAMETERS)}")
