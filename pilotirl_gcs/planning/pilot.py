"""What a path is planned for: one pilot's preference and skill, on one aircraft."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any

from ..model.plant import Plant, Subsystem
from ..model.quadcopter import QuadcopterModel
from ..model.state import SETPOINT_PERIOD_S
from ..pilot_model.classical import ClassicalLaw
from ..pilot_model.cost import Weights
from ..pilot_model.law import Law, StateFeedback
from ..pilot_model.loop import Loop
from ..pilot_model.noise import Effort, Spectrum
from ..results.result import AxisResult, Description, Result, Value
from .path import IntendedPilot

_SILENCE = Spectrum.first_order(0.0, 0.0)
_STEADY = Effort(command_rms=1.0, growth=0.0)
# In the share of held-out motion that a law predicts.
_CLEARLY_BETTER = 0.03
# The standard error that is assumed, as a share, for a gain whose interval has no end.
_OPEN_GAIN_ERROR = 0.15
_CLASSICAL_PARAMETERS = ("gain", "lead_s", "lag_s")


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
    on_error_rate: bool = False
    """Whether the cost's feedback takes the error's rate for the velocity."""
    classical: tuple[ClassicalLaw, ...] = ()
    """If they chase a marker by that law: as estimated, then with each parameter in turn a
    standard error higher. The cost still chooses the path."""

    @classmethod
    def held(cls, axis: AxisResult, weights: Weights) -> "AxisPilot":
        """The surrogate, on an axis that the pilot leaves to it."""
        return cls(Weights.of_ratios(weights.ratios()), drift=axis.drift or _SILENCE)

    @classmethod
    def of_cost(cls, result: Result, axis: AxisResult) -> "AxisPilot":
        """As a twin flies: by the reported cost, on the vehicle's own velocity."""
        cost = axis.reported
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
            axis.drift or _SILENCE,
        )

    @classmethod
    def of(cls, result: Result, place: int, sees_only_error: bool) -> "AxisPilot":
        """As the pilot themselves would chase a marker.

        Laws that hold a still target equally well can answer a moving one differently: feedback
        on the vehicle's own velocity lags it further. So where the data cannot choose between
        them, what the pilot could see does.
        """
        axis = result.axes[place]
        pilot, described = cls.of_cost(result, axis), axis.descriptions.get("classical")
        if described and described.holds and axis.explained:
            by_cost = axis.explained.extended if axis.extended else axis.explained.paper
            gained = described.explained - by_cost
            if gained > (-_CLEARLY_BETTER if sees_only_error else _CLEARLY_BETTER):
                return replace(
                    pilot,
                    classical=_classical_laws(result, place, described),
                    remnant=described.remnant or pilot.remnant,
                    delay_std_s=result.standard_error_of(described.parameters["delay_s"]),
                )
        on_error_rate = bool(axis.reported and axis.reported.on_error_rate)
        return replace(pilot, on_error_rate=on_error_rate or sees_only_error)


def _classical_laws(result: Result, place: int, described: Description) -> tuple[ClassicalLaw, ...]:
    values = {name: described.parameters.get(name, Value(0.0)) for name in _CLASSICAL_PARAMETERS}
    law = ClassicalLaw(
        result.plant.subsystem(place),
        delay_s=described.parameters["delay_s"].estimate,
        gain=values["gain"].estimate,
        lead_s=values["lead_s"].estimate,
        lag_s=values["lag_s"].estimate,
    )
    hand_hz, damping = map(described.parameters.get, ("resonance_hz", "damping"))
    if hand_hz and damping and hand_hz.estimate > 0:
        law = replace(law, resonance_rad_s=math.tau * hand_hz.estimate, damping=damping.estimate)
    if any(value.is_open for value in values.values()):
        # The gain then trades off against a time constant, so their intervals say little alone.
        return law, replace(law, gain=law.gain * (1 + _OPEN_GAIN_ERROR))
    changes: list[dict[str, Any]] = [
        {name: value.estimate + result.standard_error_of(value)}
        for name, value in values.items()
        if value.interval
    ]
    return (law, *(replace(law, **change) for change in changes))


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
        return Plant.of_aircraft(self.model).subsystem(axis)

    def loops(self, axis: int) -> list[Loop]:
        """As flown, late and sampled: as estimated, then with each parameter in turn raised."""
        own, subsystem = self.axes[axis], self.subsystem(axis)
        laws: Sequence[Law] = own.classical or [
            replace(
                StateFeedback.optimal(subsystem, [weights], own.delay_s),
                on_error_rate=own.on_error_rate,
            )
            for weights in (own.weights, *own.raised_weights)
        ]
        return [Loop.of(law).later(SETPOINT_PERIOD_S / 2) for law in laws]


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
