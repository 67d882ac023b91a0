"""The figures of one flight."""

from collections.abc import Iterator
from functools import partial

import numpy as np
from matplotlib.figure import Figure

from ...analysis.path_following import FlownPath
from ...analysis.replay import Replay
from ...arrays import Array
from ...learning.learner import TracePoint
from ...model.lqr import LqrSolution, gain_error, gain_errors
from ...model.state import (
    AXES,
    COMMAND,
    POSE,
    RATE_NAMES,
    RATE_UNITS,
    RATES,
    STATE,
    TIME,
    task_state,
    wrap,
)
from ...pilot_model.cost import Regulator, Weights
from ...results.result import Result
from .page import COLOURS, Chart, legend_above
from .path_charts import flown_path_charts

_TRIAL_TIME = "time in the trial (s)"
_EXCERPT_S = 30.0
GAIN_ERROR_LABEL = r"$\Vert\hat K - K\Vert_2$ (SI units)"
COST_ERROR_LABELS = (r"$\Vert\hat Q - Q\Vert_2$", r"$\Vert\hat R - R\Vert_2$")


def flight_charts(replay: Replay, result: Result, trace: list[TracePoint]) -> Iterator[Chart]:
    if any(axis.ratio for axis in result.axes):
        yield Chart(
            "commands",
            "Predicted and actual commands",
            f"The last {_EXCERPT_S:g} s. The prediction is the feedback of the paper's cost on the "
            "delayed state. It leaves out the pilot's noise, and any weight on accumulated error.",
            partial(_commands, replay, result),
            5.2,
        )
    if len(replay.table):
        yield from paper_charts(replay, trace) if result.is_exact else _motion_charts(replay)
    yield _link_chart(replay)


def path_flight_charts(replay: Replay, flown: FlownPath) -> Iterator[Chart]:
    """With no excitation there is no response, remnant or prediction to draw."""
    yield from flown_path_charts(flown)
    if len(replay.table):
        yield from _motion_charts(replay)
    yield _link_chart(replay)


def _link_chart(replay: Replay) -> Chart:
    return Chart(
        "link",
        "Link health",
        "Messages logged in each second, and the longest wait for one.",
        partial(_link, replay),
        3.8,
    )


def paper_charts(replay: Replay, trace: list[TracePoint]) -> Iterator[Chart]:
    """Five of the paper's six. The sixth needs a study."""
    yield from _motion_charts(replay)
    yield from _observer_charts(replay.truth, trace)


def _motion_charts(replay: Replay) -> Iterator[Chart]:
    time_s, states = replay.table[:, TIME], replay.ned_states()
    states[:, POSE[3]] = wrap(states[:, POSE[3]])
    yield Chart(
        "position",
        "Position and heading",
        "In local NED, where up is negative.",
        partial(_motion, time_s, states[:, POSE], AXES, "position (m)", "heading (rad)"),
        3.8,
    )
    yield Chart(
        "velocity",
        "Velocity and yaw rate",
        "In local NED.",
        partial(
            _motion, time_s, states[:, RATES], RATE_NAMES, "velocity (m/s)", "yaw rate (rad/s)"
        ),
        3.8,
    )


def _observer_charts(truth: LqrSolution | None, trace: list[TracePoint]) -> Iterator[Chart]:
    times = [point.time_s for point in trace]
    yield Chart(
        "residual",
        "The observer's residual",
        "How far the weights are from solving the history stack.",
        partial(_log_trace, times, [p.residual for p in trace], r"$\Vert\Delta\Vert$ (unitless)"),
    )
    if truth:
        errors = gain_errors([point.raw.K for point in trace], truth.K)
        yield Chart(
            "gain-error",
            "The observer's gain error",
            "Of the raw weights, against the true pilot. It says nothing of the aircraft's model.",
            partial(_log_trace, times, errors, GAIN_ERROR_LABEL),
        )
        yield Chart(
            "cost-error",
            "The observer's errors in Q and R",
            "Solid lines are the paper's measure. They need not fall, since each axis has a free "
            "scale. The dashed line is the error in Q once each axis is scaled to the true r.",
            partial(_cost_errors, times, [point.raw for point in trace], truth),
        )


def cost_errors(raw: LqrSolution, truth: LqrSolution) -> tuple[float, float, float]:
    """In Q and in R as they stand, and in Q with the scales matched."""
    with np.errstate(all="ignore"):
        rescaled = np.diag(raw.Q)[POSE] / np.diag(raw.R) * np.diag(truth.R)
    in_ratios = gain_error(np.diag(rescaled), np.diag(np.diag(truth.Q)[POSE]))
    return gain_error(raw.Q, truth.Q), gain_error(raw.R, truth.R), in_ratios


def plottable(values: Array | list[float]) -> Array:
    """A log axis has no place for zero."""
    array = np.array(values, dtype=float)
    return np.where(np.isfinite(array) & (array > 0), array, np.nan)


def _commands(replay: Replay, result: Result, figure: Figure) -> None:
    time_s, states = replay.table[:, TIME], replay.table[:, STATE]
    if result.target and result.target_estimated:
        states = task_state(replay.ned_states(), result.target, replay.task.target.yaw)
    # The axes are decoupled, so a stand-in for one with no ratio leaves the others right.
    weights = [axis.paper.weights() if axis.paper else Weights(q=1) for axis in result.axes]
    K = (result.cost or Regulator.of(result.plant.whole(), weights).solve()).K
    shown = time_s >= time_s[-1] - _EXCERPT_S
    panels = figure.subplots(4, sharex=True)
    for i, (panel, feedback) in enumerate(zip(panels, -K @ states.T, strict=True)):
        panel.plot(
            time_s[shown], replay.table[shown, COMMAND][:, i], color="0.6", lw=1.6, label="actual"
        )
        if result.axes[i].ratio:
            predicted = np.interp(time_s[shown] - (result.delay_s or 0), time_s, feedback)
            panel.plot(time_s[shown], predicted, color=COLOURS[0], lw=0.8, label="predicted")
        panel.set_ylabel(f"{RATE_NAMES[i]} ({RATE_UNITS[i]})")
    panels[-1].set_xlabel(_TRIAL_TIME)
    legend_above(panels[0])


def _motion(
    time_s: Array, values: Array, names: tuple[str, ...], linear: str, angular: str, figure: Figure
) -> None:
    upper, lower = figure.subplots(2, sharex=True, height_ratios=[2, 1])
    upper.plot(time_s, values[:, :3], label=names[:3], lw=0.7)
    lower.plot(time_s, values[:, 3], color=COLOURS[3], lw=0.7)
    upper.set_ylabel(linear)
    lower.set(xlabel=_TRIAL_TIME, ylabel=angular)
    legend_above(upper)


def _log_trace(times: list[float], values: list[float], label: str, figure: Figure) -> None:
    axes = figure.subplots()
    axes.set(yscale="log", xlabel=_TRIAL_TIME, ylabel=label)
    axes.plot(times, plottable(values))


def _cost_errors(
    times: list[float], raws: list[LqrSolution], truth: LqrSolution, figure: Figure
) -> None:
    axes, errors = figure.subplots(), plottable(np.array([cost_errors(raw, truth) for raw in raws]))
    axes.set(yscale="log", xlabel=_TRIAL_TIME, ylabel="error (units of cost)")
    axes.plot(times, errors[:, :2], label=COST_ERROR_LABELS)
    axes.plot(times, errors[:, 2], "--", color=COLOURS[0], label="Q, with scales matched")
    legend_above(axes)


def _link(replay: Replay, figure: Figure) -> None:
    log = replay.log
    rates, waits = figure.subplots(2, sharex=True)
    commands = next((s.series for s in log.commands if len(s.series)), log.commands[0].series)
    # Healthy streams lie on top of each other, so each is drawn smaller than the last.
    for name, stream, size in (
        ("position", log.position, 9),
        ("attitude", log.attitude, 5.5),
        ("setpoints", commands, 2),
    ):
        seconds, starts = np.unique(np.floor(stream.arrived_s[1:]), return_index=True)
        if len(seconds) > 2:
            # The first and the last second are only partly there.
            rates.plot(seconds[1:-1], np.diff(starts)[1:], ".", markersize=size, label=name)
            longest_s = np.maximum.reduceat(np.diff(stream.arrived_s), starts)
            waits.plot(seconds[1:-1], 1000 * longest_s[1:-1], ".", markersize=size)
    rates.set(ylabel="rate (Hz)", ylim=(0, 1.1 * rates.get_ylim()[1]))
    waits.set(
        xlabel="time in the log (s)",
        ylabel="longest wait (ms)",
        ylim=(0, 1.1 * waits.get_ylim()[1]),
    )
    if rates.lines:
        legend_above(rates)
