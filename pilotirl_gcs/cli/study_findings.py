"""What a study found: the paper's table for an exact pilot, and the pooled cost for any other."""

from pathlib import Path
from typing import Any

from ..analysis.learn import learn_files
from ..analysis.study import PAPER_MEAN, PAPER_VARIANCE, Column, Trial
from ..errors import InputError
from ..results.json_format import result_json
from ..results.result import Result
from ..results.status import Status
from ..ui.summaries.blocks import Block, Line
from ..ui.summaries.person import display_blocks, plain_words
from ..ui.summaries.result import result_blocks
from ..ui.summaries.study import study_blocks, unfinished_blocks
from .output import save_result, write_file


class Findings:
    def __init__(
        self, folder: Path, trials: list[Trial], left_out: list[str], name: str | None
    ) -> None:
        self._folder, self._trials, self._left_out, self._name = folder, trials, left_out, name
        self._by_person = all(trial.by_person for trial in trials)
        self._pooled: Result | None = None
        self._why_not_pooled = ""
        try:
            self._pooled = learn_files([trial.log for trial in trials], pilot_name=name)
        except InputError as error:
            self._why_not_pooled = str(error)

    @property
    def succeeded(self) -> bool:
        has_cost = all(trial.rhso.cost for trial in self._trials)
        if inexact := self._inexact_pilot():
            has_cost = inexact.status == Status.CONVERGED
        return has_cost and all(trial.is_whole for trial in self._trials)

    @property
    def words(self) -> list[str]:
        """The pooled cost in plain words. An exact pilot has none."""
        inexact = self._inexact_pilot()
        return plain_words(inexact) if inexact else []

    def written(self, report: Path | None, save: Path | None) -> list[Block]:
        """The summary, once the files that were asked for are written."""
        blocks = self._blocks()
        if report:
            write_file(report, self._page(blocks))
            blocks.append(Line(f"Wrote {report}"))
        if save:
            unsaved = Line(f"Not saved: {save}", "bad")
            blocks.append(save_result(save, result_json(self._pooled)) if self._pooled else unsaved)
        return [*blocks, Line(f"Flights: {self._folder}")]

    def as_json(self) -> dict[str, Any]:
        trials = self._trials
        return {
            **{observer: Column.of(trials, observer).as_json() for observer in ("rhso", "hso")},
            "paper": {"mean": PAPER_MEAN, "variance": PAPER_VARIANCE},
            "trials": [
                {"log": str(t.log), "outcome": t.outcome, "reason": t.reason} for t in trials
            ],
            "left_out": self._left_out,
            "pilot": result_json(self._pooled) if self._pooled else None,
        }

    def _inexact_pilot(self) -> Result | None:
        """The pooled result, where it and not the paper's table is the study's answer."""
        if not self._pooled or all(trial.rhso.cost for trial in self._trials):
            return None
        return self._pooled if self._by_person or not self._pooled.is_exact else None

    def _blocks(self) -> list[Block]:
        notes = unfinished_blocks(self._trials)
        notes += [Line(f"Left out: {problem}", "warn") for problem in self._left_out]
        if not self._pooled:
            notes.append(Line(f"The trials were not pooled: {self._why_not_pooled}", "warn"))
        if not (inexact := self._inexact_pilot()):
            return study_blocks(self._trials) + notes
        return [
            *result_blocks(inexact),
            *display_blocks(inexact.display),
            *notes,
            Line("In plain words:", "good"),
            *(Line(f"  {line}") for line in self.words),
        ]

    def _page(self, blocks: list[Block]) -> str:
        from ..ui.report.page import page
        from ..ui.report.pilot_charts import pilot_charts
        from ..ui.report.study_charts import study_charts

        title = f"Trials in {self._folder.resolve().name}"
        if not (inexact := self._inexact_pilot()):
            return page(title, blocks, study_charts(self._trials))
        charts = pilot_charts(inexact)
        return page(f"Pilot {self._name}" if self._name else title, blocks, charts, inexact.source)
