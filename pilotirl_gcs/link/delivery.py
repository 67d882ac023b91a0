"""Evidence of what gets through: frames to us, and setpoints to PX4's controller."""

import math
from collections import deque
from collections.abc import Sequence

_SEQUENCE_NUMBERS = 256
# No frame is overtaken by more than this many others. A larger step back is a gap forward.
_MOST_OVERTAKEN = 64
# Two seconds of setpoints: longer than any round trip that is flown on.
_REMEMBERED_SETPOINTS = 100
# PX4 echoes in single precision.
_ECHO_TOLERANCE = 1e-4


class LossMeter:
    """The share of one sender's frames that never arrived, by their sequence numbers."""

    def __init__(self) -> None:
        self._newest: int | None = None
        self._arrived: set[int] = set()

    def add(self, sequence: int) -> None:
        """Numbers are counted on past 255, so that repeats and late frames find their place."""
        newest = sequence if self._newest is None else self._newest
        step = (sequence - newest + _MOST_OVERTAKEN) % _SEQUENCE_NUMBERS - _MOST_OVERTAKEN
        self._arrived.add(newest + step)
        self._newest = max(newest, newest + step)

    @property
    def loss(self) -> float:
        if not self._arrived:
            return 0.0
        return 1 - len(self._arrived) / (max(self._arrived) - min(self._arrived) + 1)


class SentSetpoints:
    """The latest setpoints, each vx, vy, vz and yaw rate, to know PX4's echo of one by."""

    def __init__(self) -> None:
        self._sent: deque[Sequence[float]] = deque(maxlen=_REMEMBERED_SETPOINTS)

    def add(self, setpoint: Sequence[float]) -> None:
        self._sent.appendleft(setpoint)

    def explains(self, echo: Sequence[float]) -> bool:
        """PX4's speed limits and its take-off ramp may shorten a velocity, but never turn it."""
        return any(
            abs(echo[3] - yaw_rate) < _ECHO_TOLERANCE
            and _is_shortened((echo[0], echo[1]), (vx, vy))
            and _is_shortened((echo[2],), (vz,))
            for vx, vy, vz, yaw_rate in self._sent
        )


def _is_shortened(echo: Sequence[float], sent: Sequence[float]) -> bool:
    """Whether `echo` lies on the line from zero to `sent`. With a NaN it does not."""
    length = math.hypot(*sent)
    share = min(math.hypot(*echo) / length, 1.0) if length else 0.0
    return math.dist(echo, [share * part for part in sent]) < _ECHO_TOLERANCE
