"""A server's times on the bridge's clock."""

import math
from collections import deque

# Long enough to hold a quick packet, and too short for the two clocks to drift.
_CLOCK_WINDOW_S = 2.0


class ServerClock:
    """It takes the quickest recent packet to have arrived the moment that it was sent."""

    def __init__(self) -> None:
        # Offsets that rise from the oldest to the newest, so that the first is the least.
        self._offsets_s: deque[float] = deque()
        self._arrivals_s: deque[float] = deque()
        self._sent_s = -math.inf

    def own_time_s(self, sent_s: float, arrived_s: float) -> float:
        offset_s, has_restarted = arrived_s - sent_s, sent_s < self._sent_s
        self._sent_s = sent_s
        while self._offsets_s and (has_restarted or self._offsets_s[-1] >= offset_s):
            self._offsets_s.pop()
            self._arrivals_s.pop()
        self._offsets_s.append(offset_s)
        self._arrivals_s.append(arrived_s)
        while arrived_s - self._arrivals_s[0] > _CLOCK_WINDOW_S:
            self._offsets_s.popleft()
            self._arrivals_s.popleft()
        return sent_s + self._offsets_s[0]
