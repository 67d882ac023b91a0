"""How a flight kept to its path, from its log alone."""

from dataclasses import dataclass

import numpy as np

from ..config.course_file import parse_course
from ..errors import InputError
from ..logs.flight_log import FlightLog
from ..planning.path import TimedPath
from .replay import STATE, TARGET, TIME


@dataclass(frozen=True)
class Following:
    """From the moment that the path sets off. Positions are the vehicle's own estimate."""

    flown_s: float
    in_band: float
    """The share of the time."""
    rms_error_m: float
    worst_error_m: float
    clearance_m: float
    """The least gap between the vehicle and any obstacle or wall: negative if they touched."""
    nearest: str
    goal_error_m: float


def following(log: FlightLog) -> Following | None:
    """None if the flight had no path, or ended before the path set off."""
    if not (log.own and log.own.header and "path" in log.own.header):
        return None
    try:
        course = parse_course(log.own.header["course"])
        path = TimedPath.of_table(np.array(log.own.header["path"], dtype=float))
    except (ValueError, LookupError, TypeError, AttributeError):
        raise InputError(f"{log.path}: the course or the path in its header is damaged") from None
    samples = log.own.samples[log.own.samples[:, TIME] + path.time_s[0] >= 0]
    if not len(samples):
        return None
    # The nose points north, so the task frame is not turned.
    flown = samples[:, STATE][:, :3] + samples[:, TARGET][:, :3]
    expected, solids = path.at(samples[:, TIME] + path.time_s[0]), course.solids()
    errors = np.linalg.norm(flown - expected.position, axis=1)
    distances = solids.distances(flown).min(axis=0)
    return Following(
        flown_s=float(expected.time_s[-1]),
        in_band=float(expected.holds(flown).mean()),
        rms_error_m=float(np.sqrt(np.mean(errors**2))),
        worst_error_m=float(errors.max()),
        clearance_m=float(distances.min() - course.vehicle_radius_m),
        nearest=solids.names[distances.argmin()],
        goal_error_m=float(np.linalg.norm(flown[-1] - course.goal)),
    )
