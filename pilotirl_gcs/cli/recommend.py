from pathlib import Path

import click

from . import options


@click.command("recommend")
@click.argument("result", type=options.FILE)
@click.option("--course", type=options.FILE, required=True, help="Start, goal and obstacles.")
@click.option("--config", type=options.FILE, help="The flight's config: its limits and pilot.axes.")
@click.option("--out", type=options.FILE, help="Write the path as CSV, for `fly --path`.")
@options.report
@options.as_json
def command(
    result: Path,
    course: Path,
    config: Path | None,
    out: Path | None,
    report: Path | None,
    as_json: bool,
) -> None:
    """Plan the path through a course that suits the pilot of a saved RESULT.

    It costs least under their own cost, and leaves room for how far they stray.

    \b
    Examples:
      pilotirl recommend me.json --course configs/courses/gap.yaml --out path.csv
      pilotirl recommend me.json --course hall.yaml --config lab.yaml --report path.html
    """
    from ..config.course_file import load_course
    from ..config.loading import load_config
    from ..config.saved_pilot import read_learned_pilot
    from ..flight.safety.course_guard import envelope
    from ..logs.tables.path_file import path_csv
    from ..planning.recommendation import recommend
    from ..ui.summaries.blocks import Line
    from ..ui.summaries.path import advice_blocks, advice_json
    from .output import Output, check_outputs, write_file

    check_outputs(out, report, inputs=[result, course, config])
    settings = load_config(config)
    pilot, layout = read_learned_pilot(result, settings.pilot), load_course(course)
    advice = recommend(pilot, layout, envelope(settings.limits))
    blocks = advice_blocks(advice, layout, pilot)

    if report:
        from ..ui.report.page import page
        from ..ui.report.path_charts import path_charts

        title = f"A path through {course.name} for {result.name}"
        write_file(report, page(title, blocks, path_charts(advice, layout)))
        blocks.append(Line(f"Wrote {report}"))
    if out and advice.best:
        write_file(out, path_csv(advice.best.path))
        blocks.append(Line(f"Wrote {out}. Fly it with --course {course} --path {out}"))
    elif out:
        stale = f" {out} still holds an earlier one." if out.exists() else ""
        blocks.append(Line(f"No path was written.{stale}"))
    succeeded = advice.best is not None
    Output(as_json).finish(blocks, advice_json(advice, layout, pilot), succeeded=succeeded)
