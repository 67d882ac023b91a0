"""Telemetry as the guards are handed it."""

from pilotirl_gcs.link.telemetry import Telemetry


def hovering(state=None, now_s=0, **changes):
    """Healthy and fresh, 1.5 m over the origin, but for these places of the state and fields."""
    streams = ("position_at_s", "attitude_at_s", "heartbeat_at_s", "estimator_at_s")
    healthy = dict.fromkeys(streams, now_s) | {"estimator_flags": 895, "reset_counter": 0}
    telemetry = Telemetry(**healthy | changes)
    telemetry.state[2] = -1.5
    for index, value in (state or {}).items():
        telemetry.state[index] = value
    return telemetry
