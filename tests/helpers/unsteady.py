"""Ways in which a synthetic pilot departs from delayed feedback with first-order noise.

Each takes a random generator and the noise's rms, and gives a function from the four commands
that the feedback asks for to the four that the pilot gives. It is called every 0.02 s.
"""

from collections import deque
from contextlib import contextmanager
from unittest.mock import patch

import numpy as np

from pilotirl_gcs.pilots.surrogate import Surrogate

PERIOD_S = 0.02


def first_order(rng, rms, tau_s=0.3):
    memory, noise = np.exp(-PERIOD_S / tau_s), np.zeros(4)

    def command(wanted):
        noise[:] = memory * noise + rms * np.sqrt(1 - memory**2) * rng.normal(size=4)
        return wanted + noise

    return command


def held_sticks(rng, rms):
    """Each stick is moved every 0.2 s on average, and held in between."""
    noisy, held = first_order(rng, rms), np.zeros(4)

    def command(wanted):
        np.copyto(held, noisy(wanted), where=rng.random(4) < PERIOD_S / 0.2)
        return held.copy()

    return command


def growing_noise(rng, rms):
    noise = first_order(rng, rms)
    return lambda wanted: wanted + noise(0) * (0.2 + 5 * np.abs(wanted))


def smooth_noise(rng, rms):
    """First-order noise through two more lags of 0.3 s, which leave 3/8 of its variance."""
    noise, lagged = first_order(rng, rms / np.sqrt(3 / 8)), np.zeros((2, 4))

    def command(wanted):
        lagged[0] += PERIOD_S / 0.3 * (noise(0) - lagged[0])
        lagged[1] += PERIOD_S / 0.3 * (lagged[0] - lagged[1])
        return wanted + lagged[1]

    return command


def bursts(rng, rms):
    """Noise three times as large, in bursts of about 1 s that fill a ninth of the time."""
    noise, bursting = first_order(rng, 3 * rms), np.zeros(4, dtype=bool)

    def command(wanted):
        bursting[:] ^= rng.random(4) < PERIOD_S / np.where(bursting, 1.0, 8.0)
        return wanted + bursting * noise(0)

    return command


@contextmanager
def flying_with(style):
    """Every surrogate's commands pass through `style`, as one of the above has made it."""
    plain = Surrogate.command
    with patch.object(Surrogate, "command", lambda pilot, *seen: style(plain(pilot, *seen))):
        yield


@contextmanager
def seeing_only_position(gains, delay_s, style):
    """Every surrogate steers x and y by a plain gain on the position, this much late."""
    plain, seen = Surrogate.command, {}

    def command(pilot, state, heading_rad):
        history = seen.setdefault(pilot, deque(maxlen=1 + round(delay_s / PERIOD_S)))
        history.append(state[:2].copy())
        wanted = plain(pilot, state, heading_rad)
        wanted[:2] = style(np.append(-gains * history[0], [0, 0]))[:2]
        return wanted

    with patch.object(Surrogate, "command", command):
        yield
