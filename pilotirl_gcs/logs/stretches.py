"""The parts of a log that can be learned from: in the air, commanded, and unbroken."""

import math
from dataclasses import dataclass
from typing import Literal

import numpy as np

from ..arrays import Array, Mask, true_runs
from ..errors import InputError
from .flight_log import CommandSource, FlightLog, Series, Span

Purpose = Literal["replay", "tune-gains"]

WHOLE_LOG = Span(0.0, math.inf)

_SLOWEST_STATE_HZ = 4.5
_LONGEST_STATE_GAP_S = 0.35
_LONGEST_COMMAND_GAP_S = 0.6
_SHORTEST_STRETCH_S = 5.0
# The land detector lags the ground, and PX4 does not track commands on its take-off ramp.
_NEAR_GROUND_S = 3.0
# A reset or a mode change is logged a little after it happens.
_REPORT_LAG_S = 1.0
_UNPILOTED_MODES = {"Takeoff", "Land", "Return", "Descend", "Manual", "Acro", "Stabilized"}
# Learning wants what the pilot asked for; fitting wants what the velocity loop was given.
_PREFERENCE = {
    "replay": ("sent", "intent", "controller"),
    "tune-gains": ("sent", "controller", "intent"),
}


@dataclass(frozen=True)
class Usable:
    """Each stretch is a run of the source's rows."""

    source: CommandSource
    stretches: list[slice]

    def spans(self) -> list[Span]:
        time_s = self.source.series.time_s
        return [Span(float(time_s[s.start]), float(time_s[s.stop - 1])) for s in self.stretches]

    @property
    def duration_s(self) -> float:
        return sum(end - start for start, end in self.spans())


def usable_stretches(log: FlightLog, purpose: Purpose, window: Span = WHOLE_LOG) -> Usable:
    """Raises InputError, with the cause and how to record a better log, if there are none."""
    _check_streams(log)
    sources = sorted(log.commands, key=lambda source: _PREFERENCE[purpose].index(source.role))
    options = [Usable(source, _stretches(log, source.series, window)) for source in sources]
    longest_s = max(option.duration_s for option in options)
    if longest_s:
        return next(option for option in options if option.duration_s >= longest_s / 2)
    if window != WHOLE_LOG:
        spans = usable_stretches(log, purpose).spans()
        listed = ", ".join(f"{start:.1f} to {end:.1f} s" for start, end in spans[:6])
        raise InputError(
            f"under {_SHORTEST_STRETCH_S:g} s between --start and --end is usable. Usable: {listed}"
        )
    if not any(np.isfinite(s.series.values[:, :3].sum(axis=1)).any() for s in sources):
        raise InputError(
            "it holds no velocity commands (stick positions cannot stand in for them). Record "
            "with `pilotirl fly`, stream POSITION_TARGET_LOCAL_NED at 10 Hz, or use PX4's ULog"
        )
    raise InputError(
        f"it has no {_SHORTEST_STRETCH_S:g} s of piloted flight in which commands and state come "
        "without gaps. Fly longer in Offboard or Position, with commands logged at 5 Hz or more"
    )


def states_at(log: FlightLog, time_s: Array, *, as_seen: bool = False) -> Array:
    """States in local NED within one stretch: interpolated, or as they had last arrived."""
    streams = log.position, log.attitude
    if as_seen:
        return np.hstack([stream.values[stream.latest(time_s)] for stream in streams])
    columns = []
    for stream in streams:
        first, last = np.searchsorted(stream.time_s, time_s[[0, -1]])
        rows = slice(max(first - 1, 0), last + 1)
        finite = np.isfinite(stream.values[rows]).all(axis=1)
        values = stream.values[rows][finite]
        if stream is log.attitude:
            values[:, 2] = np.unwrap(values[:, 2])
        columns += [np.interp(time_s, stream.time_s[rows][finite], column) for column in values.T]
    return np.column_stack(columns)


def _check_streams(log: FlightLog) -> None:
    if not log.is_multicopter:
        raise InputError(f"its vehicle ({log.vehicle}) is not a multicopter. Record a PX4 one")
    streams = {"LOCAL_POSITION_NED": log.position, "ATTITUDE": log.attitude}
    fix = "On PX4, set MAV_0_RATE to 0 and ask for it at 50 Hz, as `pilotirl fly` does"
    if log.format == "ULog":
        streams = {"vehicle_local_position": log.position, "vehicle_attitude": log.attitude}
        fix = "Log with PX4 v1.12 or later and the default SDLOG_PROFILE"
    for name, stream in streams.items():
        if not len(stream):
            raise InputError(f"it holds no {name}. {fix}")
        if stream.rate_hz < _SLOWEST_STATE_HZ:
            raise InputError(f"{name} comes at {stream.rate_hz:.1f} Hz, and 5 is the least. {fix}")
    if not log.flights:
        raise InputError("the vehicle was never airborne. Record from take-off to landing")


def _stretches(log: FlightLog, commands: Series, window: Span) -> list[slice]:
    time_s = commands.time_s
    if not len(time_s):
        return []
    aloft = [
        Span(
            start + _NEAR_GROUND_S * (start > 1), end - _NEAR_GROUND_S * (end < log.duration_s - 1)
        )
        for start, end in log.flights
    ]
    mode_ends = [at_s for at_s, _ in log.modes[1:]] + [math.inf]
    spoilt = [
        Span(start - _REPORT_LAG_S, end)
        for (start, mode), end in zip(log.modes, mode_ends, strict=False)
        if mode in _UNPILOTED_MODES
    ]
    spoilt += [Span(t - _REPORT_LAG_S, t + _REPORT_LAG_S) for t in [*log.resets_s, *log.reboots_s]]
    spoilt += _holes(log.position) + _holes(log.attitude)

    good = np.isfinite(commands.values[:, :3]).all(axis=1)
    good &= _within(time_s, aloft) & _within(time_s, [window]) & ~_within(time_s, spoilt)
    breaks = np.diff(time_s, prepend=time_s[0]) > _LONGEST_COMMAND_GAP_S
    breaks[1:] |= np.diff(np.isfinite(commands.values[:, 3]))
    # A hole can fall between two slow commands and touch neither.
    hole_starts = np.sort([start for start, _ in spoilt])
    breaks[1:] |= np.diff(np.searchsorted(hole_starts, time_s)) > 0
    return [
        run
        for run in true_runs(good, breaks)
        if time_s[run.stop - 1] - time_s[run.start] >= _SHORTEST_STRETCH_S
    ]


def _holes(stream: Series) -> list[Span]:
    """Where the stream is silent or not finite, before it begins and after it ends too."""
    finite = np.isfinite(stream.values).all(axis=1)
    edges = np.concatenate([[-math.inf], stream.time_s[finite], [math.inf]])
    rows = np.concatenate([[-1], np.flatnonzero(finite), [len(stream)]])
    holes = np.flatnonzero((np.diff(edges) > _LONGEST_STATE_GAP_S) | (np.diff(rows) > 1))
    # The end is padded so that a pilot has received the first row after the hole.
    return [Span(edges[i], edges[i + 1] + _LONGEST_STATE_GAP_S) for i in holes]


def _within(time_s: Array, spans: list[Span]) -> Mask:
    inside = np.zeros(len(time_s), dtype=bool)
    for start_s, end_s in spans:
        inside[np.searchsorted(time_s, start_s) : np.searchsorted(time_s, end_s, "right")] = True
    return inside
