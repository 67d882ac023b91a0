"""A study from its plan to its last screen, with or without conditions."""

from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext, suppress
from dataclasses import dataclass
from itertools import chain
from pathlib import Path
from typing import Any

import click
from rich.progress import track

from ..analysis import study_folder
from ..analysis.counterbalancing import PARTICIPANT_FILE, load_participant, participant_for
from ..analysis.study import Done, fly_slot, in_parallel, run_slot, study_log
from ..analysis.study_folder import Slot, block_folder, for_participant, plan_study, recorded_trials
from ..config.schema import Config
from ..errors import InputError
from ..flight.session import check_only
from ..ui.summaries.blocks import warning
from ..ui.summaries.terminal import show
from ..ui.window.messages import Prompt
from ..ui.window.remote import PilotWindow
from .attended import pilots_window
from .output import Output, write_file
from .sitting import Sitting
from .study_findings import ConditionFindings, Findings

_RUN_AGAIN = "Run the same command again to resume"
# How long the window stays open with a person's last screen, unless they close it.
_LAST_SCREEN_S = 120
_OPERATOR_SEES = (
    "the operator needs this terminal for a real flight, and it can tell which condition is "
    "flown. Keep it out of the participant's sight."
)


@dataclass(frozen=True)
class Study:
    output: Output
    workers: int
    name: str | None
    report: Path | None
    save: Path | None
    trials: int | None
    window: bool | None
    yes: bool

    def read(self, folder: Path, condition: str | None) -> None:
        if participant := load_participant(folder):
            if condition:
                raise InputError(f"{folder} has conditions of its own: drop --condition")
            numbers = range(1, len(participant.order) + 1)
            logs = [recorded_trials(block_folder(folder, number))[0] for number in numbers]
            self._finish(ConditionFindings(folder, participant, logs, self.name))
            return
        flights, superseded = recorded_trials(folder)
        if not flights:
            raise InputError(f"{folder} holds no .tlog files. Give a folder of flights")
        done, problems = self._gather(study_log, flights, _RUN_AGAIN)
        problems += [f"{log}: it was flown again" for log in superseded]
        self._finish(Findings(folder, done, problems, self.name, condition))

    def fly(self, load: Callable[..., Config], condition: str | None, out: Path | None) -> None:
        """`load` gives the config, for a `condition` or none."""
        config = load(condition=condition)
        if conditions := config.protocol.conditions:
            self._fly_conditions({each: load(condition=each) for each in conditions}, out)
            return
        if out or config.pilot.is_person:
            folder, how_to_resume = self._place(config.condition, True, out)
        else:
            folder = study_folder.default_folder(for_participant(config, self.name))
            how_to_resume = _RUN_AGAIN
        if load_participant(folder):
            raise InputError(f"{folder} holds a study of conditions. Give --out a new folder")
        slots = self._plan(config, self.name, folder)
        with self._open_window(slots) as window:
            slots = self._sit([slots], window, how_to_resume)
            done, problems = self._gather(run_slot, slots, how_to_resume)
            findings = Findings(folder, done, problems, self.name, config.condition)
            self._finish(findings, folder if config.pilot.is_person else None, window)

    def _fly_conditions(self, configs: dict[str, Config], out: Path | None) -> None:
        _check_conditions(configs)
        shared = next(iter(configs.values()))
        is_person, is_blind = shared.pilot.is_person, shared.pilot.is_person and shared.is_simulated
        if is_person and not is_blind:
            show(self.output.console, [warning(_OPERATOR_SEES)])
        folder, how_to_resume = self._place(None, is_person, out)
        participant = participant_for(folder, self.name, tuple(configs), is_person)

        def plan() -> list[list[Slot]]:
            return [
                self._plan(configs[condition], participant.name, block_folder(folder, number))
                for number, condition in enumerate(participant.order, 1)
            ]

        planned = plan()
        with self._open_window(list(chain(*planned)), is_blind=is_blind) as window:
            # Only now is the order used up, when nothing stands between it and a flight.
            write_file(folder / PARTICIPANT_FILE, participant.as_text())
            slots = self._sit(planned, window, how_to_resume, is_blind=is_blind)
            problems: list[str] = []
            if waiting := [slot for slot in slots if not slot.flown]:
                _, problems = self._gather(fly_slot, waiting, how_to_resume)
            planned = plan()
            if missing := sum(not slot.flown for slot in chain(*planned)):
                problems.append(f"{missing} of the trials were not completed. {how_to_resume}")
            logs = [[slot.log for slot in slots if slot.flown] for slots in planned]
            findings = ConditionFindings(folder, participant, logs, None, problems, is_person)
            self._finish(findings, folder, window)

    def _plan(self, config: Config, name: str | None, folder: Path) -> list[Slot]:
        trials = self.trials or config.protocol.trials
        return plan_study(for_participant(config, name), trials, folder)

    def _place(self, condition: str | None, is_person: bool, out: Path | None) -> tuple[Path, str]:
        """A participant's folder, and what to tell someone who stops halfway."""
        folder = out or study_folder.personal_folder(self.name, condition, is_person)
        if out or self.name:
            return folder, _RUN_AGAIN
        return folder, f"To resume, run it again with --out {folder}"

    def _open_window(
        self, slots: list[Slot], *, is_blind: bool = False
    ) -> AbstractContextManager[PilotWindow | None]:
        if all(slot.flown for slot in slots):
            return nullcontext()
        if is_blind and self.window is False:
            raise InputError("the dashboard would show the condition: drop --no-window")
        return pilots_window(slots[0].config, self.output.console, is_blind or self.window)

    def _sit(
        self,
        trial_blocks: list[list[Slot]],
        window: PilotWindow | None,
        how_to_resume: str,
        *,
        is_blind: bool = False,
    ) -> list[Slot]:
        """Flies the slots that must be flown in real time. Any others come back as they were."""
        config = trial_blocks[0][0].config
        if not (window or config.pilot.is_person or not config.is_simulated):
            return list(chain(*trial_blocks))
        sitting = Sitting(self.output.console, window, self.yes, how_to_resume, is_blind)
        slots = sitting.fly(*trial_blocks)
        if window:
            window.show_notice(Prompt("That was the last trial", ["Working out how you flew."]))
        return slots

    def _gather(
        self, job: Callable[[Any], Done], items: list[Any], how_to_resume: str
    ) -> tuple[list[Done], list[str]]:
        console, ended = self.output.console, []
        try:
            outcomes = in_parallel(job, items, self.workers)
            for outcome in track(
                outcomes, "Trials", len(items), console=console, disable=not console.is_terminal
            ):
                ended.append(outcome)
                if not console.is_terminal:
                    console.print(f"{len(ended)} of {len(items)} trials done")
        except KeyboardInterrupt:
            raise click.ClickException(f"interrupted. {how_to_resume}") from None
        done = [outcome for outcome in ended if not isinstance(outcome, InputError)]
        problems = sorted(str(outcome) for outcome in ended if isinstance(outcome, InputError))
        if not done:
            raise InputError(problems[0])
        return done, problems

    def _finish(
        self,
        findings: Findings | ConditionFindings,
        keep_in: Path | None = None,
        window: PilotWindow | None = None,
    ) -> None:
        """The result goes in `keep_in`, with a person's report, unless a flag puts it elsewhere."""
        report, save = self.report, self.save
        if keep_in:
            save = save or keep_in / "result.json"
            report = report or (keep_in / "report.html" if findings.by_person else None)
        # The participant need not wait for the report.
        last_screen = findings.last_screen() if window else None
        if window and last_screen:
            window.show_notice(last_screen)
        blocks = findings.written(report, save)
        try:
            self.output.finish(blocks, findings.as_json(), succeeded=findings.succeeded)
        finally:
            if window and last_screen:
                with suppress(KeyboardInterrupt):
                    window.show_notice(last_screen, _LAST_SCREEN_S)


def _check_conditions(configs: dict[str, Config]) -> None:
    """Before anyone has flown half a study. A real vehicle is checked as each flight begins."""
    for condition, config in configs.items():
        checks = check_only(config) if config.is_simulated else []
        if failed := [check for check in checks if check.level == "fail"]:
            raise InputError(
                f"the condition {condition} cannot be flown: {failed[0].name}: "
                f"{failed[0].detail}. {failed[0].fix}"
            )
