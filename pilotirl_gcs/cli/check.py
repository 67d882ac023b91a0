from pathlib import Path

import click

from . import options


@click.command("check")
@options.config
@options.link
@options.model
@options.duration
@options.seed
@click.option("--condition", metavar="TEXT", help="One of the protocol's conditions.")
@options.as_json
def command(
    config: Path | None,
    link: str | None,
    model: Path | None,
    duration: float | None,
    seed: int | None,
    condition: str | None,
    as_json: bool,
) -> None:
    """Run preflight: everything short of arming.

    \b
    Examples:
      pilotirl check --config trial.yaml
      pilotirl check --config kakute-h7.yaml --model tuned.yaml
    """
    from ..config.loading import load_config
    from ..flight.session import check_only
    from ..ui.summaries.blocks import Line
    from ..ui.summaries.flight import checks_blocks
    from .output import Output

    settings = load_config(
        config, model, link=link, duration_s=duration, seed=seed, condition=condition
    )
    checks = check_only(settings)
    levels = [check.level for check in checks]
    ready = "fail" not in levels
    verdict = Line(
        f"{'Ready' if ready else 'Not ready'} to fly: {levels.count('fail')} failed, "
        f"{levels.count('warn')} to look at.",
        "good" if ready else "bad",
    )
    data = {"ready": ready, "checks": [vars(check) for check in checks]}
    Output(as_json).finish([*checks_blocks(checks), verdict], data, succeeded=ready)
