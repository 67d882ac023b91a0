"""What a log holds, and what it is good for."""

from typing import Any

from ..errors import InputError
from ..logs.flight_log import FlightLog
from ..logs.stretches import Purpose, usable_stretches


def inspect_log(log: FlightLog) -> dict[str, Any]:
    streams = {"position": log.position, "attitude": log.attitude}
    streams |= {source.name: source.series for source in log.commands}
    return {
        "format": log.format,
        "vehicle": log.vehicle,
        "duration_s": log.duration_s,
        "messages": dict(sorted(log.messages.items())),
        "skipped_bytes": log.skipped_bytes,
        "flights": [flight._asdict() for flight in log.flights],
        "modes": [{"start_s": start_s, "mode": mode} for start_s, mode in log.modes],
        "rates_hz": {name: stream.rate_hz for name, stream in streams.items()},
        "estimator_resets_s": log.resets_s.tolist(),
        "reboots_s": log.reboots_s.tolist(),
        "notes": list(log.notes),
        "ending": log.own and log.own.ending,
        "replay": _own_samples(log) or _serves(log, "replay"),
        "tune_gains": _serves(log, "tune-gains"),
    }


def _verdict(source: str | None, spans: list[Any], reason: str | None = None) -> dict[str, Any]:
    stretches = [{"start_s": start_s, "end_s": end_s} for start_s, end_s in spans]
    return {
        "usable": not reason,
        "reason": reason,
        "command_source": source,
        "stretches": stretches,
    }


def _own_samples(log: FlightLog) -> dict[str, Any] | None:
    if not (log.own and log.own.header):
        return None
    if not len(log.own.samples):
        return _verdict(None, [], "the flight ended before its trial began")
    return _verdict("the flight's own samples", [log.own.log_time_s[[0, -1]].tolist()])


def _serves(log: FlightLog, purpose: Purpose) -> dict[str, Any]:
    try:
        usable = usable_stretches(log, purpose)
    except InputError as error:
        return _verdict(None, [], str(error))
    return _verdict(usable.source.name, usable.spans())
