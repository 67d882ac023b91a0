"""One moment of a flight or a replay, as the dashboard and the progress lines show it."""

import math
from collections import Counter
from dataclasses import dataclass

from ..arrays import Array
from ..config.schema import Arena
from ..flight.session import Flight
from ..learning.learner import TracePoint
from ..learning.result import Result
from ..link.dialect import mode_name
from ..model.lqr import LqrSolution
from ..model.state import POSE, SETPOINT_PERIOD_S, Pose, Sample

_TICK_WORK_S = 0.001


@dataclass(frozen=True, kw_only=True)
class View:
    phase: str
    vehicle: str
    link: str
    duration_s: float
    pose: Array
    target: Pose
    arena: Arena
    sample: Sample | None
    trace: list[TracePoint]
    result: Result | None
    stack_size: int
    truth: LqrSolution | None
    texts: list[str]

    @property
    def trial_s(self) -> float:
        return self.sample.time_s if self.sample else 0.0


class FlightViewer:
    """Reads a running flight from another thread, and never writes to it."""

    def __init__(self, flight: Flight) -> None:
        self._flight, config = flight, flight.config
        self._truth = config.pilot.cost(config.model)
        self._stack_size = config.observer.settings().stack_size
        self._counted: tuple[float, Counter[str]] = 0.0, Counter()
        self._rates = "-"

    def view(self) -> View:
        flight = self._flight
        if not flight.clock.is_virtual:
            # A frame that starts just after a setpoint is mostly drawn before the next.
            flight.clock.sleep_until(flight.link.now_s + SETPOINT_PERIOD_S + _TICK_WORK_S)
        t, status = flight.link.telemetry, flight.status
        battery = "" if t.battery_percent is None else f", battery {t.battery_percent} %"
        texts = [f"{at_s:6.1f} s  PX4: {text.strip()}" for at_s, text in t.texts]
        troubles = [
            flight.log.problem,
            flight.learner.failure,
            status.ending and status.ending.reason,
        ]
        return View(
            phase=status.phase,
            vehicle=f"{mode_name(t.mode)}, {'armed' if t.armed else 'disarmed'}{battery}",
            link=self._link(),
            duration_s=flight.config.duration_s,
            pose=t.state[POSE],
            target=status.target,
            arena=flight.config.arena,
            sample=status.sample,
            trace=flight.learner.trace,
            result=flight.learner.latest,
            stack_size=self._stack_size,
            truth=self._truth,
            texts=texts + [f"pilotirl: {trouble}" for trouble in troubles if trouble],
        )

    def _link(self) -> str:
        link = self._flight.link
        now_s, t, (then_s, before) = link.now_s, link.telemetry, self._counted
        if now_s - then_s >= 1:
            self._counted = now_s, t.counts.copy()
            position, attitude = (
                (self._counted[1][name] - before[name]) / (now_s - then_s)
                for name in ("LOCAL_POSITION_NED", "ATTITUDE")
            )
            self._rates = f"position {position:.0f} Hz, attitude {attitude:.0f} Hz"

        def ms(seconds: float | None) -> str:
            return (
                f"{1000 * max(seconds, 0):.0f} ms"
                if seconds is not None and math.isfinite(seconds)
                else "-"
            )

        return (
            f"{self._rates}, age {ms(t.state_age_s(now_s))}, round trip {ms(t.round_trip_s)}, "
            f"gap {ms(link.worst_gap_s)}"
        )
