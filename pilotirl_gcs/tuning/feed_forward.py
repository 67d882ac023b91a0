"""Turning a flight with an acceleration feed-forward into one on velocity commands alone.

PX4's velocity loop puts out the acceleration

    output = feed-forward + P e + I ∫e dt − D d(velocity)/dt,   e = command − velocity.

So a feed-forward f does exactly what a further command of  s / (P s + I) · f  would do. A log
holds every signal in the equation, and P and I are found from those, not from PX4's parameters.
"""

from dataclasses import dataclass

import numpy as np

from ..arrays import Array

_REWEIGHTINGS = 8
_FEWEST_ROWS = 25
# Wind, and an integrator that is still unwinding from take-off, are slower than this.
_DRIFT_WINDOW_S = 5.0


@dataclass(frozen=True)
class LoopSignals:
    """One axis of the velocity loop over an unbroken time: one value of each for each time."""

    time_s: Array
    command: Array
    velocity: Array
    feed_forward: Array
    output: Array

    def terms(self) -> Array:
        """Four rows, less their drift: what P, I and D multiply, and what that should sum to."""
        error, steps_s = self.command - self.velocity, np.gradient(self.time_s)
        braking = -np.gradient(self.velocity, self.time_s)
        rows = [error, np.cumsum(error * steps_s), braking, self.output - self.feed_forward]
        return detrended(np.array(rows), float(np.median(steps_s)))


def loop_gains(runs: list[LoopSignals]) -> Array | None:
    """P, I and D, or None if the signals do not show a loop."""
    terms = np.hstack([np.empty((4, 0)), *(run.terms() for run in runs)])
    if terms.shape[1] < _FEWEST_ROWS:
        return None
    gains = _robust_fit(terms[:3].T, terms[3])
    return np.maximum(gains, 0) if gains[0] > 0 else None


def equivalent_command(run: LoopSignals, gains: Array) -> Array:
    """The command that, with no feed-forward, gives the same output."""
    p, i, _ = gains
    # PX4 logs the feed-forward at half the rate of the output, which shows what fell between.
    terms = run.terms()
    feed_forward = run.feed_forward + terms[3] - gains @ terms[:3]
    # P w + I ∫w dt = f is solved for w, step by step, from rest.
    added, integral = [], 0.0
    for f, step_s in zip(feed_forward.tolist(), np.gradient(run.time_s).tolist(), strict=True):
        w = (f - i * integral) / (p + i * step_s / 2)
        integral += w * step_s
        added.append(w)
    return np.asarray(run.command + added)


def unseen_share(run: LoopSignals) -> float:
    """How much of the command's own rate of change is in the output, beyond `feed_forward`.

    It is near 1 where a smooth path's acceleration was fed forward and not recorded, else near 0.
    """
    if len(run.time_s) < _FEWEST_ROWS:
        return 0.0
    terms, rate = run.terms(), np.gradient(run.command, run.time_s)
    return float(np.linalg.lstsq(np.vstack([rate, terms[:3]]).T, terms[3])[0][0])


def detrended(rows: Array, period_s: float) -> Array:
    """Each row less its moving average. The ends are mirrored through their last value."""
    half = min(round(_DRIFT_WINDOW_S / period_s / 2), rows.shape[1] - 1)
    padded = np.pad(rows, [(0, 0), (half + 1, half)], mode="reflect", reflect_type="odd")
    sums, width = np.cumsum(padded, axis=1), 2 * half + 1
    return np.asarray(rows - (sums[:, width:] - sums[:, :-width]) / width)


def _robust_fit(A: Array, b: Array) -> Array:
    """x that makes A x ≈ b, with Huber's weights: a jerk between two logged rows is an outlier."""
    weights = np.ones(len(b))
    for _ in range(_REWEIGHTINGS):
        x = np.linalg.lstsq(A * weights[:, None], b * weights)[0]
        misses = np.abs(b - A @ x)
        weights = 1 / np.sqrt(np.maximum(misses, np.median(misses) + 1e-9))
    return x
