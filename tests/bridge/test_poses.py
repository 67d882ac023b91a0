"""Which poses are let through, in what frame, and the checks against the vehicle's estimate."""

import math

import numpy as np
import pytest
from helpers.bridges import ALL_AXES, as_the_system_sees
from scipy.spatial.transform import Rotation

from pilotirl_gcs import InputError
from pilotirl_gcs.bridge.frames import Frames
from pilotirl_gcs.bridge.gate import Gate
from pilotirl_gcs.bridge.mocap.source import Sighting
from pilotirl_gcs.bridge.tilt_test import TiltTest
from pilotirl_gcs.config.bridge import Mocap
from pilotirl_gcs.config.loading import parse_config
from pilotirl_gcs.flight.safety.mocap_guard import MocapWatch, mocap_checks
from pilotirl_gcs.link.bridge_report import BridgeReport, TiltVerdict, Tracking
from pilotirl_gcs.link.dialect import mav
from pilotirl_gcs.link.framing import Encoder, FrameSplitter
from pilotirl_gcs.link.telemetry import Telemetry, TelemetryReader

GOOD, JUMPED = Tracking.GOOD, Tracking.JUMPED
MOCAP = {"system": "optitrack", "body": "RaceQuad", "axes": ["x", "z", "-y"]}
BRIDGE = {"vehicle": "udpin:127.0.0.1:14550", "mocap": MOCAP}


def frames(axes, misalignment_deg=(0, 0, 0)):
    return Frames(Mocap(system="vrpn", body=1, axes=axes, misalignment_deg=misalignment_deg))


def test_motives_up_becomes_negative_down_and_its_left_turn_a_negative_yaw():
    quarter_about_up = (0, math.sqrt(0.5), 0, math.sqrt(0.5))
    position, angles = frames(("x", "z", "-y")).to_vehicle((1, 2, 3), quarter_about_up)
    assert position == (1, 3, -2)
    assert angles == pytest.approx((0, 0, -math.pi / 2))


def test_every_frame_agrees_with_scipys_matrices():
    rng = np.random.default_rng(0)
    for axes in ALL_AXES:
        pose, askew_deg = rng.uniform(-1.4, 1.4, (1, 6)), rng.uniform(-80, 80, 3)
        askew = Rotation.from_euler("xyz", askew_deg, degrees=True)
        positions, rotations = as_the_system_sees(pose, axes, askew)
        found = frames(axes, askew_deg).to_vehicle(positions[0], rotations.as_quat()[0])
        assert np.concatenate(found) == pytest.approx(pose[0])


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"mocap": MOCAP | {"axes": ["x", "z", "y"]}}, "mirror image"),
        ({"mocap": MOCAP | {"axes": ["x", "-x", "y"]}}, "each of x, y and z once"),
        ({"mocap": MOCAP | {"server": "udp://motive"}}, "HOST or HOST:PORT"),
        ({"mocap": {"system": "vicon"}}, "body is needed"),
        ({"mocap": {"body": "RaceQuad"}}, "system is needed"),
        ({"vehicle": None}, "vehicle is needed"),
        ({"vehicle": "sim"}, "sim --mocap"),
        ({"share": ["udpout:localhost:14550"]}, "go round for ever"),
        ({"share": ["14551"]}, "is not a link"),
    ],
)
def test_a_bad_section_is_explained(change, words):
    with pytest.raises(InputError, match=words):
        parse_config({"bridge": BRIDGE | change})


def sighting(tick, shift_m=0.0, flip_rad=0.0, **fields):
    """At 100 Hz, of a body that moves at 2 m/s and turns at 3 rad/s."""
    time_s = tick / 100
    half = (3 * time_s + flip_rad) / 2
    pose = {
        "position": (2 * time_s, shift_m, 1),
        "rotation": (0, 0, math.sin(half), math.cos(half)),
    }
    return Sighting(time_s, **(pose | {"is_tracked": True} | fields))


def judged(gate, ticks, armed=True, **fields):
    return [gate.judge(sighting(tick, **fields), armed) for tick in ticks]


@pytest.fixture
def gate():
    gate = Gate()
    assert set(judged(gate, range(10))) == {GOOD}
    return gate


@pytest.mark.parametrize(
    ("fields", "verdict"),
    [
        ({"is_tracked": False}, Tracking.HIDDEN),
        ({"position": (math.nan,) * 3}, Tracking.HIDDEN),
        ({"position": (0, 0, 0), "is_tracked": None}, Tracking.HIDDEN),
        ({"rotation": (0, 0, 0, 0)}, Tracking.HIDDEN),
        ({"position": sighting(9).position, "rotation": sighting(9).rotation}, Tracking.FROZEN),
        ({"exposed_s": -1.0}, Tracking.LATE),
    ],
)
def test_a_hidden_or_stale_pose_is_withheld_and_the_track_then_resumes(gate, fields, verdict):
    assert set(judged(gate, range(10, 30), **fields)) == {verdict}
    assert (judged(gate, [30]), gate.resets) == ([GOOD], 0)


def test_with_no_flag_a_pose_that_never_changes_is_never_let_through():
    gate, still = Gate(), {"position": (1, 1, 1), "rotation": (0, 0, 0, 1), "is_tracked": None}
    assert set(judged(gate, range(5), **still)) == {Tracking.FROZEN}


@pytest.mark.parametrize("jump", [{"flip_rad": math.pi}, {"flip_rad": 1.2}, {"shift_m": 1.0}])
def test_in_flight_a_flip_or_a_far_jump_is_withheld_until_it_is_undone(gate, jump):
    assert set(judged(gate, range(12, 300), **jump)) == {JUMPED}
    assert (set(judged(gate, range(300, 310))), gate.resets) == ({GOOD}, 0)


@pytest.mark.parametrize(("jump", "armed"), [({"flip_rad": 3.0}, False), ({"shift_m": 0.3}, True)])
def test_any_other_jump_that_lasts_is_let_through_as_a_reset(gate, jump, armed):
    verdicts = judged(gate, range(10, 50), armed, **jump)
    assert (set(verdicts[:24]), set(verdicts[26:]), gate.resets) == ({JUMPED}, {GOOD}, 1)


def test_after_a_long_gap_the_track_begins_anew(gate):
    assert (judged(gate, [100], shift_m=2), gate.resets) == ([GOOD], 1)


def tilt_verdict(true_axes, axes, heading, body_yaw_deg=0, tilts=((0, 0.35), (0.35, 0))):
    test, askew = TiltTest(), Rotation.from_euler("z", body_yaw_deg, degrees=True)
    for second, tilt in enumerate(tilts):
        pose = np.array([[0, 0, -1, *tilt, heading]])
        positions, rotations = as_the_system_sees(pose, true_axes, askew)
        _, angles = frames(axes).to_vehicle(positions[0], rotations.as_quat()[0])
        for time_s in (second, second + 0.5):
            test.compare(time_s, angles, (*tilt, 0), 0.0)
    return test.verdict(is_required=True)


@pytest.mark.parametrize("heading", [0, 0.8, math.pi / 2, math.pi])
def test_two_tilts_fail_every_wrong_frame_and_pass_the_right_one(heading):
    right = ("x", "z", "-y")
    for axes in ALL_AXES:
        expected = TiltVerdict.PASSED if axes == right else TiltVerdict.FAILED
        assert tilt_verdict(right, axes, heading) == expected
    assert tilt_verdict(right, right, heading, body_yaw_deg=90) == TiltVerdict.FAILED
    assert tilt_verdict(right, right, heading, tilts=[(0, 0), (0, 0.35)]) == TiltVerdict.REQUIRED


def report(**fields):
    seen = {"tracking": GOOD, "tilt_test": TiltVerdict.PASSED, "pose_at_s": 0.0}
    return BridgeReport(**(seen | {"position": (0, 0, 0), "angles": (0, 0, 0)} | fields))


def levels(report, **keys):
    checks = mocap_checks(Telemetry(bridge=report), 0.1, parse_config(keys))
    return [check.level for check in checks]


def test_preflights_rows():
    assert levels(BridgeReport()) == []
    assert levels(BridgeReport(), bridge=BRIDGE) == []
    assert levels(BridgeReport(), bridge=BRIDGE, link="udpin:127.0.0.1:14540") == ["warn"]
    assert levels(report()) == ["pass", "pass"]
    assert levels(report(vehicles=2)) == ["fail", "pass", "pass"]
    assert levels(report(position=(0, 0, 0.4))) == ["fail", "pass"]
    assert levels(report(angles=(0, 0, math.pi / 2))) == ["fail", "pass"]
    assert levels(report(tracking=Tracking.HIDDEN, pose_at_s=-1)) == ["fail", "pass"]
    assert levels(report(tilt_test=TiltVerdict.NOT_DONE)) == ["pass", "warn"]
    assert levels(report(tilt_test=TiltVerdict.REQUIRED)) == ["pass", "fail"]
    assert levels(report(tilt_test=TiltVerdict.FAILED)) == ["pass", "fail"]


SITL_UID = 5283920058631409231  # As PX4 v1.17 sent it.
BOARD_UID = 0x3133511338373431


@pytest.mark.parametrize(
    ("uid", "required", "level"),
    [
        (0, None, "warn"),
        (SITL_UID, None, "warn"),
        (SITL_UID + 6, None, "warn"),
        (BOARD_UID, None, "fail"),
        (BOARD_UID, False, "warn"),
    ],
)
def test_an_aircraft_behind_a_router_on_loopback_still_needs_the_tilt_test(uid, required, level):
    version = mav.MAVLink_autopilot_version_message(0, 0, 0, 0, 0, *[[0] * 8] * 3, 0, 0, uid)
    reader = TelemetryReader(255, 190)
    reader.take(*FrameSplitter().feed(Encoder(1, 1).encode(version)), 0)
    reader.telemetry.bridge = report(tilt_test=TiltVerdict.NOT_DONE)
    config = parse_config({"bridge": BRIDGE | {"mocap": MOCAP | {"require_tilt_test": required}}})
    checks = {check.name: check.level for check in mocap_checks(reader.telemetry, 0.1, config)}
    assert checks["tilt test"] == level


@pytest.mark.parametrize(
    "apart", [{"position": (0, 0, 0.6)}, {"angles": (0, 0, -0.4)}, {"angles": (0.2, 0, 0)}]
)
def test_the_supervisor_objects_only_to_a_parting_that_lasts(apart):
    watch, state = MocapWatch(), [0.0] * 12
    assert watch.check(0.0, report(), state) is None
    assert watch.check(0.2, report(**apart), state) is None
    assert "parted" in watch.check(0.35, report(**apart), state)
    assert "stopped arriving" in watch.check(0.5, report(), state)
    assert watch.check(0.5, BridgeReport(), state) is None
