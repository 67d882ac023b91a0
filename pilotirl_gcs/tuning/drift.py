"""Taking slow drift out of signals."""

import numpy as np

from ..arrays import Array

# Wind, and an integrator that is still unwinding from take-off, are slower than this.
_WINDOW_S = 5.0


def less_drift(rows: Array, period_s: float) -> Array:
    """Each row less its moving average. The ends are mirrored through their last value."""
    half = min(round(_WINDOW_S / period_s / 2), rows.shape[1] - 1)
    padded = np.pad(rows, [(0, 0), (half + 1, half)], mode="reflect", reflect_type="odd")
    sums, width = np.cumsum(padded, axis=1), 2 * half + 1
    return np.asarray(rows - (sums[:, width:] - sums[:, :-width]) / width)
