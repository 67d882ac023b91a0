"""From logs to the evenly sampled segments that tuning works on."""

import numpy as np

from ..arrays import Array
from ..errors import InputError
from ..logs.flight_log import FlightLog, Span
from ..logs.stretches import WHOLE_LOG, Usable, states_at, usable_stretches
from ..tuning.free_run import PERIOD_S, Segment


def tuning_segments(log: FlightLog, window: Span = WHOLE_LOG) -> tuple[list[Segment], Usable]:
    try:
        usable = usable_stretches(log, "tune-gains", window)
    except InputError as error:
        raise InputError(f"{log.path}: {error}") from None
    series, segments = usable.source.series, []
    for rows in usable.stretches:
        time_s, commands = series.time_s[rows], series.values[rows]
        edges = np.arange(time_s[0], time_s[-1], PERIOD_S)
        resample = _held if usable.source.role == "sent" else _interpolated
        even = np.column_stack([resample(edges, time_s, column) for column in commands.T])
        segments.append(Segment.from_ned(edges[:-1], states_at(log, edges[:-1]), even))
    return segments, usable


def _held(edges: Array, time_s: Array, command: Array) -> Array:
    """A sent setpoint stands until the next one: this is its mean over each period."""
    integral = np.concatenate([[0], np.cumsum(command[:-1] * np.diff(time_s))])
    return np.asarray(np.diff(np.interp(edges, time_s, integral)) / PERIOD_S)


def _interpolated(edges: Array, time_s: Array, command: Array) -> Array:
    """A logged setpoint is a glimpse of a faster signal."""
    return np.asarray(np.interp(edges[:-1] + PERIOD_S / 2, time_s, command))
