"""A law and its loop, each against a route that shares no code with it."""

import math

import numpy as np
import pytest
from helpers.linear_pilots import gains
from helpers.support import discretised, solve_axis_cost
from scipy.interpolate import pade

from pilotirl_gcs import QuadcopterModel
from pilotirl_gcs.model.lqr import with_integrals
from pilotirl_gcs.model.plant import Plant
from pilotirl_gcs.model.quadcopter import Px4Loops
from pilotirl_gcs.model.state import AXIS_STATES, POSE
from pilotirl_gcs.pilot_model.cost import PAPER_Q, PAPER_R, Weights
from pilotirl_gcs.pilot_model.law import StateFeedback
from pilotirl_gcs.pilot_model.loop import Loop

MODEL = QuadcopterModel()
AIRCRAFT = Plant.of_aircraft(MODEL)
A, B = MODEL.matrices()
COST = solve_axis_cost(MODEL, PAPER_Q, PAPER_R)


def papers_law(axis, delay_s=0.0):
    weights = Weights(q=PAPER_Q[axis], r=PAPER_R[axis])
    return StateFeedback.optimal(AIRCRAFT.subsystems()[axis], [weights], delay_s)


@pytest.mark.parametrize("quick", [False, True])
def test_the_gain_of_a_cost_with_every_term_is_the_riccati_equations(quick):
    weights = [Weights(q=2 * r, q_velocity=0.3 * r, q_integral=0.5 * r, r=r) for r in PAPER_R]
    law = StateFeedback.optimal(AIRCRAFT.whole(), weights, quick=quick)
    assert pytest.approx(np.hstack(gains(AIRCRAFT, 2, 0.5, 0.3)), abs=1e-8) == law.K


def test_a_law_flies_as_its_frequency_response_says():
    (subsystem,), omega = Plant.of_matrices([[0, 1], [0, -1]], [[0], [1]]).subsystems(), math.pi
    law = StateFeedback.optimal(subsystem, [Weights(q=2, q_integral=3)], delay_s=0.1)
    controller, waves = law.controller(0.01), np.exp(1j * omega * 0.01 * np.arange(400))
    commands = np.array([controller(np.array([wave.real, 0]))[0] for wave in waves])
    measured = 2 * np.mean(commands[200:] * waves[200:].conj())
    assert -measured == pytest.approx(law.response(np.array([1j * omega]))[0, 0, 0], rel=1e-3)


def test_the_loop_gain_with_an_integral_agrees_with_the_state_space_form():
    weights = [Weights(q, q_integral=0.5) for q in (1, 2, 0, 4)]
    K = StateFeedback.optimal(AIRCRAFT.whole(), weights).K
    longer_A, longer_B = with_integrals(A, B, POSE)
    expected = np.diag(K @ np.linalg.solve(0.7j * np.eye(16) - longer_A, longer_B))
    for subsystem, own, L in zip(AIRCRAFT.subsystems(), weights, expected, strict=True):
        loop = Loop.of(StateFeedback.optimal(subsystem, [own]))
        assert loop.loop_gain(np.array([0.7j]))[0, 0] == pytest.approx(L)
    assert np.diag(K[:, 12:]) == pytest.approx(np.sqrt([0.5] * 4))


def test_the_loops_figures_are_the_textbook_ones():
    def loop(gain):
        integrator = Plant.of_matrices([[0]], [[1]]).whole()
        return Loop.of(StateFeedback(integrator, 0.2, np.array([[gain, 0]])))

    (figures,) = loop(3.0).figures()
    assert figures.crossover_hz == pytest.approx(3 / math.tau, rel=1e-4)
    assert figures.phase_margin_deg == pytest.approx(90 - math.degrees(3 * 0.2), rel=1e-4)
    # The limit is π / (2 delay).
    assert [loop(gain).is_stable() for gain in (7.7, 8.0, -1.0)] == [True, False, False]


def rightmost_pole(law):
    """Of the closed loop, with the delays as a Padé approximant."""
    aircraft, K = law.subsystem.aircraft, law.K[0]
    seen = np.polymul([K[1], K[0], K[-1]], aircraft.velocity)
    if aircraft.tilt is not None:
        seen = np.polyadd(seen, np.polymul([K[3], K[2], 0, 0], aircraft.tilt))
    taylor = [(-1) ** k / math.factorial(k) for k in range(13)]
    powers = (law.delay_s + aircraft.delay_s) ** np.arange(6, -1, -1)
    lead, lag = (each.coeffs * powers for each in pade(taylor, 6))
    plant = np.polymul(aircraft.denominator, [1, 0, 0])
    characteristic = np.polyadd(np.polymul(plant, lag), np.polymul(seen, lead))
    return np.roots(np.trim_zeros(characteristic, "b")).real.max()


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("model", [MODEL, QuadcopterModel(px4=Px4Loops())], ids=["paper", "px4"])
def test_stability_agrees_with_the_closed_loops_poles(model):
    rng, subsystems, verdicts = np.random.default_rng(0), Plant.of_aircraft(model).subsystems(), []
    for draw in range(120):
        q, q_integral, delay_s = 10 ** rng.uniform([-2, -2, -2], [4, 2, 0.3])
        weights = Weights(q, q_integral=q_integral * rng.integers(2))
        law = StateFeedback.optimal(subsystems[draw % 4], [weights], delay_s, quick=True)
        verdicts.append(Loop.of(law).is_stable())
        assert verdicts[-1] == (rightmost_pole(law) < 0), (draw, weights, delay_s)
    assert 30 < sum(verdicts) < 90


def grows(axis, gain_factor, delay_s, step_s=0.002):
    step, states = discretised(A, B, step_s), [np.eye(12)[AXIS_STATES[axis][0]]]
    for tick in range(round((5 + 40 * delay_s) / step_s)):
        seen = states[max(tick - round(delay_s / step_s), 0)]
        command = -gain_factor * COST.K @ seen * np.eye(4)[axis]
        states.append(step @ np.r_[states[-1], command])
    first, second = np.array_split(np.abs(states).max(axis=1), 4)[2:]
    return second.max() > first.max()


@pytest.mark.parametrize("axis", [1, 3])
def test_margins_are_where_a_simulation_turns_unstable(axis):
    margins = Loop.of(papers_law(axis, 0.05)).margins()
    for share, unstable in ((0.93, False), (1.07, True)):
        assert grows(axis, share * margins.gain_margin, 0.05) == unstable
        assert grows(axis, 1, 0.05 + share * margins.delay_margin_s) == unstable


def test_the_papers_yaw_gain_is_unstable_on_a_slow_yaw_loop():
    slow = QuadcopterModel(kd3=0.0069, delay_yaw_s=0.2)
    assert not Loop(papers_law(3), Plant.of_aircraft(slow).subsystems()[3]).margins().stable
