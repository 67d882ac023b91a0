"""Keeping a display out of the way of the loop that it shows.

A thread reads the loop's state and prints plain lines. A live screen takes milliseconds to draw,
for which a thread would hold the interpreter, so another process draws it.
"""

import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress

from rich.console import Console

from ...processes import Channel, Child, channel_to_parent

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
def drawing_process(module: str, console: Console, wanted: bool) -> Iterator[Child | None]:
    """None off a terminal. Start it before the loop does, since starting takes time."""
    child = None
    if wanted and console.is_terminal and not console.is_dumb_terminal:
        with suppress(OSError):
            child = Child(module, stdout=console.file.fileno())
    try:
        yield child
    finally:
        if child:
            child.close()


def feed_process(
    console: Console,
    child: Child,
    view: Callable[[], object],
    period_s: float,
    done: threading.Event,
) -> str | None:
    """Sends views until done, and then ends the process. Gives the reason if it ends first."""
    try:
        due_s = time.monotonic()
        while not done.wait(due_s - time.monotonic()):
            child.channel.offer(view())
            failures: list[str] = child.channel.receive()
            if failures or child.channel.closed:
                return failures[0] if failures else "its process ended"
            due_s = max(due_s + period_s, time.monotonic())
        return None
    finally:
        child.close()
        if child.process.returncode:
            # It was killed, and could not give the terminal back itself.
            console.set_alt_screen(False)
            console.show_cursor()


def draw_for_parent(draw: Callable[[Channel], None]) -> None:
    """The whole life of a drawing process. An error goes to `feed_process`."""
    channel = channel_to_parent()
    try:
        draw(channel)
    except Exception as error:
        channel.send(repr(error))
