"""A tlog's two clocks: the ground station's stamps, and the vehicle's time since boot."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ..arrays import Array, Indices, Mask, true_runs

STAMP = 8
REBOOT_S = 3.0

_YEAR_2100_US = 4102444800 * 10**6
_STEP_S = 0.25
_DAY_S = 86400.0
_DRIFT_WINDOW_S = 5.0


def is_plausible(stamps_us: Indices) -> Mask:
    return (stamps_us >= 0) & (stamps_us < _YEAR_2100_US)


def repair_times(stamps_us: Indices, stamped: Mask) -> tuple[Array, Array]:
    """Seconds from the first record, never going back; and when the clock stepped back.

    A frame whose stamp is missing or damaged takes its neighbours' time.
    """
    good = np.flatnonzero(stamped)
    if not len(good):
        return np.zeros(len(stamps_us)), np.empty(0)
    if len(good) > 5:
        # The two ends have neighbours on one side only, so only a wild value shows there.
        inner = stamps_us[good[np.clip(np.arange(len(good)), 2, len(good) - 3)]]
        good = good[np.abs(stamps_us[good] - inner) < _DAY_S * 1e6]
    time_s = (stamps_us[good] - stamps_us[good[0]]) / 1e6
    if np.diff(time_s).min(initial=0) < -_STEP_S:
        median = np.sort(sliding_window_view(np.pad(time_s, 3, mode="edge"), 7))[:, 3]
        time_s = np.where(np.abs(time_s - median) > _STEP_S, median, time_s)
    steps = np.diff(time_s, prepend=time_s[0])
    stepped_back = steps < -_STEP_S
    time_s = np.maximum.accumulate(time_s - np.cumsum(steps * stepped_back))
    return np.interp(np.arange(len(stamps_us)), good, time_s), time_s[stepped_back]


def measured_times(arrived_s: Array, boot_s: Array) -> Array:
    """When each message was measured, on the log's clock.

    The two clocks drift apart and the link adds jitter. The quickest arrival in each few seconds
    shows their offset then.
    """
    offset = arrived_s - boot_s
    jumps = np.diff(boot_s, prepend=boot_s[:1]) < -REBOOT_S
    jumps |= np.diff(arrived_s, prepend=arrived_s[:1]) > 1.0
    measured = np.empty_like(boot_s)
    for run in true_runs(np.ones(len(boot_s), dtype=bool), jumps):
        arrived = arrived_s[run]
        count = int(np.clip((arrived[-1] - arrived[0]) // _DRIFT_WINDOW_S, 1, len(arrived)))
        windows = np.array_split(np.arange(run.start, run.stop), count)
        quickest = [window[offset[window].argmin()] for window in windows]
        measured[run] = boot_s[run] + np.interp(arrived, arrived_s[quickest], offset[quickest])
    return measured
