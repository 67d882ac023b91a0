"""All that the likelihood estimator keeps of a flight: sums of products of lagged signals.

The sums are kept for a bounded number of consecutive batches. That is what makes held-out
scores and robust intervals possible in memory that does not grow with the flight.
"""

from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ..arrays import Array, Indices
from ..model.state import AXIS_STATES, Sample

NOISE_ORDER = 3
# States from this much further back serve as instruments.
INSTRUMENT_LAGS = 2

_MOST_BATCHES = 32
_CHUNK_S = 2.5


@dataclass(frozen=True)
class Layout:
    """One axis's vector: 1, then the command's lags, then each lag of states and excitation."""

    states: int
    lags: int

    @property
    def size(self) -> int:
        return 2 + NOISE_ORDER + self.lags * (self.states + 1)

    def regression(self, delay: int) -> Indices:
        """1, then [command(t - k), states(t - delay - k)] for each k up to NOISE_ORDER."""
        rows = [[1 + k, *self._at(delay + k)[:-1]] for k in range(NOISE_ORDER + 1)]
        return np.array([0, *np.ravel(rows)])

    def instruments(self, delay: int) -> Indices:
        """1, states older than any in the regression, and the excitation since."""
        first, stop = delay + NOISE_ORDER + 1, delay + NOISE_ORDER + 1 + INSTRUMENT_LAGS
        older = [index for lag in range(first, stop) for index in self._at(lag)[:-1]]
        return np.array([0, *older, *(self._at(lag)[-1] for lag in range(delay + 1, stop))])

    def _at(self, lag: int) -> range:
        start = 2 + NOISE_ORDER + lag * (self.states + 1)
        return range(start, start + self.states + 1)


class LaggedMoments:
    def __init__(self, period_s: float, max_delay_s: float) -> None:
        self.period_s = period_s
        self.delays = round(max_delay_s / period_s) + 1
        self._lags = self.delays + NOISE_ORDER + INSTRUMENT_LAGS
        self.layouts = [Layout(len(states), self._lags) for states in AXIS_STATES]
        self._batches: list[list[Array]] = []
        self._chunk = max(round(_CHUNK_S / period_s), 1)
        self._batch_rows = self._chunk
        self._pending: list[Array] = []
        self._latest_s = -np.inf
        self._held = np.zeros(4)
        self._active = np.zeros(4)

    def add(self, sample: Sample) -> None:
        if sample.time_s - self._latest_s > max(0.15, 3.5 * self.period_s):
            self._absorb()
            self._pending.clear()  # A lag must not reach across a gap.
        self._latest_s = sample.time_s
        self._pending.append(np.concatenate([sample.state, sample.command, sample.excitation]))
        if len(self._pending) >= self._chunk + self._lags - 1:
            self._absorb()

    def batches(self, axis: int) -> Array:
        """One matrix a batch. What is pending joins in without being absorbed."""
        size = self.layouts[axis].size
        matrices = [batch[axis] for batch in self._batches] or [np.zeros((size, size))]
        if len(self._pending) >= self._lags:
            matrices[-1] = matrices[-1] + self._products(np.array(self._pending), axis)
        # A stub of a batch would count as a whole one in the intervals.
        if len(matrices) > 1 and matrices[-1][0, 0] < self._batch_rows / 2:
            matrices[-2:] = [matrices[-2] + matrices[-1]]
        return np.array(matrices)

    def held_share(self, axis: int) -> float:
        """How often a command other than zero was exactly the one before."""
        return float(self._held[axis] / max(self._active[axis], 1))

    def _absorb(self) -> None:
        if len(self._pending) < self._lags:
            return
        rows = np.array(self._pending)
        products = [self._products(rows, axis) for axis in range(4)]
        commands = rows[self._lags - 2 :, 12:16]
        self._active += (commands[1:] != 0).sum(axis=0)
        self._held += ((commands[1:] != 0) & (commands[1:] == commands[:-1])).sum(axis=0)
        del self._pending[: 1 - self._lags]

        if len(self._batches) == _MOST_BATCHES and self._last_is_full():
            # In place, so that the old and the new set are never both held.
            for index in range(_MOST_BATCHES // 2):
                self._add_to(self._batches[index], self._batches.pop(index + 1))
            self._batch_rows *= 2
        if not self._batches or self._last_is_full():
            self._batches.append(products)
        else:
            self._add_to(self._batches[-1], products)

    def _last_is_full(self) -> bool:
        return bool(self._batches[-1][0][0, 0] >= self._batch_rows)

    @staticmethod
    def _add_to(batch: list[Array], more: list[Array]) -> None:
        for total, extra in zip(batch, more, strict=True):
            total += extra

    def _products(self, rows: Array, axis: int) -> Array:
        # windows[t, column, lag], with the newest value at lag 0.
        windows = sliding_window_view(rows, self._lags, axis=0)[:, :, ::-1]
        signals = windows[:, [*AXIS_STATES[axis], 16 + axis]].transpose(0, 2, 1)
        vectors = np.hstack(
            [
                np.ones((len(windows), 1)),
                windows[:, 12 + axis, : NOISE_ORDER + 1],
                signals.reshape(len(windows), -1),
            ]
        )
        return np.asarray(vectors.T @ vectors)
