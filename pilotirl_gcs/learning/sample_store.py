"""A flight's samples, in memory that stops growing."""

import numpy as np

from ..model.state import Sample
from .trial import Trial

# At 50 Hz, a block is 40 s and the store holds nearly 11 minutes.
_BLOCK_ROWS = 2000
_MOST_BLOCKS = 16


class SampleStore:
    """When it is full it drops every other block, and from then on keeps half as many.

    What is left is spread evenly over the flight. To an estimator, a dropped block is a pause.
    """

    def __init__(self, n: int, m: int) -> None:
        # A row is the time, n states, and m each of commands, excitation and targets.
        *self._splits, columns = np.cumsum([1, n, m, m, m]).tolist()
        self._table = np.empty((_MOST_BLOCKS * _BLOCK_ROWS, columns))
        self._filled = 0
        self._keep_every = 1
        self.samples_seen = 0

    @property
    def is_thinned(self) -> bool:
        return self._keep_every > 1

    def add(self, sample: Sample) -> None:
        block = self.samples_seen // _BLOCK_ROWS
        self.samples_seen += 1
        if block == _MOST_BLOCKS * self._keep_every:
            self._drop_every_other_block()
        if block % self._keep_every == 0:
            vectors = sample.state, sample.command, sample.excitation, sample.target.as_array()
            self._table[self._filled] = np.concatenate([[sample.time_s], *vectors])
            self._filled += 1

    def _drop_every_other_block(self) -> None:
        blocks = self._table.reshape(_MOST_BLOCKS, _BLOCK_ROWS, -1)
        for kept in range(1, _MOST_BLOCKS // 2):
            blocks[kept] = blocks[2 * kept]
        self._filled //= 2
        self._keep_every *= 2

    def trial(self, frame_yaw: float) -> Trial:
        """It shares the store's memory, so use it before adding another sample."""
        time_s, *tables = np.hsplit(self._table[: self._filled], self._splits)
        states, commands, excitation, targets = tables
        return Trial.of_flight(
            "the flight", time_s[:, 0], states, commands, excitation, targets, frame_yaw
        )
