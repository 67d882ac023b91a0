"""The 50 Hz loop."""

from collections.abc import Callable, Sequence

from ..link.clock import Clock
from ..link.px4_link import Px4Link
from ..link.requests import Steps, T
from ..model.state import SETPOINT_PERIOD_S


def run_steps(
    steps: Steps[T], link: Px4Link, clock: Clock, chores: Sequence[Callable[[], object]] = ()
) -> T:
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
        for chore in chores:
            chore()
