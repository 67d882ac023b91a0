"""The dashboard's own process: it draws the latest view on the terminal that it was given."""

from rich.live import Live

from ...processes import Channel
from ..summaries.terminal import make_console
from .layout import dashboard
from .view import View

_POLL_S = 1.0


def draw_views(channel: Channel) -> None:
    """It leaves the terminal alone until the first view comes."""
    console = make_console()
    screen = Live(console=console, screen=True, auto_refresh=False, redirect_stdout=False)
    try:
        while not channel.closed:
            views: list[View] = channel.receive(_POLL_S)
            if views and not channel.closed:
                screen.start()
                screen.update(dashboard(views[-1], *console.size), refresh=True)
    finally:
        screen.stop()
