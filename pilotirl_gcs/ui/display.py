"""Showing a flight on the terminal. Whatever goes wrong here, the flight goes on.

A thread reads the flight and prints plain lines. The dashboard is drawn by another process.
"""

import os
import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress

from rich.console import Console

from ..flight.child import Child
from ..flight.session import Flight
from ..flight.status import Phase
from .blocks import Line
from .flight_summary import checks_blocks
from .terminal import show
from .view import FlightViewer, View, progress_line

_FRAME_S = 0.1
_LINE_S = 5.0
_PARTING_S = 3.0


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


@contextmanager
def dashboard_process(console: Console, wanted: bool) -> Iterator[Child | None]:
    """None off a terminal. Start it before the flight does, since starting takes time."""
    child = None
    if wanted and console.is_terminal and not console.is_dumb_terminal:
        with suppress(OSError):
            child = Child("pilotirl_gcs.ui.dashboard_process", stdout=console.file.fileno())
    try:
        yield child
    finally:
        if child:
            child.close()


def follow(
    console: Console, view: Callable[[], View], dashboard: Child | None, done: threading.Event
) -> None:
    """The dashboard if there is one. Otherwise, or if it fails, plain lines."""
    if dashboard:
        try:
            failure = _feed(dashboard, view, done)
        finally:
            dashboard.close()
            if dashboard.process.returncode:
                # It was killed, and could not give the terminal back itself.
                console.set_alt_screen(False)
                console.show_cursor()
        if failure is None:
            return
        show(console, [Line(f"The dashboard failed ({failure}). The flight goes on.", "warn")])

    phase, said, due_s, finished = None, set[str](), 0.0, False
    while not finished:
        finished = done.wait(_FRAME_S)
        now = view()
        show(console, [Line(text) for text in now.texts if text not in said])
        said = set(now.texts)
        if not finished and (now.phase != phase or time.monotonic() >= due_s):
            show(console, [Line(progress_line(now))])
            phase, due_s = now.phase, time.monotonic() + _LINE_S


def _feed(dashboard: Child, view: Callable[[], View], done: threading.Event) -> str | None:
    """Sends views until the flight is done. Gives the reason if the dashboard ends first."""
    due_s = time.monotonic()
    while not done.wait(due_s - time.monotonic()):
        dashboard.channel.offer(view())
        failures: list[str] = dashboard.channel.receive()
        if failures or dashboard.channel.closed:
            return failures[0] if failures else "its process ended"
        due_s = max(due_s + _FRAME_S, time.monotonic())
    return None


def follow_flight(
    console: Console, flight: Flight, dashboard: Child | None, done: threading.Event
) -> None:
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
        follow(console, FlightViewer(flight).view, dashboard, done)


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
