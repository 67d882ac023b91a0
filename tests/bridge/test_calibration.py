"""Calibration, on the motion of a synthetic hand."""

from dataclasses import replace

import numpy as np
import pytest
from helpers.bridges import ALL_AXES, calibration_errors, hand_recording
from scipy.spatial.transform import Rotation

from pilotirl_gcs.bridge.calibration.fit import CalibrationError, calibrate
from pilotirl_gcs.bridge.calibration.recording import CalibrationReport
from pilotirl_gcs.config.bridge import Mocap
from pilotirl_gcs.ui.summaries.calibration import calibration_blocks

MOTIVE = ("x", "z", "-y")
POSES, IMU = hand_recording(0, MOTIVE, Rotation.identity(), 0.03)


def test_every_arrangement_of_the_axes_is_found_with_its_misalignment_and_delay():
    assert len(set(ALL_AXES)) == 24
    for seed in range(24):
        errors = calibration_errors(seed)
        assert errors["axes found"] == [True]
        assert errors["misalignment error (deg)"] < 2
        assert errors["delay error (ms)"] < 15


def moved(matrix):
    """The same motion, in a system whose frame is `matrix` times this one."""
    rotations = matrix @ Rotation.from_quat(POSES.rotation).as_matrix() @ matrix.T
    quaternions = Rotation.from_matrix(rotations).as_quat()
    return replace(POSES, position=POSES.position @ matrix.T, rotation=quaternions)


SLOPE = Rotation.from_euler("x", 10, degrees=True).as_matrix()
STILL = np.tile([0, 0, 0, 1.0], (len(POSES.time_s), 1))
FAULTS = {
    "left-handed": (moved(np.diag([1, 1, -1.0])), "frame is mirrored"),
    "positions mirrored": (replace(POSES, position=POSES.position * [-1, 1, 1]), "is mirrored"),
    "inverse rotation": (POSES.with_inverted_rotations(), "rotations are mirrored"),
    "millimetres": (replace(POSES, position=POSES.position * 1000), "stream metres"),
    "positions remapped": (replace(POSES, position=POSES.position[:, [1, 2, 0]]), "turned 1"),
    "sloping floor": (moved(SLOPE), r"gravity is 1[01]° away"),
    "another body": (hand_recording(1, MOTIVE, Rotation.identity(), 0)[0], "does not turn as"),
    "never turned": (replace(POSES, rotation=STILL), "not turned enough"),
    "never carried": (replace(POSES, position=POSES.position * [1, 0, 1]), "not carried enough"),
}


@pytest.mark.parametrize("fault", FAULTS)
def test_what_cannot_be_flown_on_is_refused(fault):
    poses, words = FAULTS[fault]
    with pytest.raises(CalibrationError, match=words):
        calibrate(poses, IMU)


def test_a_lab_that_has_chosen_its_north_is_told_how_to_keep_it():
    """Its body was defined with the nose to the east."""
    poses, imu = hand_recording(2, MOTIVE, Rotation.from_euler("z", 90, degrees=True), 0.03)
    configured = Mocap(system="optitrack", body=1, axes=MOTIVE)
    blocks = calibration_blocks(CalibrationReport(calibrate(poses, imu), 0.01), configured)
    lines = [block.text.strip() for block in blocks]
    assert lines[1] == "axes: [z, -x, -y]"
    assert lines[-2] == "axes: [x, z, -y]"
    assert float(lines[-1].split(", ")[-1].rstrip("]")) == pytest.approx(90, abs=1)
    assert float(lines[4].removeprefix("EKF2_EV_DELAY")) == pytest.approx(40, abs=3)
