"""A study whose trials are flown one by one in real time: by a person, or on a real link."""

import math
from dataclasses import dataclass, replace

import click
from rich.console import Console

from ..analysis.study_folder import Slot, is_long_enough, practice_slot
from ..flight.session import FlightReport
from ..ui.summaries.blocks import Line
from ..ui.summaries.flight import aftermath_blocks, ending_line
from ..ui.summaries.terminal import show
from ..ui.window.remote import PilotWindow
from ..ui.window.staging import rest_prompt
from .attended import fly_attended


@dataclass(frozen=True)
class Sitting:
    console: Console
    window: PilotWindow | None
    yes: bool
    how_to_resume: str
    is_blind: bool = False
    """The terminal must not show a flight: its latency and its cost tell which condition it is."""

    def fly(self, *trial_blocks: list[Slot]) -> list[Slot]:
        """The same slots, all flown. Raises ClickException if the study stops before that."""
        try:
            return self._fly_all(trial_blocks)
        except KeyboardInterrupt:
            raise self._stopped() from None

    def _fly_all(self, trial_blocks: tuple[list[Slot], ...]) -> list[Slot]:
        """Each block has a practice, since its condition may take getting used to."""
        flown: list[Slot] = []
        total, needs_rest = sum(map(len, trial_blocks)), False
        for slots in trial_blocks:
            config = slots[0].config
            wants_practice = config.pilot.is_person and config.protocol.practice_s
            if wants_practice and not any(slot.flown for slot in slots):
                if needs_rest:
                    self._rest(config.protocol.rest_s, "Practice", is_repeat=False)
                self._attempt(practice_slot(slots[0]), "Practice")
                needs_rest = True
            for slot in slots:
                title, is_repeat = f"Trial {len(flown) + 1} of {total}", False
                while not slot.flown:
                    if needs_rest:
                        self._rest(config.protocol.rest_s, title, is_repeat)
                    slot = self._attempt(slot, title)
                    needs_rest, is_repeat = config.pilot.is_person, True
                flown.append(slot)
        return flown

    def _attempt(self, slot: Slot, title: str) -> Slot:
        """The slot as flown, or else the one for another try."""
        config = slot.config
        if self.window and not self.window.is_open:
            raise self._stopped()
        show(self.console, [Line(title)])
        report = fly_attended(
            config,
            slot.log,
            Console(quiet=True) if self.is_blind else self.console,
            yes=self.yes,
            live=not self.is_blind,
            speed=1.0,
            window=self.window,
            title=title,
        )
        show(
            self.console,
            [ending_line(report.ending), *aftermath_blocks(report, config.is_simulated)],
        )
        if report.interrupted:
            raise self._stopped()
        if report.ending.outcome == "completed" and is_long_enough(config, report.result.samples):
            return replace(slot, log=report.log, flown=True)
        if not _may_repeat(slot, report):
            raise self._stopped()
        return slot.next_attempt()

    def _rest(self, seconds: float, title: str, is_repeat: bool) -> None:
        if self.window:
            for left_s in range(math.ceil(seconds), 0, -1):
                self.window.show_notice(rest_prompt(left_s, title, is_repeat), 1.0)

    def _stopped(self) -> click.ClickException:
        return click.ClickException(f"the study stopped. {self.how_to_resume}")


def _may_repeat(slot: Slot, report: FlightReport) -> bool:
    """Only for a person who is still there. After a real flight, someone should look first."""
    config = slot.config
    return config.is_simulated and config.pilot.is_person and report.result.samples > 0
