import math
import os
import time
from pathlib import Path

import click

from ..errors import InputError
from . import options


@click.command("fly")
@options.config
@options.link
@options.model
@options.duration
@options.seed
@options.speed("Times real time, on the embedded simulator only. [default: 1]")
@click.option("--out", type=options.FILE, help="The tlog to write. [default: in flights/]")
@options.save
@options.yes
@options.no_dashboard
@options.as_json
def command(
    config: Path | None,
    link: str | None,
    model: Path | None,
    duration: float | None,
    seed: int | None,
    speed: float | None,
    out: Path | None,
    save: Path | None,
    yes: bool,
    no_dashboard: bool,
    as_json: bool,
) -> None:
    """Take off, fly one trial while learning its cost, and land. Ctrl-C lands.

    \b
    Examples:
      pilotirl fly --config configs/trial.yaml --speed 10
      pilotirl fly --config configs/trial.yaml --speed max --seed 7 --json
      pilotirl fly --config configs/kakute-h7.yaml --model tuned.yaml
    """
    from dataclasses import asdict

    from ..config.loading import load_config
    from ..ui.blocks import Line
    from ..ui.flight_summary import ending_blocks
    from ..ui.result_summary import result_blocks
    from .attended import fly_attended
    from .output import Output, check_outputs, save_result

    settings = load_config(config, model, link=link, duration_s=duration, seed=seed)
    if speed not in (None, 1) and not settings.is_simulated:
        raise InputError(f"--speed is for `link: sim`. {settings.link} runs in real time: drop it")
    log = out or Path("flights", f"{time.strftime('%Y%m%d-%H%M%S')}-{os.getpid()}.tlog")
    check_outputs(save, inputs=[config, model, log])
    output, pace = Output(as_json), None if speed == math.inf else speed or 1.0
    report = fly_attended(settings, log, output.console, yes=yes, live=not no_dashboard, speed=pace)

    result, truth = report.result, settings.pilot.cost(settings.model)
    data = result.as_json(truth)
    data["flight"] = {
        **asdict(report.ending),
        "log": str(report.log),
        "disarmed": report.disarmed,
        "worst_gap_s": report.worst_gap_s,
        "checks": [asdict(check) for check in report.checks],
    }
    blocks = [] if report.ending.outcome == "refused" else result_blocks(result, truth)
    blocks += ending_blocks(report, settings.is_simulated)
    succeeded = report.ending.outcome == "completed" and result.cost is not None
    try:
        if save:
            blocks.append(save_result(save, data))
    except InputError as error:
        # The flight's own summary matters more, and a replay can save the result again.
        blocks, succeeded = [*blocks, Line(f"Not saved: {error}", "bad")], False
    output.finish(blocks, data, succeeded=succeeded)
