"""The 50 Hz loop, and keeping the rest of the process out of its way."""

import gc
import sys
from collections.abc import Iterator
from contextlib import contextmanager

from ..link.clock import Clock
from ..link.px4_link import Px4Link
from ..link.requests import Steps, T
from ..model.state import SETPOINT_PERIOD_S

# How long another thread may keep the interpreter when the loop wants it. The default is 5 ms.
_SWITCH_INTERVAL_S = 1e-4


def run_steps(steps: Steps[T], link: Px4Link, clock: Clock) -> T:
    """One step a period. A period that was missed is skipped, never made up in a burst."""
    tick = 0
    while True:
        tick = max(tick + 1, int(clock.now() / SETPOINT_PERIOD_S + 1e-6) + 1)
        clock.sleep_until(tick * SETPOINT_PERIOD_S)
        link.poll()
        try:
            next(steps)
        except StopIteration as finished:
            result: T = finished.value
            return result
        link.keep_alive()


@contextmanager
def prompt_scheduling() -> Iterator[None]:
    """Short turns for other threads, and no garbage collection over everything imported."""
    interval_s = sys.getswitchinterval()
    sys.setswitchinterval(_SWITCH_INTERVAL_S)
    gc.freeze()
    try:
        yield
    finally:
        gc.unfreeze()
        sys.setswitchinterval(interval_s)
