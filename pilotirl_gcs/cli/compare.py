from pathlib import Path

import click

from . import options


@click.command("compare")
@click.argument("results", metavar="RESULT...", nargs=-1, required=True, type=options.FILE)
@click.option("--csv", type=options.FILE, help="Write the table, with a row a result.")
@options.report
@options.as_json
def command(
    results: tuple[Path, ...], csv: Path | None, report: Path | None, as_json: bool
) -> None:
    """Set saved results side by side, and say which differences exceed the uncertainty.

    \b
    Examples:
      pilotirl compare before.json after.json
      pilotirl compare results/*.json --csv pilots.csv --report pilots.html
    """
    from ..analysis.compare import compare_files
    from ..ui.comparison_csv import comparison_csv
    from ..ui.summaries.blocks import Line
    from ..ui.summaries.comparison import comparison_blocks
    from .output import Output, check_outputs, write_file

    check_outputs(csv, report, inputs=results)
    comparison = compare_files(results)
    blocks = comparison_blocks(comparison)
    if csv:
        write_file(csv, comparison_csv(comparison))
    if report:
        from ..ui.report.comparison_charts import comparison_charts
        from ..ui.report.page import page

        write_file(report, page("Results side by side", blocks, comparison_charts(comparison)))
    blocks += [Line(f"Wrote {path}") for path in (csv, report) if path]
    Output(as_json).finish(blocks, comparison.as_json(), succeeded=bool(comparison.quantities))
