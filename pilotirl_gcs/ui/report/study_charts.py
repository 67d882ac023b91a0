"""The figures of a study."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from ...analysis.replay import ReplayOptions, prepare_replay
from ...analysis.study import PAPER_MEAN, Column, Trial
from ...logs.reading import read_log
from .flight_charts import COST_ERROR_LABELS, cost_errors, paper_charts, plottable
from .page import Chart, legend_above


def study_charts(trials: list[Trial]) -> Iterator[Chart]:
    if any(trial.truth for trial in trials):
        yield Chart(
            "gain-errors",
            "Final gain error by trial",
            "A trial in which the HSO gave no finite gain has no mark.",
            partial(_gain_errors, trials),
        )
        yield Chart(
            "final-cost-errors",
            "Final errors in Q and R by trial",
            "Of the RHSO's raw weights, as in the paper. Equivalent costs differ by these amounts.",
            partial(_final_cost_errors, trials),
        )
    replay = prepare_replay(read_log(trials[0].log), ReplayOptions(estimator="rhso"))
    if len(replay.table):
        for chart in paper_charts(replay, replay.learn().trace):
            yield replace(chart, title=f"{chart.title}: the first trial")


def _gain_errors(trials: list[Trial], figure: Figure) -> None:
    axes, numbers = figure.subplots(), range(1, len(trials) + 1)
    axes.axhline(PAPER_MEAN, color="0.4", linestyle="--", label="the paper's mean")
    for observer, marker in (("rhso", "o"), ("hso", "x")):
        errors = plottable(Column.of(trials, observer).gain_errors)
        axes.plot(numbers, errors, marker, label=observer.upper())
    axes.set(yscale="log", xlabel="trial", ylabel=r"$\Vert\hat K - K\Vert_2$ (SI units)")
    axes.xaxis.set_major_locator(MaxNLocator(13, integer=True))
    axes.margins(x=0.04)
    legend_above(axes)


def _final_cost_errors(trials: list[Trial], figure: Figure) -> None:
    axes, numbers = figure.subplots(), range(1, len(trials) + 1)
    errors = np.array(
        [cost_errors(t.rhso.raw, t.truth) if t.truth else [np.nan] * 3 for t in trials]
    )
    for column, marker in enumerate("os"):
        axes.plot(numbers, errors[:, column], marker, label=COST_ERROR_LABELS[column])
    axes.set(xlabel="trial", ylabel="error (units of cost)", ylim=(0, 1.1 * axes.get_ylim()[1]))
    axes.xaxis.set_major_locator(MaxNLocator(13, integer=True))
    axes.margins(x=0.04)
    legend_above(axes)
