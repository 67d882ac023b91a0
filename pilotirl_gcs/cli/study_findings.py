"""What a study found: the paper's table for an exact pilot, and the pooled cost for any other."""

from dataclasses import replace
from pathlib import Path
from typing import Any

from ..analysis.counterbalancing import Participant
from ..analysis.learn import learn_files
from ..analysis.study import PAPER_MEAN, PAPER_VARIANCE, ObservedFlight, ObserverErrors
from ..analysis.study_folder import block_folder
from ..errors import InputError
from ..results.json_writer import RESULT_FORMAT, result_json
from ..results.result import Result
from ..results.status import Status
from ..ui.summaries.blocks import Block, Line, warning
from ..ui.summaries.plain_words import plain_words
from ..ui.summaries.result import result_blocks
from ..ui.summaries.study import participant_blocks, study_blocks, unfinished_blocks
from ..ui.window.debriefing import debrief
from ..ui.window.messages import Debrief
from .output import save_result, write_file


class Findings:
    def __init__(
        self,
        folder: Path,
        flights: list[ObservedFlight],
        left_out: list[str],
        name: str | None,
        condition: str | None,
    ) -> None:
        self._folder, self._left_out, self._name = folder, left_out, name
        self._flights = sorted(flights, key=lambda flight: flight.log)
        self._logs = [flight.log for flight in self._flights]
        self.by_person = all(flight.by_person for flight in flights)
        self._pooled: Result | None = None
        self._why_not_pooled = ""
        try:
            self._pooled = learn_files(self._logs, pilot_name=name, condition=condition)
        except InputError as error:
            self._why_not_pooled = str(error)
        # The pooled result, where it and not the paper's table is the study's answer.
        self._inexact: Result | None = None
        self._all_learned = all(flight.rhso.cost for flight in flights)
        if self._pooled and not self._all_learned and (self.by_person or not self._pooled.is_exact):
            self._inexact = self._pooled

    @property
    def succeeded(self) -> bool:
        has_cost = self._inexact.status == Status.CONVERGED if self._inexact else self._all_learned
        return has_cost and all(flight.is_whole for flight in self._flights)

    def last_screen(self) -> Debrief | None:
        return debrief([self._inexact], self._logs) if self._inexact else None

    def written(self, report: Path | None, save: Path | None) -> list[Block]:
        """The summary, once the files that were asked for are written."""
        blocks = self._blocks()
        written = [write_file(report, self._page(blocks))] if report else []
        if self._inexact:
            blocks.append(Line("In plain words:", "good"))
            blocks += [Line(f"  {line}") for line in plain_words(self._inexact)]
        blocks += written
        if save:
            unsaved = Line(f"Not saved: {save}", "bad")
            blocks.append(save_result(save, result_json(self._pooled)) if self._pooled else unsaved)
        return [*blocks, Line(f"Flights: {self._folder}")]

    def as_json(self) -> dict[str, Any]:
        flights = self._flights
        return {
            **{
                observer: ObserverErrors.of(flights, observer).as_json()
                for observer in ("rhso", "hso")
            },
            "paper": {"mean": PAPER_MEAN, "variance": PAPER_VARIANCE},
            "trials": [
                {"log": str(f.log), "outcome": f.outcome, "reason": f.reason} for f in flights
            ],
            "left_out": self._left_out,
            "pilot": result_json(self._pooled) if self._pooled else None,
        }

    def _blocks(self) -> list[Block]:
        notes = unfinished_blocks(self._flights)
        notes += [Line(f"Left out: {problem}", "warn") for problem in self._left_out]
        if not self._pooled:
            notes.append(Line(f"The trials were not pooled: {self._why_not_pooled}", "warn"))
        if self._inexact:
            return result_blocks(self._inexact) + notes
        return study_blocks(self._flights) + notes

    def _page(self, blocks: list[Block]) -> str:
        from ..ui.report.result_page import result_page
        from ..ui.report.study_charts import observers_page

        title = f"Trials in {self._folder.resolve().name}"
        if not self._inexact:
            return observers_page(title, blocks, self._flights)
        title = f"Pilot {self._name}" if self._name else title
        return result_page(title, self._inexact, blocks)


class ConditionFindings:
    """One participant's result in each condition. `logs` has a list for each block, as flown."""

    def __init__(
        self,
        folder: Path,
        participant: Participant,
        logs: list[list[Path]],
        name: str | None = None,
        problems: list[str] | None = None,
        is_blind: bool = False,
    ) -> None:
        self._folder, self._participant, self._is_blind = folder, participant, is_blind
        self._logs = [log for block in logs for log in block]
        self._problems = list(problems or ())
        self.by_person = participant.is_person
        self._by_block: dict[int, Result] = {}
        for number, (condition, own) in enumerate(zip(participant.order, logs, strict=True), 1):
            try:
                if not own:
                    raise InputError("no trial of it has been flown")
                result = learn_files(own, pilot_name=name or participant.name, condition=condition)
            except InputError as error:
                self._problems.append(f"{block_folder(folder, number)}: {error}")
                continue
            assert result.source
            self._by_block[number] = replace(result, source=replace(result.source, block=number))
        if not self._by_block:
            raise InputError(self._problems[0])

    @property
    def succeeded(self) -> bool:
        statuses = {result.status for result in self._by_block.values()}
        return statuses == {Status.CONVERGED} and not self._problems

    def last_screen(self) -> Debrief | None:
        return debrief(list(self._by_block.values()), self._logs)

    def written(self, report: Path | None, save: Path | None) -> list[Block]:
        """Each block's folder also gets its own result, for the commands that take only one."""
        problems = [warning(problem) for problem in self._problems]
        summary = [*participant_blocks(self._listed()), *problems]
        blocks = list(summary)
        if self._is_blind:
            hidden = f"The results are not shown here. To see them: pilotirl study {self._folder}"
            blocks = [Line("The study is over. Thank you.", "good"), Line(hidden), *problems]
            if not (self.succeeded or problems):
                blocks.append(Line("Not every block gave a cost.", "warn"))
        if save:
            for number, result in self._by_block.items():
                save_result(block_folder(self._folder, number) / "result.json", result_json(result))
            blocks.append(save_result(save, self.as_json()))
        if report:
            from ..ui.report.result_page import participant_page

            blocks.append(write_file(report, participant_page(self._listed(), summary)))
        return [*blocks, Line(f"Flights: {self._folder}")]

    def as_json(self) -> dict[str, Any]:
        return {
            "format_version": RESULT_FORMAT,
            "order": self._participant.order,
            "conditions": list(map(result_json, self._listed())),
            "left_out": self._problems,
        }

    def _listed(self) -> list[Result]:
        """In the protocol's order, which is the same for every participant."""
        by_condition = {result.condition: result for result in self._by_block.values()}
        return [by_condition[each] for each in self._participant.conditions if each in by_condition]
