"""The figures of a recommended path."""

from collections.abc import Iterator
from functools import partial

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import PatchCollection
from matplotlib.figure import Figure
from matplotlib.patches import Circle, Ellipse, Patch, Rectangle

from ...planning.course import Course, Cylinder
from ...planning.path import TimedPath
from ...planning.recommendation import Advice
from .page import COLOURS, Chart

_PATH, _TIGHT = COLOURS[:2]
_BAND, _VEHICLE, _OBSTACLE = "#8FC1E3", "#E1EEF7", "#57606A"
_LABELS = ("x, north (m)", "y, east (m)", "z, down (m)")
_PLOT_WIDTH_IN = 6.6
_MARGINS_IN = 0.9
_TALLEST_PLOT_IN = 6.0


def path_charts(advice: Advice, course: Course) -> Iterator[Chart]:
    """North is up from above, as on a map. The side view is along the way that is flown most."""
    travel = np.abs(np.subtract(course.goal, course.start))
    along = int(travel[:2].argmax())
    yield Chart(
        "from-above",
        "From above",
        "The band should hold the vehicle's centre 95 % of the time. The paler area adds the "
        "vehicle's radius. Dots are a second apart, and obstacles are numbered as in the course "
        "file. A hatched one can be passed over or under.",
        partial(_view, advice, course, (1, 0)),
        _height_in(course, (1, 0)),
    )
    yield Chart(
        "from-the-side",
        "From the side",
        f"Looking {('west', 'north')[along]}. Obstacles are drawn through each other, so the path "
        "may pass before or behind one that it seems to cross.",
        partial(_view, advice, course, (along, 2)),
        _height_in(course, (along, 2)),
    )
    if advice.best:
        yield Chart(
            "speed",
            "Speed and band along the path",
            "The band is an ellipsoid, and these are its half-axes. The vehicle sets off at 0 s.",
            partial(_in_time, advice.best.path),
            4.0,
        )


def _height_in(course: Course, shown: tuple[int, int]) -> float:
    width, height = np.ptp(course.arena.spans(), axis=1)[list(shown)]
    return _MARGINS_IN + min(float(_PLOT_WIDTH_IN * height / width), _TALLEST_PLOT_IN)


def _view(advice: Advice, course: Course, shown: tuple[int, int], figure: Figure) -> None:
    axes, pair = figure.subplots(), list(shown)
    across, up = course.arena.spans()[pair]
    from_above = 2 not in shown
    axes.set(xlim=across, ylim=up if from_above else up[::-1], aspect="equal")
    axes.set(xlabel=_LABELS[shown[0]], ylabel=_LABELS[shown[1]], axisbelow=True)
    axes.spines[:].set_visible(True)
    _obstacles(axes, course, pair, from_above)
    if advice.best:
        _path(axes, advice.best.path, course.vehicle_radius_m, pair)
    for name, place, marker in (("start", course.start, "o"), ("goal", course.goal, "*")):
        axes.plot(*np.array(place)[pair], marker, color="black", markersize=7, label=name)
    if advice.too_tight:
        places = np.array([spot.place for spot in advice.too_tight])[:, pair]
        axes.plot(*places.T, "X", color=_TIGHT, markersize=8, label="too tight")
    figure.legend(loc="outside upper center", ncols=6)


def _obstacles(axes: Axes, course: Course, pair: list[int], from_above: bool) -> None:
    solids, (ceiling, floor) = course.solids(), course.arena.z
    for index, obstacle in enumerate(course.obstacles):
        centre, rounding = solids.centres[index, pair], solids.roundings[index]
        half = (solids.half_sizes[index] + [rounding, rounding, 0])[pair]
        patch: Patch = Rectangle(tuple(centre - half), 2 * half[0], 2 * half[1])
        if from_above and isinstance(obstacle, Cylinder):
            patch = Circle(tuple(centre), rounding)
        passable = obstacle.z[0] > ceiling or obstacle.z[1] < floor
        patch.set(facecolor=(_OBSTACLE, 0.45 if from_above else 0.15), edgecolor=_OBSTACLE)
        patch.set(hatch="////" if passable and from_above else None, linewidth=0.6, zorder=1.5)
        axes.add_patch(patch)
        if from_above:
            box = {"boxstyle": "circle,pad=0.12", "facecolor": "white", "linewidth": 0}
            place = np.clip(centre, *course.arena.spans()[pair].T)
            axes.annotate(str(index + 1), tuple(place), ha="center", va="center", size=7, bbox=box)


def _path(axes: Axes, path: TimedPath, radius_m: float, pair: list[int]) -> None:
    # Ellipses are drawn so close together that their outline is smooth.
    dense = path.at(np.linspace(0, path.time_s[-1], 4 * len(path.time_s)))
    for grown_m, colour, label in ((radius_m, _VEHICLE, "vehicle"), (0.0, _BAND, "95 % band")):
        sizes = 2 * (dense.band[:, pair] + grown_m)
        ellipses = [
            Ellipse(c, *size) for c, size in zip(dense.position[:, pair], sizes, strict=True)
        ]
        axes.add_collection(PatchCollection(ellipses, facecolor=colour, linewidth=0))
        axes.fill([], [], color=colour, label=label)
    axes.plot(*path.position[:, pair].T, color=_PATH, linewidth=1.4, label="path")
    seconds = path.at(np.arange(1.0, path.time_s[-1]))
    axes.plot(*seconds.position[:, pair].T, ".", color=_PATH, markersize=5)


def _in_time(path: TimedPath, figure: Figure) -> None:
    speed, band = figure.subplots(2, sharex=True)
    speed.plot(path.time_s, path.speed)
    speed.set(ylabel="speed (m/s)", ylim=(0, None))
    band.plot(path.time_s, path.band, label=["x", "y", "z"])
    band.set(xlabel="time (s)", ylabel="band (± m)", ylim=(0, None))
    band.legend(ncols=3)
