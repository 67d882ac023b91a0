"""The errors that a fit makes small."""

import numpy as np

from ..arrays import Array, Indices
from ..model.px4_loops import Px4Loops
from ..model.quadcopter import QuadcopterModel
from .drift import less_drift
from .free_run import PERIOD_S, Segment

# Velocity is what a pilot steers by. Tilt and its rate keep the attitude gains physical.
_OUTPUT_WEIGHTS = np.array([1.0, 0.5, 0.25])
_STEERING_WEIGHT = 2.0
# Neighbouring errors are nearly equal, so fitting every other one loses nothing.
_STRIDE = 2
# Errors that are further apart than a block is long are nearly independent.
_SHORTEST_BLOCK_S = 3.0
_FEWEST_BLOCKS, _MOST_BLOCKS = 4, 20
_MOST_REMEMBERED = 16


class FitErrors:
    """Weighted errors, as one vector. An axis that a step leaves unchanged is not run again."""

    def __init__(self, segments: dict[int, list[Segment]]) -> None:
        self._segments = segments
        self._measured = {a: [s.measured(a) for s in segments[a]] for a in segments}
        self._spreads = {
            axis: np.hstack(rows).std(axis=1, keepdims=True) + 1e-6
            for axis, rows in self._measured.items()
        }
        self._recent: dict[str, Array] = {}

    def __call__(self, model: QuadcopterModel | Px4Loops) -> Array:
        return np.concatenate([self._of_axis(model, axis).ravel() for axis in self._segments])

    def blocks(self, model: QuadcopterModel | Px4Loops) -> Indices:
        """Which part of the flight each error falls in."""
        shapes = [self._of_axis(model, axis).shape for axis in self._segments]
        seconds = max(length for _, length in shapes) * _STRIDE * PERIOD_S
        count = np.clip(seconds // _SHORTEST_BLOCK_S, _FEWEST_BLOCKS, _MOST_BLOCKS)
        labels = [np.tile(np.linspace(0, count, n, endpoint=False), rows) for rows, n in shapes]
        return np.concatenate(labels).astype(np.int64)

    def _of_axis(self, model: QuadcopterModel | Px4Loops, axis: int) -> Array:
        response = model.response(axis)
        key = repr((axis, *response.denominator, *response.velocity, response.delay_s))
        if key not in self._recent:
            if len(self._recent) > _MOST_REMEMBERED:
                self._recent.clear()
            loops, parts = model if isinstance(model, Px4Loops) else None, []
            spreads = self._spreads[axis]
            for segment, measured in zip(self._segments[axis], self._measured[axis], strict=True):
                error = segment.simulated(axis, response) - measured
                error *= _OUTPUT_WEIGHTS[: len(error), None] / spreads
                if loops and response.tilt is not None:
                    steering = segment.steering_error(axis, loops) * _STEERING_WEIGHT / spreads[1]
                    error = np.vstack([error, steering])
                # Drift would bend an integrator's gain, and swamp that of a quick loop.
                is_quick = response.tilt is None
                parts.append(less_drift(error, PERIOD_S) if loops or is_quick else error)
            self._recent[key] = np.hstack(parts)[:, ::_STRIDE]
        return self._recent[key]
