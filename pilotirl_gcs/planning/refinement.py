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
from .path import BAND_SIGMAS, LONGEST_PATH_S, PATH_STEP_S, TimedPath
from .pilot import Envelope, LearnedPilot
from .risk import Exposure
from .routes import Route, Traveller
from .straying import Scatter, Straying, spread_along
from .trajectory import Planes, Program, Solution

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
# An unsafe way is given up when so many rounds fail to bring the risk down to this share.
_PATIENCE = 4
_PROGRESS = 0.7
# A way is also given up if it would not be the cheapest after so many more rounds like its last.
_ROUNDS_OF_SAVING = 8
# The rounds end when one saves less than this share of the cost.
_SETTLED = 1e-3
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
        self._envelope = _usable(envelope, self._straying)
        waiting_s = _WAIT_S + max(axis.delay_s for axis in pilot.axes)
        self._waiting_rows = math.ceil(waiting_s / PATH_STEP_S)
        self._sigmas = float(-ndtri(course.risk / _CHANCES_IN_A_PASS))
        responses = [pilot.model.response(axis) for axis in range(3)]
        speed_per_command = np.array([r.velocity[-1] / r.denominator[-1] for r in responses])
        commands = [self._envelope.command_xy_m_s] * 2 + [self._envelope.command_z_m_s]
        position_gains = np.diag(self._motion.K @ self._motion.position.T)
        self.traveller = Traveller(
            q=position_gains**2,
            top_speed=speed_per_command * commands,
            std=self._straying.hovering.position,
            sigmas=self._sigmas,
        )
        self._settling_s = _SETTLING_TIME_CONSTANTS / (position_gains * speed_per_command).min()

    def refine(self, route: Route, cost_to_beat: float) -> Candidate:
        """The cheapest safe path that was found, or else the least unsafe."""
        position, velocity = self._first_guess(route)
        start = self._course.start - self._goal
        program = Program(self._motion, start, len(position), self._envelope)
        scatter, sigmas, risk = self._straying.hovering, self._sigmas, self._course.risk
        tried: list[Candidate] = []
        while not _is_finished(tried, risk, cost_to_beat):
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
        """For each knot and solid: one that faces the vehicle, and one that faces its way to stop.

        That way is a cone, since the stopping point strays more than the vehicle. It is behind its
        plane if both its ends are.
        """
        solids, hovering = self._solids, self._straying.hovering
        stopping_s, here = np.array(self._envelope.stopping_s), np.zeros(3)
        facing = solids.normals(position)
        margin = self._margins(facing, scatter.position, hovering.position, sigmas)
        widening = self._margins(facing, scatter.stop, hovering.stop, self._sigmas) - margin
        distance, aside = solids.along(position, position + velocity * stopping_s, widening)
        # A line through a solid does not show on which side of it to pass.
        aside = np.where(distance[..., None] > 0, aside, facing)

        def planes(normal: Array, ahead_s: Array, margins: Array, for_stopping: bool) -> Planes:
            bound = solids.reach(normal) + self._course.vehicle_radius_m + margins
            return Planes(
                np.indices(bound.shape)[0].ravel(),
                normal.reshape(-1, 3),
                np.tile(ahead_s, (bound.size, 1)),
                (bound - normal @ self._goal).ravel(),
                np.full(bound.size, for_stopping),
            )

        return Planes.joined(
            planes(facing, here, margin, for_stopping=False),
            planes(aside, here, margin, for_stopping=True),
            planes(aside, stopping_s, margin + widening, for_stopping=True),
        )

    def _margins(self, normals: Array, stds: Array, stds_at_goal: Array, sigmas: float) -> Array:
        """Room that the goal itself lacks is not asked for, or the path could never end."""
        room_at_goal = self._solids.distances(self._goal) - self._course.vehicle_radius_m
        wanted_at_goal = sigmas * spread_along(self._solids.normals(self._goal), stds_at_goal)
        lacking = np.maximum(wanted_at_goal - room_at_goal, 0)
        wanted = sigmas * spread_along(normals, stds[..., None, :])
        return np.asarray(np.maximum(wanted - lacking, 0))

    def _judged(self, solution: Solution) -> Candidate:
        motion = self._motion
        states = list(motion.between_knots(solution.states, solution.w))
        while np.linalg.norm(motion.position @ states[-1]) > _ARRIVED_M:
            _check_duration(len(states) * PATH_STEP_S)
            states.append(motion.steps[1].state @ states[-1])
        errors = np.pad(states @ motion.position.T, ((self._waiting_rows, 0), (0, 0)), "edge")
        position = errors + self._goal
        scatter = self._straying.scatter(position)
        time_s = np.round((np.arange(len(position)) - self._waiting_rows) * PATH_STEP_S, 6)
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


def _usable(envelope: Envelope, straying: Straying) -> Envelope:
    def less_corrections(limit: float, axis: int) -> float:
        commands = limit * np.linspace(_LEAST_COMMAND_SHARE, 1, 500)
        fits = commands + _COMMAND_SIGMAS * straying.command_std(axis, commands) <= limit
        return float(commands[fits].max(initial=commands[0]))

    xy = min(less_corrections(envelope.command_xy_m_s, axis) for axis in (0, 1))
    z = less_corrections(envelope.command_z_m_s, 2)
    shrink = min(_MOTION_SHARE * envelope.speed_m_s / math.hypot(xy, z), 1)
    tilt_rad = _MOTION_SHARE * envelope.tilt_rad
    return replace(
        envelope, command_xy_m_s=shrink * xy, command_z_m_s=shrink * z, tilt_rad=tilt_rad
    )


def _is_finished(tried: list[Candidate], risk: float, cost_to_beat: float) -> bool:
    if not 1 < len(tried) < _MOST_ROUNDS:
        return len(tried) > 1
    before, last = tried[-2:]
    saved = before.cost - last.cost
    if last.cost - _ROUNDS_OF_SAVING * max(saved, 0) > cost_to_beat:
        return True
    if last.risk <= risk:
        return abs(saved) <= _SETTLED * last.cost
    recent = [candidate.risk for candidate in tried[-_PATIENCE:]]
    return len(recent) == _PATIENCE and min(recent) > max(risk, _PROGRESS * recent[0])


def _check_duration(duration_s: float) -> None:
    if duration_s > LONGEST_PATH_S:
        raise InputError(
            f"this pilot would take over {LONGEST_PATH_S:g} s to reach the goal, which is the "
            "longest path that is planned. Shorten the course"
        )
