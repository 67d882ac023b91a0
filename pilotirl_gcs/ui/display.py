"""Showing views from a thread of its own. Whatever goes wrong here, the flight goes on."""

import os
import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress

from rich.console import Console
from rich.live import Live

from ..flight.session import Flight
from ..flight.status import Phase
from .blocks import Line
from .dashboard import dashboard, progress_line
from .flight_summary import checks_blocks
from .terminal import show
from .view import FlightViewer, View

_FRAME_S = 0.125
_DRAWING_SHARE = 0.15
_LINE_S = 5.0
_PARTING_S = 2.0


@contextmanager
def in_background(job: Callable[[threading.Event], None]) -> Iterator[None]:
    """Run a display job until the block ends. One that is stuck on a write is left behind."""
    done = threading.Event()

    def guarded() -> None:
        # rich raises SystemExit on a broken pipe.
        with suppress(Exception, SystemExit):
            job(done)

    thread = threading.Thread(target=guarded, name="display", daemon=True)
    thread.start()
    try:
        yield
    finally:
        done.set()
        thread.join(_PARTING_S)


def follow(console: Console, view: Callable[[], View], live: bool, done: threading.Event) -> None:
    """The dashboard on a terminal. Elsewhere, or if it fails, plain lines."""
    if live and console.is_terminal and not console.is_dumb_terminal:
        try:
            with Live(
                console=console,
                screen=True,
                auto_refresh=False,
                redirect_stdout=False,
                redirect_stderr=False,
            ) as screen:
                while not done.is_set():
                    began_s = time.thread_time()
                    screen.update(dashboard(view(), *console.size), refresh=True)
                    done.wait(max(_FRAME_S, (time.thread_time() - began_s) / _DRAWING_SHARE))
            return
        except Exception as error:
            show(console, [Line(f"The dashboard failed ({error!r}). The flight goes on.", "warn")])

    phase, said, due_s, finished = None, set[str](), 0.0, False
    while not finished:
        finished = done.wait(_FRAME_S)
        now = view()
        show(console, [Line(text) for text in now.texts if text not in said])
        said = set(now.texts)
        if not finished and (now.phase != phase or time.monotonic() >= due_s):
            show(console, [Line(progress_line(now))])
            phase, due_s = now.phase, time.monotonic() + _LINE_S


def follow_flight(console: Console, flight: Flight, live: bool, done: threading.Event) -> None:
    """Preflight's table, the question before arming, and then the flight."""
    status, operator, simulated = flight.status, flight.operator, flight.config.is_simulated
    try:
        if not simulated:
            show(console, [Line(f"Preflight on {flight.config.link} ...")])
        while status.phase == Phase.PREFLIGHT and not done.wait(0.02):
            pass
        show(
            console, checks_blocks([c for c in status.checks if not simulated or c.level != "pass"])
        )
        if status.phase == Phase.CONFIRMING:
            operator.confirmed = _confirm(console, flight.link.telemetry.armed)
    finally:
        operator.confirmed = bool(operator.confirmed)
    if operator.confirmed and not done.is_set():
        follow(console, FlightViewer(flight).view, live, done)


def _confirm(console: Console, hovering: bool) -> bool:
    action = "Take over the hovering vehicle" if hovering else "Arm and take off"
    console.print(f"{action}? Clear the arena, then type yes: ", end="")
    # Not input(): a thread left waiting in it would crash the interpreter's exit.
    answer = b""
    while (byte := os.read(sys.stdin.fileno(), 1)) not in (b"", b"\n"):
        answer += byte
    if not (byte and sys.stdin.isatty()):
        console.print()
    return answer.strip().lower() in (b"y", b"yes")
