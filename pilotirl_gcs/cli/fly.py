import math
import os
import time
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from ..errors import InputError
from . import options

if TYPE_CHECKING:
    from ..analysis.path_following import FlownPath
    from ..config.schema import Config
    from ..flight.session import FlightReport


@click.command("fly")
@options.flight
@options.speed("Times real time, on the embedded simulator only. [default: 1]")
@click.option("--out", type=options.FILE, help="The tlog to write. [default: in flights/]")
@click.option("--course", type=options.FILE, help="A course, whose obstacles count as walls.")
@click.option("--path", type=options.FILE, help="A path through it, from recommend, to follow.")
@options.name
@options.condition
@options.save
@options.yes
@options.window
@options.no_dashboard
@options.as_json
def command(
    config: Path | None,
    model: Path | None,
    speed: float | None,
    out: Path | None,
    course: Path | None,
    path: Path | None,
    name: str | None,
    save: Path | None,
    yes: bool,
    window: bool | None,
    no_dashboard: bool,
    as_json: bool,
    **keys: Any,
) -> None:
    """Take off, fly one trial while learning its cost, and land. Ctrl-C lands.

    \b
    Examples:
      pilotirl fly --config trial.yaml --speed 10
      pilotirl fly --config trial.yaml --speed max --seed 7 --json
      pilotirl fly --config kakute-h7.yaml --model tuned.yaml
      pilotirl fly --config person.yaml
    """
    from ..analysis.provenance import AsFlown, attributed, source, task_settings
    from ..config.loading import load_config
    from ..flight.path_flight import PathFlight
    from ..results.status import Status
    from ..ui.summaries.blocks import Line
    from ..ui.summaries.flight import aftermath_blocks, ending_line, flight_json, flown_path_blocks
    from ..ui.summaries.result import result_blocks
    from .attended import fly_attended, pilots_window
    from .output import Output, check_outputs, save_result

    settings = load_config(config, model, **keys)
    if path_flight := PathFlight.load(course, path, name):
        if keys["duration_s"] is not None:
            raise InputError("a path has a duration of its own: drop --duration")
        settings = path_flight.configured(settings)
    _check_speed(speed, settings)
    log = out or _new_log()
    check_outputs(save, inputs=[config, model, log, course, path])
    output = Output(as_json)
    with pilots_window(settings, output.console, window) as pilots:
        report = fly_attended(
            settings,
            log,
            output.console,
            yes=yes,
            live=not no_dashboard,
            speed=None if speed == math.inf else speed or 1.0,
            window=pilots,
            title="Path" if path_flight else "Trial",
            path=path_flight,
        )

    flown = _flown_path(report) if path_flight else None
    origin = source("fly", [report.log], task_settings(settings.learning_task()), name)
    result = attributed(report.result, origin, [AsFlown(settings, report.ending, report.display)])
    data = flight_json(result, report.ending, flown)
    data["flight"] |= report.as_json()
    if flown:
        # With no excitation there is no cost to show, and none is needed.
        blocks, succeeded = flown_path_blocks(flown), flown.succeeded
    else:
        blocks = [] if report.ending.outcome == "refused" else result_blocks(result)
        blocks.append(ending_line(report.ending))
        has_cost = result.status == Status.CONVERGED
        succeeded = report.ending.outcome == "completed" and has_cost and not path_flight
    blocks += aftermath_blocks(report, settings.is_simulated)
    try:
        if save:
            blocks.append(save_result(save, data))
    except InputError as error:
        # The flight's own summary matters more, and a replay can save the result again.
        blocks, succeeded = [*blocks, Line(f"Not saved: {error}", "bad")], False
    output.finish(blocks, data, succeeded=succeeded)


def _flown_path(report: "FlightReport") -> "FlownPath | None":
    """None if the log could not be written, and so nothing is known of the track."""
    from ..analysis.path_following import flown_path
    from ..logs.reading import read_log

    try:
        flown = flown_path(read_log(report.log))
    except InputError:
        return None
    return flown if flown and flown.ending else None


def _new_log() -> Path:
    """Named for the time. A script may start two simulated flights within one second."""
    stem = f"{time.strftime('%Y%m%d-%H%M%S')}-{os.getpid()}"
    log, number = Path("flights", f"{stem}.tlog"), 1
    while log.exists():
        number += 1
        log = log.with_name(f"{stem}-{number}.tlog")
    return log


def _check_speed(speed: float | None, settings: "Config") -> None:
    if speed in (None, 1):
        return
    if not settings.is_simulated:
        raise InputError(f"--speed is for `link: sim`. {settings.link} runs in real time: drop it")
    if settings.pilot.at_desk:
        raise InputError(f"a person flies the {settings.pilot.kind} in real time: drop --speed")
