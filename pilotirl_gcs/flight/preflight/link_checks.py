"""Preflight's findings on the link: its streams, its losses and its round trip."""

from collections.abc import Iterator
from typing import NamedTuple

from ...config.schema import Config
from ...link.requests import Reception
from ...link.telemetry import Telemetry
from .check import Check, graded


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
