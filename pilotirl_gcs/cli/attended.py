"""A flight with a person at the keyboard: signals land it, and a thread shows it."""

import signal
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path

from rich.console import Console

from ..config.schema import Config
from ..flight.session import Flight, FlightReport
from ..flight.status import Operator
from ..ui.display import follow_flight, in_background

# Suspending the process would starve the vehicle of setpoints, so Ctrl-Z lands too.
_STOP_SIGNALS = ("SIGINT", "SIGTERM", "SIGHUP", "SIGQUIT", "SIGTSTP", "SIGBREAK")
_IGNORED_SIGNALS = ("SIGTTIN", "SIGTTOU")


def fly_attended(
    config: Config, log: Path, console: Console, *, yes: bool, live: bool, speed: float | None
) -> FlightReport:
    operator = Operator(confirmed=True if yes or config.is_simulated else None)
    with landing_on_signals(operator):
        flight = Flight(config, log, operator, speed=speed, watched=True)
        with in_background(partial(follow_flight, console, flight, live)):
            return flight.run()


@contextmanager
def landing_on_signals(operator: Operator) -> Iterator[None]:
    """A second signal does no more than the first: nothing cuts a landing short."""

    def stop(number: int, _: object) -> None:
        operator.stop_reason = (
            operator.stop_reason or f"interrupted by {signal.Signals(number).name}"
        )

    handlers = dict.fromkeys(_STOP_SIGNALS, stop) | dict.fromkeys(_IGNORED_SIGNALS, signal.SIG_IGN)
    previous = {
        number: signal.signal(number, handler)
        for name, handler in handlers.items()
        if (number := getattr(signal, name, None))
    }
    try:
        yield
    finally:
        for number, earlier in previous.items():
            signal.signal(number, earlier)
