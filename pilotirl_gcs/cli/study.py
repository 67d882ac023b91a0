import os
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from ..errors import InputError
from . import options
from .fly import window_option

if TYPE_CHECKING:
    from rich.console import Console

    from ..analysis.study import Trial
    from ..config.schema import Config

_RUN_AGAIN = "Run the same command again to resume"
# How long the window stays open with a person's result, unless they close it.
_RESULT_SHOWN_S = 30


@click.command("study")
@click.argument("folder", required=False, type=options.FOLDER)
@options.config
@click.option(
    "--trials", type=click.IntRange(1, 9999), metavar="N", help="[default: protocol.trials, or 13]"
)
@options.link
@options.model
@options.duration
@options.seed
@click.option("--out", type=options.FOLDER, help="Where the tlogs go. [default: in flights/]")
@click.option("--workers", type=click.IntRange(1, 61), metavar="N", help="[default: one a core]")
@options.yes
@window_option
@options.name
@options.report
@options.save
@options.as_json
def command(
    folder: Path | None,
    config: Path | None,
    trials: int | None,
    link: str | None,
    model: Path | None,
    duration: float | None,
    seed: int | None,
    out: Path | None,
    workers: int | None,
    yes: bool,
    window: bool | None,
    name: str | None,
    report: Path | None,
    save: Path | None,
    as_json: bool,
) -> None:
    """Fly repeated trials, or take those in FOLDER, and pool them.

    An exact pilot gets the paper's table, and any other the pooled cost. Run the same command
    again to resume an interrupted study. For a person, that needs --name or --out.

    \b
    Examples:
      pilotirl study --config trial.yaml --report study.html
      pilotirl study --config person.yaml --name P01
      pilotirl study flights/tuesday
    """
    from ..analysis import study, study_folder
    from ..config.loading import load_config
    from ..ui.window.messages import Prompt
    from .attended import pilots_window
    from .output import Output, check_outputs
    from .sitting import Sitting
    from .study_findings import Findings

    check_outputs(report, save, inputs=[config, model])
    output, workers = Output(as_json), workers or min(os.cpu_count() or 1, 61)
    with ExitStack() as stack:
        pilots = None
        if folder:
            if config or link or model or duration or out or seed is not None:
                raise click.UsageError(
                    "FOLDER is studied as it was flown. Give it or a config, not both"
                )
            done, problems = _read_folder(folder, workers, output.console)
        else:
            settings = load_config(config, model, link=link, duration_s=duration, seed=seed)
            folder, how_to_resume = _place(settings, out, name)
            slots = study_folder.plan_study(settings, trials or settings.protocol.trials, folder)
            if not all(slot.flown for slot in slots):
                pilots = stack.enter_context(pilots_window(settings, output.console, window))
                if pilots or settings.pilot.is_person or not settings.is_simulated:
                    slots = Sitting(output.console, pilots, yes, how_to_resume).fly(slots)
            if pilots:
                pilots.show_notice(Prompt("That was the last trial", ["Working out the cost."]))
            if settings.pilot.is_person:
                report, save = report or folder / "report.html", save or folder / "result.json"
            done, problems = _gather(study.run_slot, slots, workers, output.console, how_to_resume)
        if not done:
            raise InputError(problems[0])

        findings = Findings(folder, done, problems, name)
        blocks = findings.written(report, save)
        try:
            output.finish(blocks, findings.as_json(), succeeded=findings.succeeded)
        finally:
            if pilots and findings.words:
                notice = Prompt("Your cost", [*findings.words, "Thank you. Press Esc to close."])
                with suppress(KeyboardInterrupt):
                    pilots.show_notice(notice, _RESULT_SHOWN_S)


def _place(settings: "Config", out: Path | None, name: str | None) -> tuple[Path, str]:
    """The study's folder, and what to tell someone who stops halfway."""
    from ..analysis.study_folder import default_folder, personal_folder

    if out or not settings.pilot.is_person:
        return out or default_folder(settings), _RUN_AGAIN
    folder = personal_folder(name)
    return folder, _RUN_AGAIN if name else f"To resume, run it again with --out {folder}"


def _read_folder(folder: Path, workers: int, console: "Console") -> tuple[list["Trial"], list[str]]:
    from ..analysis.study import study_log
    from ..analysis.study_folder import recorded_trials

    logs, superseded = recorded_trials(folder)
    if not logs:
        raise InputError(f"{folder} holds no .tlog files. Give a folder of flights")
    done, problems = _gather(study_log, logs, workers, console, _RUN_AGAIN)
    return done, problems + [f"{log}: it was flown again" for log in superseded]


def _gather(
    job: Any, items: list[Any], workers: int, console: "Console", how_to_resume: str
) -> tuple[list["Trial"], list[str]]:
    from rich.progress import track

    from ..analysis.study import in_parallel

    ended = []
    try:
        outcomes = in_parallel(job, items, workers)
        for outcome in track(
            outcomes, "Trials", len(items), console=console, disable=not console.is_terminal
        ):
            ended.append(outcome)
            if not console.is_terminal:
                console.print(f"{len(ended)} of {len(items)} trials done")
    except KeyboardInterrupt:
        raise click.ClickException(f"interrupted. {how_to_resume}") from None
    trials = [outcome for outcome in ended if not isinstance(outcome, InputError)]
    problems = sorted(str(outcome) for outcome in ended if isinstance(outcome, InputError))
    return sorted(trials, key=lambda trial: trial.log), problems
