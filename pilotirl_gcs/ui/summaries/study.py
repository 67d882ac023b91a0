"""The paper's table, with ours beside it."""

from ...analysis.study import PAPER_MEAN, PAPER_VARIANCE, Column, Trial
from ...results.status import Status
from .blocks import Block, Grid, Line


def study_blocks(trials: list[Trial]) -> list[Block]:
    rhso, hso = Column.of(trials, "rhso"), Column.of(trials, "hso")
    total, converged = len(trials), rhso.statuses.count(Status.CONVERGED)

    def figure(value: float) -> str:
        return f"{value:.2e}".replace("nan", "NaN")

    blocks: list[Block] = [
        Line(
            f"The RHSO converged in {converged} of {total} trials; "
            f"the HSO in {hso.statuses.count(Status.CONVERGED)}.",
            "good" if converged == total else "bad",
        ),
        Grid(
            ["gain error", "RHSO", "HSO", "paper's RHSO", "paper's HSO"],
            [
                ["mean", *map(figure, (rhso.mean, hso.mean, PAPER_MEAN)), "NaN"],
                ["variance", *map(figure, (rhso.variance, hso.variance, PAPER_VARIANCE)), "NaN"],
            ],
        ),
        Line(
            f"The raw weights were not a valid cost in {rhso.invalid_raw_costs} of the RHSO's "
            f"trials and {hso.invalid_raw_costs} of the HSO's."
        ),
    ]
    if any(trial.truth is None for trial in trials):
        blocks.append(
            Line("Warning: a gain error needs a true pilot, and some logs have none.", "warn")
        )
    return blocks


def unfinished_blocks(trials: list[Trial]) -> list[Block]:
    blocks: list[Block] = []
    for trial in trials:
        if not trial.is_whole:
            reason = f": {trial.reason}" if trial.reason else ""
            blocks.append(Line(f"Warning: {trial.log.name} was {trial.outcome}{reason}", "warn"))
    return blocks
