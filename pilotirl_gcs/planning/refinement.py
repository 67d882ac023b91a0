"""From a rough route to the cheapest path that goes the same way round.

Keeping out of a solid is not a convex demand, but keeping behind a plane that touches it is. So
planes are laid between each solid and the path so far, the cheapest path behind them is found, and
the two steps repeat. Every path on the way is judged as it is, and the cheapest safe one is kept.
"""

import math
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import ndtri

from ..arrays import Array
from ..errors import InputError
from .course import Course
from .motion import KNOT_STEP_S, ROWS_PER_KNOT, Motion
from .path import BAND_SIGMAS, PATH_STEP_S, TimedPath
from .pilot import Envelope, LearnedPilot
from .risk import Exposure
from .routes import Route, Traveller
from .straying import Scatter, Straying, spread_along
from .trajectory import Planes, Program, Solution

LONGEST_PATH_S = 180.0
# The pilot holds the start for this long, besides their delay, before the vehicle sets off.
_WAIT_S = 2.0
_ARRIVED_M = 0.02
_SETTLING_TIME_CONSTANTS = 3.0
# A path leaves this many standard deviations of command for the pilot's own corrections, but
# always keeps a share of the limit. It uses a share of the speed and tilt that end a flight.
_COMMAND_SIGMAS = 2.0
_LEAST_COMMAND_SHARE = 0.5
_MOTION_SHARE = 0.75
# A close pass gives about this many chances to touch. That sets the first clearance to try.
_CHANCES_IN_A_PASS = 4
# A route turns its corners at once, so the first guess flies it at this share of its speed.
_FIRST_PACE = 0.85
_MOST_ROUNDS = 25
_MOST_UNSAFE_ROUNDS = 6
# The rounds end when one saves less than this share of the cost.
_SETTLED = 2e-3
# Clearances are widened to aim a little under the risk, since the path changes with them.
_AIM = 0.8


@dataclass(frozen=True)
class Candidate:
    path: TimedPath
    cost: float
    scatter: Scatter
    exposure: Exposure
    risk: float


class Refiner:
    def __init__(self, pilot: LearnedPilot, course: Course, envelope: Envelope) -> None:
        self._course, self._solids, self._goal = course, course.solids(), np.array(course.goal)
        self._motion, self._straying = Motion(pilot), Straying(pilot, course.gust_m_s, envelope)
        self._envelope = _usable(envelope, self._straying.command_std)
        self._waiting_rows = math.ceil((_WAIT_S + pilot.delay_s) / PATH_STEP_S)
        self._sigmas = float(-ndtri(course.risk / _CHANCES_IN_A_PASS))
        responses = [pilot.model.response(axis) for axis in range(3)]
        speed_per_command = np.array([r.velocity[-1] / r.denominator[-1] for r in responses])
        commands = [self._envelope.command_xy_m_s] * 2 + [self._envelope.command_z_m_s]
        position_gains = np.diag(self._motion.K @ self._motion.position.T)
        self.traveller = Traveller(
            q=position_gains**2,
            top_speed=np.minimum(speed_per_command * commands, self._envelope.speed_m_s),
            std=self._straying.hovering.position,
            sigmas=self._sigmas,
        )
        self._settling_s = _SETTLING_TIME_CONSTANTS / (position_gains * speed_per_command).min()

    def refine(self, route: Route) -> Candidate:
        """The cheapest safe path that was found, or else the least unsafe."""
        position, velocity = self._first_guess(route)
        start = self._course.start - self._goal
        program = Program(self._motion, start, len(position), self._envelope)
        scatter, sigmas, risk = self._straying.hovering, self._sigmas, self._course.risk
        tried: list[Candidate] = []
        while not _is_finished(tried, risk):
            planes = self._planes(position, velocity, scatter, sigmas)
            solution = program.solve(planes, position - self._goal, velocity)
            position = solution.states @ self._motion.position.T + self._goal
            velocity = solution.states @ self._motion.velocity.T
            candidate = self._judged(solution)
            scatter = self._at_knots(candidate.scatter, len(position))
            # Where the path could not keep its clearance, asking for more would not help.
            if candidate.risk > risk and tried:
                kept = min(sigmas, candidate.exposure.sigmas.min())
                sigmas = max(sigmas, kept + candidate.exposure.sigmas_lacking(_AIM * risk))
            tried.append(candidate)
        if safe := [candidate for candidate in tried if candidate.risk <= risk]:
            return min(safe, key=lambda candidate: candidate.cost)
        return min(tried, key=lambda candidate: candidate.exposure.sigmas_lacking(risk))

    def stop_risk(self, candidate: Candidate) -> float:
        """The chance that the point at which the vehicle would stop comes up against a solid."""
        path, scatter = candidate.path, candidate.scatter
        stop = path.position + path.velocity * self._envelope.stopping_s
        return self._exposure(stop, scatter.stop, scatter.stop_velocity).chance()

    def _first_guess(self, route: Route) -> tuple[Array, Array]:
        """Position and velocity at each knot."""
        duration_s = route.time_s[-1] / _FIRST_PACE + self._settling_s
        _check_duration(duration_s)
        time_s = _FIRST_PACE * np.arange(0, duration_s + 2 * KNOT_STEP_S, KNOT_STEP_S)
        position = np.column_stack([np.interp(time_s, route.time_s, c) for c in route.corners.T])
        return position, np.diff(position, axis=0, append=position[-1:]) / KNOT_STEP_S

    def _planes(self, position: Array, velocity: Array, scatter: Scatter, sigmas: float) -> Planes:
        """One for each knot and solid, facing the line from the vehicle to where it would stop."""
        solids, radius = self._solids, self._course.vehicle_radius_m
        distance, normal = solids.along(position, position + velocity * self._envelope.stopping_s)
        normal = np.where(distance[..., None] > radius, normal, solids.normals(position))
        surface = solids.reach(normal) + radius - normal @ self._goal
        hovering = self._straying.hovering
        at_goal, from_goal = solids.distances(self._goal) - radius, solids.normals(self._goal)

        def bound(stds: Array, stds_at_goal: Array, wanted: float) -> Array:
            # Room that the goal itself lacks is not asked for, or the path could never end.
            lacking = np.maximum(wanted * spread_along(from_goal, stds_at_goal) - at_goal, 0)
            margin = wanted * spread_along(normal, stds[..., None, :]) - lacking
            return np.asarray(surface + np.maximum(margin, 0))

        least = bound(scatter.position, hovering.position, sigmas)
        least_stop = bound(scatter.stop, hovering.stop, self._sigmas)
        knot = np.indices(surface.shape)[0]
        return Planes(knot.ravel(), normal.reshape(-1, 3), least.ravel(), least_stop.ravel())

    def _judged(self, solution: Solution) -> Candidate:
        motion = self._motion
        states = list(motion.between_knots(solution.states, solution.w))
        while np.linalg.norm(motion.position @ states[-1]) > _ARRIVED_M:
            _check_duration(len(states) * PATH_STEP_S)
            states.append(motion.steps[1].state @ states[-1])
        errors = np.pad(states @ motion.position.T, ((self._waiting_rows, 0), (0, 0)), "edge")
        position = errors + self._goal
        scatter = self._straying.scatter(position)
        time_s = (np.arange(len(position)) - self._waiting_rows) * PATH_STEP_S
        path = TimedPath(
            time_s, position, self._straying.marker(position), BAND_SIGMAS * scatter.position
        )
        away = np.flatnonzero(np.linalg.norm(errors, axis=1) > _ARRIVED_M)
        rows = max(away.max(initial=0), self._waiting_rows) + 2
        path = TimedPath(*(part[:rows] for part in vars(path).values()))
        scatter = Scatter(*(part[:rows] for part in vars(scatter).values()))
        exposure = self._exposure(path.position, scatter.position, scatter.velocity)
        return Candidate(path, solution.cost, scatter, exposure, exposure.chance())

    def _exposure(self, points: Array, stds: Array, velocity_stds: Array) -> Exposure:
        normals = self._solids.normals(points)
        return Exposure(
            self._solids.distances(points) - self._course.vehicle_radius_m,
            spread_along(normals, stds[:, None]),
            spread_along(normals, velocity_stds[:, None]),
        )

    def _at_knots(self, scatter: Scatter, knots: int) -> Scatter:
        rows = self._waiting_rows + ROWS_PER_KNOT * np.arange(knots)
        return Scatter(*(part.take(rows, axis=0, mode="clip") for part in vars(scatter).values()))


def _usable(envelope: Envelope, command_std: Array) -> Envelope:
    def less_corrections(limit: float, std: float) -> float:
        return max(limit - _COMMAND_SIGMAS * std, _LEAST_COMMAND_SHARE * limit)

    return replace(
        envelope,
        command_xy_m_s=less_corrections(envelope.command_xy_m_s, command_std[:2].max()),
        command_z_m_s=less_corrections(envelope.command_z_m_s, command_std[2]),
        speed_m_s=_MOTION_SHARE * envelope.speed_m_s,
        tilt_rad=_MOTION_SHARE * envelope.tilt_rad,
    )


def _is_finished(tried: list[Candidate], risk: float) -> bool:
    if len(tried) < 2:
        return False
    before, last = tried[-2:]
    if last.risk <= risk and abs(before.cost - last.cost) <= _SETTLED * last.cost:
        return True
    any_safe = any(candidate.risk <= risk for candidate in tried)
    return len(tried) >= (_MOST_ROUNDS if any_safe else _MOST_UNSAFE_ROUNDS)


def _check_duration(duration_s: float) -> None:
    if duration_s > LONGEST_PATH_S:
        raise InputError(
            f"this pilot would take over {LONGEST_PATH_S:g} s to reach the goal, which is the "
            "longest path that is planned. Shorten the course"
        )
