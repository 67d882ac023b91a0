import os
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from ..errors import InputError
from . import options

if TYPE_CHECKING:
    from rich.console import Console

    from ..analysis.study import Trial
    from ..analysis.study_folder import Slot


@click.command("study")
@click.argument("folder", required=False, type=options.FOLDER)
@options.config
@click.option(
    "--trials", type=click.IntRange(1, 9999), default=13, metavar="N", help="[default: 13]"
)
@options.link
@options.model
@options.duration
@options.seed
@click.option("--out", type=options.FOLDER, help="Where the tlogs go. [default: in flights/]")
@click.option("--workers", type=click.IntRange(1, 61), metavar="N", help="[default: one a core]")
@options.yes
@options.report
@options.as_json
def command(
    folder: Path | None,
    config: Path | None,
    trials: int,
    link: str | None,
    model: Path | None,
    duration: float | None,
    seed: int | None,
    out: Path | None,
    workers: int | None,
    yes: bool,
    report: Path | None,
    as_json: bool,
) -> None:
    """Fly repeated trials, or take those in FOLDER, and print the paper's table.

    Run the same command again to resume an interrupted study.

    \b
    Examples:
      pilotirl study --config configs/trial.yaml --report study.html
      pilotirl study flights/tuesday
    """
    from ..analysis import study, study_folder
    from ..config.loading import load_config
    from ..ui.blocks import Line
    from ..ui.study_summary import study_blocks
    from .output import Output, check_outputs, write_file

    check_outputs(report, inputs=[config, model])
    output, workers = Output(as_json), workers or min(os.cpu_count() or 1, 61)
    if folder:
        if config or link or model or duration or out or seed is not None:
            raise click.UsageError(
                "FOLDER is studied as it was flown. Give it or a config, not both"
            )
        logs, superseded = study_folder.recorded_trials(folder)
        if not logs:
            raise InputError(f"{folder} holds no .tlog files. Give a folder of flights")
        done, problems = _gather(study.study_log, logs, workers, output.console)
        problems += [f"{log}: it was flown again" for log in superseded]
    else:
        settings = load_config(config, model, link=link, duration_s=duration, seed=seed)
        if settings.pilot.kind == "gamepad":
            raise InputError("pilot.kind: a study needs a true cost to compare with. Use lqr")
        folder = out or study_folder.default_folder(settings)
        slots = study_folder.plan_study(settings, trials, folder)
        if not settings.is_simulated:
            slots = _fly_in_turn(slots, output.console, yes)
        done, problems = _gather(study.run_slot, slots, workers, output.console)
    if not done:
        raise InputError(problems[0])

    blocks = study_blocks(done) + [Line(f"Left out: {problem}", "warn") for problem in problems]
    if report:
        from ..ui.report.page import page
        from ..ui.report.study_charts import study_charts

        write_file(report, page(f"Trials in {folder.resolve().name}", blocks, study_charts(done)))
        blocks.append(Line(f"Wrote {report}"))
    data = {
        **{observer: study.Column.of(done, observer).as_json() for observer in ("rhso", "hso")},
        "paper": {"mean": study.PAPER_MEAN, "variance": study.PAPER_VARIANCE},
        "trials": [{"log": str(t.log), "outcome": t.outcome, "reason": t.reason} for t in done],
        "left_out": problems,
    }
    succeeded = all(t.rhso.cost and t.outcome in ("completed", "recorded") for t in done)
    output.finish([*blocks, Line(f"Flights: {folder}")], data, succeeded=succeeded)


def _gather(
    job: Any, items: list[Any], workers: int, console: "Console"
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
        raise click.ClickException("interrupted. Run the same command again to resume") from None
    trials = [outcome for outcome in ended if not isinstance(outcome, InputError)]
    problems = sorted(str(outcome) for outcome in ended if isinstance(outcome, InputError))
    return sorted(trials, key=lambda trial: trial.log), problems


def _fly_in_turn(slots: list["Slot"], console: "Console", yes: bool) -> list["Slot"]:
    """On a real link, a trial that goes wrong ends the study: a person should look first."""
    from dataclasses import replace

    from ..ui.blocks import Line
    from ..ui.flight_summary import ending_blocks
    from ..ui.terminal import show
    from .attended import fly_attended

    flown = []
    for number, slot in enumerate(slots, 1):
        if not slot.flown:
            show(console, [Line(f"Trial {number} of {len(slots)}")])
            report = fly_attended(slot.config, slot.log, console, yes=yes, live=True, speed=None)
            show(console, ending_blocks(report, simulated=False))
            if report.ending.outcome != "completed" or report.interrupted:
                raise click.ClickException("the study stopped. Run the same command to resume")
            slot = replace(slot, log=report.log, flown=True)
        flown.append(slot)
    return flown
