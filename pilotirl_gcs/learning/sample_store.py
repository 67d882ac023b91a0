"""A flight's samples, in memory that stops growing."""

import numpy as np

from ..arrays import Array
from ..model.state import Sample
from .trial import Trial

# At 50 Hz, a block is 40 s and the store holds 20 minutes.
_BLOCK_ROWS = 2000
_MOST_BLOCKS = 30


class SampleStore:
    """When it is full it drops every other block, and from then on keeps half as many.

    What is left is spread evenly over the flight. To an estimator, a dropped block is a pause.
    """

    def __init__(self, n: int, m: int) -> None:
        # A row is the time, n states, and m each of commands, excitation and targets.
        *self._splits, self._columns = np.cumsum([1, n, m, m, m]).tolist()
        self._blocks: list[Array] = []
        self._filled = 0
        self._keep_every = 1
        self.samples_seen = 0

    @property
    def is_thinned(self) -> bool:
        return self._keep_every > 1

    def add(self, sample: Sample) -> None:
        block, row = divmod(self.samples_seen, _BLOCK_ROWS)
        self.samples_seen += 1
        if row == 0 and block == _MOST_BLOCKS * self._keep_every:
            self._blocks, self._keep_every = self._blocks[::2], 2 * self._keep_every
        if block % self._keep_every:
            return
        if row == 0:
            self._blocks.append(np.empty((_BLOCK_ROWS, self._columns)))
        vectors = sample.state, sample.command, sample.excitation, sample.target.as_array()
        self._blocks[-1][row] = np.concatenate([[sample.time_s], *vectors])
        self._filled = row + 1

    def trial(self, frame_yaw: float) -> Trial:
        last = self._blocks[-1][: self._filled] if self._blocks else np.empty((0, self._columns))
        time_s, *tables = np.hsplit(np.vstack([*self._blocks[:-1], last]), self._splits)
        states, commands, excitation, targets = tables
        return Trial.of_flight(
            "the flight", time_s[:, 0], states, commands, excitation, targets, frame_yaw
        )
