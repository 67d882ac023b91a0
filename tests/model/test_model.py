import numpy as np
import pytest
from helpers.support import solve_axis_cost
from hypothesis import given
from hypothesis import strategies as st
from scipy.spatial.transform import Rotation

from pilotirl_gcs import InputError, QuadcopterModel, solve_lqr
from pilotirl_gcs.model.lqr import is_detectable, is_stabilizable
from pilotirl_gcs.model.state import AXIS_STATES, Pose, euler_rates, ned_state, task_state
from pilotirl_gcs.pilot_model.cost import PAPER_Q, PAPER_R

MODEL = QuadcopterModel()
A, B = MODEL.matrices()
COST = solve_axis_cost(MODEL, PAPER_Q, PAPER_R)


def test_gain_matches_the_check_values():
    expected = np.zeros((4, 12))
    expected[0, [0, 3, 7, 10]] = 1.00000, 0.23995, -0.26779, -0.01703
    expected[1, [1, 4, 6, 9]] = 1.40912, 0.33660, 0.36943, 0.01875
    expected[2, [2, 5]] = 0.44410, 0.13775
    expected[3, [8, 11]] = 8.28890, 0.16088
    np.testing.assert_allclose(COST.K, expected, atol=5e-6)


def test_solution_satisfies_the_riccati_equation():
    S = COST.S
    left = A.T @ S + S @ A - S @ B @ np.linalg.inv(COST.R) @ B.T @ S + COST.Q
    np.testing.assert_allclose(left, 0, atol=1e-9)
    assert np.linalg.eigvals(A - B @ COST.K).real.max() < 0


def test_pbh_tests_notice_a_lost_input_and_a_lost_weight():
    assert is_stabilizable(A, B)
    assert is_detectable(A, COST.Q)
    assert not is_stabilizable(A, B[:, :3])
    with pytest.raises(InputError, match="undetectable"):
        solve_lqr(A, B, np.diag([1.0, 1, 1] + [0] * 9), np.eye(4))


@pytest.mark.parametrize("axis", range(4))
def test_transfer_functions_agree_with_the_matrices(axis):
    s = 0.3 + 2j
    from_matrices = np.linalg.solve(s * np.eye(12) - A, B[:, axis])[AXIS_STATES[axis][1:]]
    np.testing.assert_allclose(MODEL.response(axis).outputs(np.array([s]))[:, 0], from_matrices)


def test_euler_rates_match_a_rotated_body():
    angles, body_rates = np.array([2.0, -0.4, 0.3]), np.array([0.5, -0.2, 0.9])
    later = Rotation.from_euler("ZYX", angles) * Rotation.from_rotvec(body_rates * 1e-7)
    expected = (later.as_euler("ZYX") - angles)[::-1] / 1e-7
    np.testing.assert_allclose(euler_rates(0.3, -0.4, *body_rates), expected, atol=1e-5)


def test_errors_are_taken_along_the_targets_heading_and_yaw_wraps():
    state = np.zeros(12)
    state[[0, 4, 8]] = 1, 2, -3.1
    assert task_state(state, Pose(0, 0, 0, 3.1), 0)[8] == pytest.approx(2 * np.pi - 6.2)
    facing_east = task_state(state, Pose(0, 0, 0, np.pi / 2), np.pi / 2)
    np.testing.assert_allclose(facing_east[[0, 1, 3, 4]], [0, -1, 2, 0], atol=1e-12)


@given(st.lists(st.floats(-3, 3), min_size=16, max_size=16))
def test_ned_state_undoes_task_state(values):
    state, target = np.array(values[:12]), Pose(*values[12:])
    again = ned_state(task_state(state, target, target.yaw), target, target.yaw)
    np.testing.assert_allclose(again, state, atol=1e-12)
