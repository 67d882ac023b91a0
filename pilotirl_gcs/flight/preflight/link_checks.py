"""Preflight's findings on keeping time: the link's streams, losses and delay, and our own loop."""

from collections.abc import Iterator
from itertools import pairwise
from typing import NamedTuple

from ...config.schema import Config
from ...link.px4_link import Px4Link
from ...link.requests import Reception, Steps, T
from ...link.telemetry import Telemetry
from ...model.state import SETPOINT_PERIOD_S
from .check import Check, graded

_WARN_UNDER_HZ = 0.9 / SETPOINT_PERIOD_S
_FAIL_UNDER_HZ = 0.5 / SETPOINT_PERIOD_S
# A flight is far longer than this measurement, and so will meet longer gaps.
_NOTABLE_GAP_S = 0.1
_COMPUTER_FIX = (
    "Close other programs, plug in the charger, and turn off power saving. "
    "If motion capture keeps this computer busy, fly from another"
)


class Stream(NamedTuple):
    asked_hz: float
    warn_under_hz: float
    fail_under_hz: float


_STATE_STREAMS = {"LOCAL_POSITION_NED": Stream(50, 30, 15), "ATTITUDE": Stream(50, 30, 15)}
_STATUS_STREAMS = {
    "ESTIMATOR_STATUS": Stream(10, 1.5, 0.7),
    "EXTENDED_SYS_STATE": Stream(5, 1.0, 0.4),
    "SYS_STATUS": Stream(5, 1.0, 0.4),
    "ODOMETRY": Stream(5, 1.0, 0),
}
STREAMS = _STATE_STREAMS | _STATUS_STREAMS
# PX4 sends these only when it has something to say, so their rates are not judged.
OPTIONAL_STREAMS_HZ = {"POSITION_TARGET_LOCAL_NED": 10.0, "CURRENT_MODE": 20.0, "RC_CHANNELS": 5.0}

_NOTABLE_LOSS = 0.1
# Beyond this the requests for streams are lost too, so their rates say nothing of PX4.
_HEAVY_LOSS = 0.5
_SLOW_ROUND_TRIP_S = 0.15
_MOST_ROUND_TRIP_OF_STALE = 0.7

_RADIO_FIX = "Move the access point closer, use a quiet channel, and raise the baud rate"
_RATE_FIX = (
    "Set MAV_0_RATE (or the port's own MAV_n_RATE) to 0, use 460800 baud or more, and "
    "reboot. Close any ground station that sets rates"
)


def link_checks(t: Telemetry, reception: Reception, config: Config) -> Iterator[Check]:
    yield _streams("state streams", _STATE_STREAMS, reception)
    yield _streams("status streams", _STATUS_STREAMS, reception)
    lossy = reception.loss > _NOTABLE_LOSS
    yield graded("packet loss", f"{100 * reception.loss:.0f} %", _RADIO_FIX, warn=lossy)
    yield _round_trip(t, config)


def _streams(label: str, streams: dict[str, Stream], reception: Reception) -> Check:
    rates = {name: reception.rates_hz.get(name, 0.0) for name in streams}
    loss = reception.loss
    sent_enough = all(hz >= streams[name].warn_under_hz * (1 - loss) for name, hz in rates.items())
    lost = loss > _HEAVY_LOSS or (loss > _NOTABLE_LOSS and sent_enough)
    return graded(
        label,
        ", ".join(f"{name} {hz:.3g} Hz" for name, hz in rates.items()),
        f"{100 * loss:.0f} % of packets are lost. {_RADIO_FIX}" if lost else _RATE_FIX,
        fail=any(hz < streams[name].fail_under_hz for name, hz in rates.items()),
        warn=any(hz < streams[name].warn_under_hz for name, hz in rates.items()),
    )


def _round_trip(t: Telemetry, config: Config) -> Check:
    trip_s = t.round_trip_s
    if trip_s is None:
        return graded(
            "round trip",
            "no answer to TIMESYNC, so a dead uplink would go unnoticed",
            "Check the wire or route to the vehicle: it may be hearing nothing",
            fail=not t.acks,
            warn=True,
        )
    return graded(
        "round trip",
        f"{1000 * trip_s:.0f} ms",
        _RADIO_FIX,
        fail=trip_s > _MOST_ROUND_TRIP_OF_STALE * config.limits.stale_s,
        warn=trip_s > _SLOW_ROUND_TRIP_S,
    )


def timed(steps: Steps[T], link: Px4Link, woken_s: list[float]) -> Steps[T]:
    """The same steps, noting when each began. So the measurement adds no time to preflight."""
    while True:
        woken_s.append(link.now_s)
        try:
            yield next(steps)
        except StopIteration as finished:
            result: T = finished.value
            return result


def computer_check(woken_s: list[float], config: Config) -> Check:
    """It fails on a gap that would have ended a flight."""
    if config.is_simulated:
        return Check(
            "this computer", "pass", "not timed, since the embedded simulator waits for it"
        )
    gaps_s = [later - earlier for earlier, later in pairwise(woken_s)]
    rate_hz, worst_s = len(gaps_s) / sum(gaps_s), max(gaps_s)
    return graded(
        "this computer",
        f"held {rate_hz:.0f} of {1 / SETPOINT_PERIOD_S:.0f} Hz for {sum(gaps_s):.0f} s, "
        f"with gaps up to {1000 * worst_s:.0f} ms (limit {1000 * config.limits.stale_s:.0f})",
        _COMPUTER_FIX,
        fail=rate_hz < _FAIL_UNDER_HZ or worst_s > config.limits.stale_s,
        warn=rate_hz < _WARN_UNDER_HZ or worst_s > _NOTABLE_GAP_S,
    )
