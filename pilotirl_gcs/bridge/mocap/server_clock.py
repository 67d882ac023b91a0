"""A server's times on the bridge's clock."""

import math

# Two quartz clocks that are each 100 parts in a million out, in opposite directions.
_MOST_DRIFT = 200e-6
# A queue delays stamps, but never turns them back. A new clock does: after a silence, or by a lot.
_RESTART_SILENCE_S, _RESTART_STEP_S = 1.0, 10.0


class ServerClock:
    """It takes the quickest packet so far to have arrived the moment that it was sent."""

    def __init__(self) -> None:
        self._offset_s = math.inf
        self._sent_s = self._arrived_s = -math.inf

    def own_time_s(self, sent_s: float, arrived_s: float) -> float:
        silence_s, step_back_s = arrived_s - self._arrived_s, self._sent_s - sent_s
        if step_back_s > (0 if silence_s > _RESTART_SILENCE_S else _RESTART_STEP_S):
            self._offset_s = math.inf
        self._offset_s = min(self._offset_s + _MOST_DRIFT * silence_s, arrived_s - sent_s)
        self._sent_s, self._arrived_s = sent_s, arrived_s
        return sent_s + self._offset_s
