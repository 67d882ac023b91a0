"""What a log holds, whatever its format. Times are seconds from its first record."""

from dataclasses import dataclass
from pathlib import Path
from typing import Literal, NamedTuple

import numpy as np

from ..arrays import Array, Indices, Mask, true_runs
from ..model.state import euler_rates
from .records import OwnFlight


class Span(NamedTuple):
    start_s: float
    end_s: float


@dataclass(frozen=True)
class Series:
    """`time_s` is when each row was measured; `arrived_s` is when the log's writer had it."""

    time_s: Array
    values: Array
    arrived_s: Array

    def __len__(self) -> int:
        return len(self.time_s)

    @property
    def rate_hz(self) -> float:
        """The mean rate while the stream ran: long silences do not count."""
        steps = np.diff(self.time_s)
        running = steps[steps <= 5.0]
        return float(len(running) / running.sum()) if running.sum() > 0 else 0.0

    def latest(self, time_s: Array) -> Indices:
        """The row that had last arrived at each time, or the first."""
        return np.maximum(np.searchsorted(self.arrived_s, time_s, side="right") - 1, 0)


def make_series(time_s: Array, values: Array, arrived_s: Array | None = None) -> Series:
    """Drops rows that are repeats or out of order."""
    newest = np.maximum.accumulate(np.concatenate([[-np.inf], time_s[:-1]]))[: len(time_s)]
    keep = time_s > newest
    return Series(time_s[keep], values[keep], (time_s if arrived_s is None else arrived_s)[keep])


@dataclass(frozen=True)
class CommandSource:
    """Rows of vx, vy, vz in local NED and yaw rate. NaN is "not commanded"."""

    name: str
    role: Literal["sent", "intent", "controller"]
    """Sent over the link; PX4's record of what it was asked; or its velocity loop's input."""
    series: Series


@dataclass(frozen=True)
class FlightLog:
    path: Path
    format: str
    vehicle: str
    is_multicopter: bool
    duration_s: float
    messages: dict[str, int]
    position: Series
    """x, y, z, vx, vy, vz."""
    attitude: Series
    """Roll, pitch, yaw and their rates."""
    commands: list[CommandSource]
    flights: list[Span]
    modes: list[tuple[float, str]]
    resets_s: Array
    reboots_s: Array
    skipped_bytes: int = 0
    notes: tuple[str, ...] = ()
    own: OwnFlight | None = None


def flight_spans(time_s: Array, airborne: Mask, reboots_s: Array) -> list[Span]:
    """A flight ends on landing, at a reboot, or where the log is silent for long."""
    breaks = np.diff(np.searchsorted(reboots_s, time_s, side="right"), prepend=0) > 0
    breaks |= np.diff(time_s, prepend=time_s[:1]) > 30.0
    spans = [
        Span(float(time_s[run.start]), float(time_s[run.stop - 1]))
        for run in true_runs(airborne, breaks)
    ]
    return [span for span in spans if span.end_s - span.start_s >= 1.0]


def changes(time_s: Array, values: Array) -> Indices:
    """The rows that differ from the one before, and the first."""
    rows = values.reshape(len(time_s), -1) if len(time_s) else values.reshape(0, 1)
    return np.flatnonzero(
        np.concatenate([[True], (rows[1:] != rows[:-1]).any(axis=1)])[: len(rows)]
    )


def attitude_rows(angles: Array, body_rates: Array) -> Array:
    with np.errstate(invalid="ignore"):
        rates = euler_rates(angles[:, 0], angles[:, 1], *body_rates.T)
    return np.column_stack([angles, *rates])
