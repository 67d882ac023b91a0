"""The clocks that a flight can run on."""

import time


class WallClock:
    is_virtual = False

    def __init__(self) -> None:
        self._zero = time.perf_counter()

    def now(self) -> float:
        return time.perf_counter() - self._zero

    def sleep_until(self, time_s: float) -> None:
        time.sleep(max(time_s - self.now(), 0))


class VirtualClock:
    """Never late, so a simulated flight is the same at any `speed`. None is flat out."""

    is_virtual = True

    def __init__(self, speed: float | None = None) -> None:
        self._speed = speed
        self._wall = WallClock()
        self._now = 0.0

    def now(self) -> float:
        return self._now

    def sleep_until(self, time_s: float) -> None:
        self._now = max(self._now, time_s)
        if self._speed:
            self._wall.sleep_until(self._now / self._speed)


Clock = WallClock | VirtualClock
