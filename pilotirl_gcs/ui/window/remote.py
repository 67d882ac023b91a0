"""The window as a flight sees it. Once it is open, nothing here waits for it in flight."""

import sys
import time

from ...config.schema import Config
from ...errors import InputError
from ...flight.session import Flight
from ...pilots.base import Controls, DisplayTiming
from ...processes import Child
from ...tracebacks import LOGGER, keeping_tracebacks
from .messages import Debrief, Prompt, Report
from .staging import layout_of, scene_of

_JOB = "pilotirl_gcs.ui.window.process:show_window"
# A pilot whose picture is older than this is flying blind.
_FROZEN_S = 0.3
_OPENING_S = 60.0
_POLL_S = 0.1


class NoWindow(InputError):
    """The window could not open, usually for want of a display."""


class PilotWindow:
    def __init__(self, config: Config) -> None:
        # The embedded simulator waits for a late setpoint, so there the picture matters more.
        self._child = Child(_JOB, config.window, gives_way=not config.is_simulated)
        self._channel = self._child.channel
        self._report: Report | None = None
        self._failure: str | None = None
        try:
            self._await_opening()
        except BaseException:
            self.close()
            raise

    @property
    def controls(self) -> Controls:
        return self._report.controls if self._report else Controls()

    @property
    def leaving(self) -> bool:
        return bool(self._report and self._report.leaving)

    @property
    def is_open(self) -> bool:
        return not (self._channel.closed or self.leaving)

    @property
    def timing(self) -> DisplayTiming:
        return self._report.timing if self._report else DisplayTiming()

    @property
    def trouble(self) -> str | None:
        if self._channel.closed:
            cause = f" ({self._failure})" if self._failure else ""
            return f"the pilot's window has gone{cause}"
        if not self._report or time.perf_counter() - self._report.shown_stamp_s > _FROZEN_S:
            return "the pilot's window is frozen or minimised"
        return None

    def listen(self, wait_s: float = 0.0) -> None:
        if reports := self._child.receive(wait_s):
            self._report = reports[-1]
        self._failure = self._failure or self._child.failure

    def set_stage(self, flight: Flight, title: str) -> None:
        self._channel.send(layout_of(flight, title))

    def show_flight(self, flight: Flight) -> None:
        """Called by the flight loop after each step, so a fault here must not escape."""
        try:
            self._channel.offer(scene_of(flight))
            self.listen()
        except Exception as error:
            LOGGER.exception("the pilot's window could not be fed")
            self._failure = repr(error)
            self._channel.close()

    def show_notice(self, notice: Prompt | Debrief, seconds: float = 0.0) -> None:
        """A page between flights. It waits that long, unless the pilot leaves."""
        self._channel.send(notice)
        until_s = time.monotonic() + seconds
        while self.is_open and (left_s := until_s - time.monotonic()) > 0:
            self._listen_between_flights(min(left_s, _POLL_S))

    def close(self) -> None:
        self._child.close()

    def _await_opening(self) -> None:
        deadline_s = time.monotonic() + _OPENING_S
        while not self._report:
            if self._channel.closed or time.monotonic() > deadline_s:
                raise NoWindow(self._failure or "it did not start")
            self._listen_between_flights(_POLL_S)

    def _listen_between_flights(self, wait_s: float) -> None:
        """There is no flight to keep a traceback beside, and no summary to name its file."""
        with keeping_tracebacks() as kept:
            self.listen(wait_s)
        if kept.path:
            print(f"The pilot's window failed. Please report it with {kept.path}", file=sys.stderr)
