"""From logs to the evenly sampled segments that tuning works on."""

import numpy as np

from ..arrays import Array
from ..errors import InputError
from ..logs.flight_log import FlightLog, Span
from ..logs.stretches import WHOLE_LOG, Usable, serving_axes, state_streams, usable_stretches
from ..model.state import RATES
from ..tuning.feed_forward import LoopSignals, equivalent_command, loop_gains
from ..tuning.free_run import FEWEST_SCORED, PERIOD_S, WARM_UP, Segment


def tuning_segments(log: FlightLog, window: Span = WHOLE_LOG) -> tuple[list[Segment], Usable]:
    """They are even on the vehicle's clock, by which its dynamics run."""
    try:
        usable = usable_stretches(log, "tune-gains", window)
    except InputError as error:
        raise InputError(f"{log.path}: {error}") from None
    resample = _held if usable.source.role == "sent" else _interpolated
    series, segments = usable.source.series, []
    for rows, span, commands in zip(
        usable.stretches, usable.spans(), _offboard_commands(log, usable), strict=True
    ):
        vehicle_s = series.vehicle_s[rows]
        edges = np.arange(vehicle_s[0], vehicle_s[-1], PERIOD_S)
        if len(edges) <= max(WARM_UP) + FEWEST_SCORED:
            continue
        even = np.column_stack([resample(edges, vehicle_s, column) for column in commands.T])
        log_time_s = np.interp(edges[:-1], vehicle_s, series.time_s[rows])
        segments.append(Segment.from_ned(log_time_s, _states(log, span, edges[:-1]), even))
    return segments, usable


def _states(log: FlightLog, span: Span, vehicle_s: Array) -> Array:
    streams = state_streams(log, span)
    return np.column_stack(
        [np.interp(vehicle_s, s.vehicle_s, column) for s in streams for column in s.values.T]
    )


def _offboard_commands(log: FlightLog, usable: Usable) -> list[Array]:
    """For each stretch, the commands that would have flown it with nothing added by PX4."""
    source, tables = usable.source, []
    serving = serving_axes(source, "tune-gains")
    for rows in usable.stretches:
        commands = np.where(serving[rows], source.series.values[rows], np.nan)
        commands[:, 3] += source.added[rows, 3]
        tables.append(commands)
    # x and y share their gains.
    for axes in ((0, 1), (2,)):
        runs = {
            (index, axis): _loop_signals(log, usable, index, axis)
            for index, rows in enumerate(usable.stretches)
            for axis in axes
            if np.isfinite(tables[index][0, axis]) and source.added[rows, axis].any()
        }
        gains = loop_gains(list(runs.values()))
        for (index, axis), run in runs.items():
            tables[index][:, axis] = np.nan if gains is None else equivalent_command(run, gains)
    return tables


def _loop_signals(log: FlightLog, usable: Usable, index: int, axis: int) -> LoopSignals:
    source, rows = usable.source, usable.stretches[index]
    assert source.output is not None
    vehicle_s = source.series.vehicle_s[rows]
    return LoopSignals(
        vehicle_s,
        source.series.values[rows, axis],
        _states(log, usable.spans()[index], vehicle_s)[:, RATES[axis]],
        source.added[rows, axis],
        source.output[rows, axis],
    )


def _held(edges: Array, time_s: Array, command: Array) -> Array:
    """A sent setpoint stands until the next one: this is its mean over each period."""
    integral = np.concatenate([[0], np.cumsum(command[:-1] * np.diff(time_s))])
    return np.asarray(np.diff(np.interp(edges, time_s, integral)) / PERIOD_S)


def _interpolated(edges: Array, time_s: Array, command: Array) -> Array:
    """A logged setpoint is a glimpse of a faster signal."""
    return np.asarray(np.interp(edges[:-1] + PERIOD_S / 2, time_s, command))
