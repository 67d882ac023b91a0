"""What a path is planned for: one pilot's preference and skill, on one aircraft."""

from dataclasses import dataclass, field, replace

from ..model.plant import Plant, Subsystem
from ..model.quadcopter import QuadcopterModel
from ..model.state import SETPOINT_PERIOD_S
from ..pilot_model.cost import Weights
from ..pilot_model.law import StateFeedback
from ..pilot_model.loop import Loop
from ..pilot_model.noise import Effort, Spectrum
from ..results.result import AxisResult, Result
from .path import IntendedPilot

_SILENCE = Spectrum.first_order(0.0, 0.0)
_STEADY = Effort(command_rms=1.0, growth=0.0)


@dataclass(frozen=True)
class AxisPilot:
    weights: Weights
    """With an r of 1."""
    raised_weights: tuple[Weights, ...] = ()
    """For each weight with an interval, the weights with that one a standard error higher."""
    remnant: Spectrum = field(default_factory=lambda: _SILENCE)
    delay_s: float = 0.0
    delay_std_s: float = 0.0
    effort: Effort = _STEADY
    drift: Spectrum = field(default_factory=lambda: _SILENCE)
    """What the aircraft's position does by itself, as a velocity."""

    @classmethod
    def of(cls, result: Result, axis: AxisResult, held: Weights | None) -> "AxisPilot":
        """The reported law on one axis, unless the surrogate holds it with the weights `held`."""
        drift, cost = axis.drift or _SILENCE, axis.reported
        if held:
            return cls(Weights.of_ratios(held.ratios()), drift=drift)
        assert cost, "an axis with no cost is held"
        ratios = cost.weights().ratios()
        return cls(
            Weights.of_ratios(ratios),
            tuple(
                Weights.of_ratios(ratios | {term: value.estimate + result.standard_error_of(value)})
                for term, value in cost.ratios.items()
                if value.interval
            ),
            axis.remnant or Spectrum.first_order(axis.noise_std or 0.0, axis.noise_tau_s or 0.0),
            cost.delay_s.estimate,
            result.standard_error_of(cost.delay_s),
            axis.effort if axis.effort and axis.effort.command_rms else _STEADY,
            drift,
        )


@dataclass(frozen=True)
class LearnedPilot:
    """`axes` is x, y and z. The nose points north, so forward is x and right is y."""

    model: QuadcopterModel
    axes: tuple[AxisPilot, ...]
    name: str | None = None
    window_range_m: float | None = None

    def described(self) -> IntendedPilot:
        ratios, delays_s = zip(*((axis.weights.q, axis.delay_s) for axis in self.axes), strict=True)
        return IntendedPilot(ratios, max(delays_s), self.name, self.window_range_m)

    def subsystem(self, axis: int) -> Subsystem:
        return Plant.of_aircraft(self.model).subsystems()[axis]

    def loop(self, axis: int, weights: Weights | None = None) -> Loop:
        """As it is flown: late, and sampled. `weights` stand in for the pilot's own."""
        own = self.axes[axis]
        law = StateFeedback.optimal(self.subsystem(axis), [weights or own.weights], own.delay_s)
        return Loop.of(law).later(SETPOINT_PERIOD_S / 2)


@dataclass(frozen=True)
class Envelope:
    """What a flight allows. The vehicle is taken to stop at position + stopping_s * velocity."""

    command_xy_m_s: float
    command_z_m_s: float
    speed_m_s: float
    tilt_rad: float
    stopping_s: tuple[float, float, float]

    def slowed(self, pace: float) -> "Envelope":
        xy, z = pace * self.command_xy_m_s, pace * self.command_z_m_s
        return replace(self, command_xy_m_s=xy, command_z_m_s=z)
