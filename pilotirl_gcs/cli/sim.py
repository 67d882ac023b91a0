from pathlib import Path
from typing import Any

import click

from . import options


@click.command("sim")
@click.option(
    "--link",
    default="udpout:127.0.0.1:14540",
    show_default=True,
    metavar="URL",
    help="The simulator's own end, on loopback. With udpout it speaks first, as PX4 does.",
)
@click.option(
    "--config", type=options.FILE, help="Take `sim`, `target`, `seed` and the key from it."
)
@click.option("--airframe", type=click.Choice(["paper", "px4"]), help="[default: paper]")
def command(link: str, config: Path | None, airframe: Any) -> None:
    """Run the simulator alone, in real time, for any ground station. Ctrl-C stops it.

    \b
    Examples:
      pilotirl sim                  # then: pilotirl fly --link udpin:127.0.0.1:14540
      pilotirl sim --airframe px4 --link udpout:127.0.0.1:14550    # for QGroundControl
    """
    from contextlib import closing, suppress
    from dataclasses import replace

    from ..config.loading import load_config, load_signer
    from ..sim.endpoints import open_loopback, serve
    from ..sim.simulator import Simulator

    settings = load_config(config)
    settings = replace(
        settings, sim=replace(settings.sim, airframe=airframe or settings.sim.airframe)
    )
    simulator = Simulator(settings, load_signer(settings))
    with closing(open_loopback(link)) as transport, suppress(KeyboardInterrupt):
        click.echo(f"Simulating the {settings.sim.airframe} airframe on {link}. Ctrl-C stops.")
        serve(simulator, transport)
