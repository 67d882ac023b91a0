"""Keeping other work out of the 50 Hz loop's way."""

import gc
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager

# How long another thread may keep the interpreter when the loop wants it. The default is 5 ms.
_SWITCH_INTERVAL_S = 1e-5
_NEW_OBJECTS_A_COLLECTION = 5000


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
        yield _collect_garbage
    finally:
        gc.unfreeze()
        gc.enable()
        sys.setswitchinterval(interval_s)


def _collect_garbage() -> None:
    if gc.get_count()[0] > _NEW_OBJECTS_A_COLLECTION:
        gc.collect()
