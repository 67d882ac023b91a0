"""What the window is told of a flight: once at the start, and then at every step."""

import math
import time

import numpy as np

from ...flight.path_flight import PathFlight
from ...flight.session import Flight
from ...flight.status import Phase
from ...model.state import POSE, Pose
from ...planning import course
from .messages import Layout, Point, Prism, Scene
from .prompts import flight_prompt, legend

_CYLINDER_CORNERS = 32
_PATH_DOT_SPACING_M = 0.12


def layout_of(flight: Flight, title: str) -> Layout:
    config, path = flight.config, flight.path
    low, high = config.arena.bounds()
    if path:
        inner_low, inner_high = path.course.arena.spans().T
        low, high = np.maximum(low, inner_low), np.minimum(high, inner_high)
    x, y, z = np.column_stack([low, high]).tolist()
    return Layout(
        title=title,
        duration_s=config.duration_s,
        arena=_box(x, y, z),
        frame_yaw=config.target.yaw,
        range_m=config.window.range_m,
        flown=config.pilot.flown,
        legend=legend(config.pilot),
        needs_focus=config.pilot.at_desk,
        obstacles=[_outlined(obstacle) for obstacle in path.course.obstacles] if path else [],
        path=_dots(path) if path else [],
        vehicle_radius_m=path.course.vehicle_radius_m if path else 0.0,
    )


def scene_of(flight: Flight) -> Scene:
    status, pose = flight.status, flight.link.telemetry.state[POSE].tolist()
    is_known = status.phase != Phase.PREFLIGHT and math.isfinite(sum(pose))
    return Scene(
        stamp_s=time.perf_counter(),
        vehicle=Pose(*pose) if is_known else None,
        target=status.target,
        left_s=0.0 if status.ending else max(flight.config.duration_s - (status.trial_s or 0), 0),
        prompt=flight_prompt(status, flight.config.pilot, on_path=bool(flight.path)),
        awaits_pilot=status.phase == Phase.PAUSED,
    )


def _outlined(solid: course.Obstacle) -> Prism:
    if isinstance(solid, course.Box):
        return _box(solid.x, solid.y, solid.z)
    (x, y), radius = solid.centre, solid.radius_m
    angles = [math.tau * corner / _CYLINDER_CORNERS for corner in range(_CYLINDER_CORNERS)]
    outline = [(x + radius * math.cos(angle), y + radius * math.sin(angle)) for angle in angles]
    return Prism(outline, solid.z)


def _box(x: course.Span, y: course.Span, z: course.Span) -> Prism:
    (south, north), (west, east), (top, bottom) = x, y, z
    return Prism([(south, west), (north, west), (north, east), (south, east)], (top, bottom))


def _dots(path: PathFlight) -> list[Point]:
    north, east = path.path.position[:, :2].T
    along_m = np.append(0, np.cumsum(np.hypot(np.diff(north), np.diff(east))))
    return [
        (float(np.interp(at_m, along_m, north)), float(np.interp(at_m, along_m, east)))
        for at_m in np.arange(0, along_m[-1], _PATH_DOT_SPACING_M)
    ]
