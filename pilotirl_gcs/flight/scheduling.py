"""Keeping the rest of the process out of the 50 Hz loop's way."""

import gc
import os
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress

# How long another thread may keep the interpreter when the loop wants it. The default is 5 ms.
_SWITCH_INTERVAL_S = 1e-5
_NEW_OBJECTS_A_COLLECTION = 5000
_NICENESS = 5


@contextmanager
def prompt_scheduling() -> Iterator[Callable[[], None]]:
    """Gives the chore to do right after a setpoint, when there is time to spare.

    A garbage collection stops every thread, so it happens only then, and leaves out all that
    was alive before the flight.
    """
    interval_s = sys.getswitchinterval()
    sys.setswitchinterval(_SWITCH_INTERVAL_S)
    gc.disable()
    gc.freeze()
    try:
        with _other_threads_apart():
            yield _collect_garbage
    finally:
        gc.unfreeze()
        gc.enable()
        sys.setswitchinterval(interval_s)


def give_way() -> None:
    """For a process that only serves the operator's screen. The pilot's window comes first."""
    keep_off_the_loops_cores()
    if sys.platform != "win32":
        os.nice(_NICENESS)


def keep_off_the_loops_cores() -> None:
    """For a process that draws."""
    if sys.platform == "linux":
        with suppress(OSError):
            os.sched_setaffinity(0, sorted(os.sched_getaffinity(0))[-1:])


def _collect_garbage() -> None:
    if gc.get_count()[0] > _NEW_OBJECTS_A_COLLECTION:
        gc.collect()


@contextmanager
def _other_threads_apart() -> Iterator[None]:
    """Linux can wake the loop on a core where another thread has milliseconds left to run."""
    cores = os.sched_getaffinity(0) if sys.platform == "linux" else set()

    def confine(this_thread: set[int], others: set[int]) -> None:
        for thread in threading.enumerate():
            with suppress(OSError):
                if sys.platform == "linux" and thread.native_id and this_thread:
                    is_this = thread is threading.current_thread()
                    os.sched_setaffinity(thread.native_id, this_thread if is_this else others)

    last = set(sorted(cores)[-1:])
    confine(cores - last, last)
    try:
        yield
    finally:
        confine(cores, cores)
