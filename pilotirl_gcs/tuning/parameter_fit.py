"""Least squares on free-run error, with an interval for each parameter."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, TypeVar

import numpy as np
from scipy.optimize import least_squares
from scipy.special import stdtrit

from ..arrays import Array, Indices
from ..model.px4_loops import Px4Loops
from ..model.quadcopter import QuadcopterModel
from .free_run import Segment, exercising

Model = TypeVar("Model", QuadcopterModel, Px4Loops)

# Velocity is what a pilot steers by. Tilt and its rate keep the attitude gains physical.
_OUTPUT_WEIGHTS = np.array([1.0, 0.5, 0.25])
# Neighbouring errors are nearly equal, so fitting every other one loses nothing.
_STRIDE = 2
_BLOCKS = 20
_WIDEST_SHARE = 0.35
# A linear fit to a nonlinear vehicle has a bias of about this size, which no spread shows.
_BIAS_SHARE = 0.02


@dataclass(frozen=True)
class Parameter:
    name: str
    low: float
    high: float
    guess: float
    """A start that suits a typical PX4 quadcopter, tried beside the present value."""
    resolution: float = 0.0
    """For one that may be zero: an interval this narrow determines it all the same."""


@dataclass(frozen=True)
class Group:
    """Axes that share parameters, and so are fitted together."""

    axes: tuple[int, ...]
    parameters: Mapping[Parameter, tuple[int, ...]]
    """Each parameter, and the axes that it acts on."""


def fit_group(
    model: Model, group: Group, segments: list[Segment]
) -> tuple[Model, dict[str, float | None]]:
    """The fitted model, and each parameter's 95 % half-width: None if it kept its value.

    The least determined parameter is put back, and the rest refitted, until all are determined.
    """
    errors = _Errors({a: chosen for a in group.axes if (chosen := exercising(segments, a))})
    free = [p for p, axes in group.parameters.items() if set(axes) & set(errors.axes)]
    half_widths: dict[str, float | None] = {p.name: None for p in group.parameters}
    if not free:
        return model, half_widths
    present = {p.name: float(np.clip(getattr(model, p.name), p.low, p.high)) for p in free}
    start = min(
        (present, {p.name: p.guess for p in free}),
        key=lambda values: np.square(errors(_changed(model, values))).sum(),
    )
    while free:
        start, widths = _solve(model, free, start, errors)
        allowed = [max(_WIDEST_SHARE * abs(start[p.name]), p.resolution) for p in free]
        vagueness = widths / allowed
        if vagueness.max() <= 1:
            half_widths |= dict(zip(start, widths.tolist(), strict=True))
            return _changed(model, start), half_widths
        free.pop(int(vagueness.argmax()))
    return model, half_widths


def _changed(model: Model, values: dict[str, Any]) -> Model:
    return replace(model, **values)


class _Errors:
    """Weighted free-run errors. An axis that a step leaves unchanged is not run again."""

    def __init__(self, segments: dict[int, list[Segment]]) -> None:
        self.axes = segments
        self._measured = {a: np.hstack([s.measured(a) for s in segments[a]]) for a in segments}
        self._weights = {
            axis: _OUTPUT_WEIGHTS[: len(rows), None] / (rows.std(axis=1, keepdims=True) + 1e-6)
            for axis, rows in self._measured.items()
        }
        self._recent: dict[str, Array] = {}

    def __call__(self, model: QuadcopterModel | Px4Loops) -> Array:
        return np.concatenate([self._of_axis(model, axis) for axis in self.axes])

    def blocks(self) -> Indices:
        """Which stretch of time each error falls in."""
        labels = [
            np.tile(np.linspace(0, _BLOCKS, rows[0, ::_STRIDE].size, endpoint=False), len(rows))
            for rows in self._measured.values()
        ]
        return np.concatenate(labels).astype(np.int64)

    def _of_axis(self, model: QuadcopterModel | Px4Loops, axis: int) -> Array:
        response = model.response(axis)
        key = repr((axis, *response.denominator, *response.velocity, response.delay_s))
        if key not in self._recent:
            if len(self._recent) > 16:
                self._recent.clear()
            simulated = np.hstack([s.simulated(axis, response) for s in self.axes[axis]])
            error = (simulated - self._measured[axis])[:, ::_STRIDE] * self._weights[axis]
            self._recent[key] = error.ravel()
        return self._recent[key]


def _solve(
    model: Model, free: list[Parameter], start: dict[str, float], errors: _Errors
) -> tuple[dict[str, float], Array]:
    names = [p.name for p in free]
    scale = np.array([abs(p.guess) for p in free])

    def named(scaled: Array) -> dict[str, float]:
        return dict(zip(names, (scaled * scale).tolist(), strict=True))

    def residual(scaled: Array) -> Array:
        return errors(_changed(model, named(scaled)))

    bounds = np.array([[p.low, p.high] for p in free]).T / scale
    first = np.clip([start[name] for name in names] / scale, bounds[0] + 1e-2, bounds[1] - 1e-2)
    solution = least_squares(residual, first, bounds=bounds, ftol=1e-5, xtol=1e-5, max_nfev=60)

    # Free-run errors are far from independent, but those of separate stretches of time nearly
    # are. So the spread comes from how much the stretches disagree (a sandwich estimate).
    J, blocks = solution.jac, errors.blocks()
    scores = np.array([np.bincount(blocks, column * solution.fun, _BLOCKS) for column in J.T])
    curvature = J.T @ J
    curvature += 1e-12 * np.trace(curvature) * np.eye(len(free)) + np.finfo(float).tiny
    influence = np.linalg.solve(curvature, scores - scores.mean(axis=1, keepdims=True))
    robust = np.square(influence).sum(axis=1) * _BLOCKS / (_BLOCKS - 1)
    # A parameter with no effect has no score either. The textbook variance catches that.
    textbook = np.diag(np.linalg.inv(curvature)) * np.mean(solution.fun**2)
    spread = stdtrit(_BLOCKS - 1, 0.975) * np.sqrt(np.maximum(robust, textbook))
    widths = np.hypot(spread, _BIAS_SHARE * solution.x) * scale
    return named(solution.x), np.nan_to_num(widths, nan=math.inf)
