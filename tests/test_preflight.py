import re

import numpy as np
import pytest
from support import GENTLE, ON_TARGET

from pilotirl_gcs.config.loading import parse_config
from pilotirl_gcs.flight.plan import make_plan
from pilotirl_gcs.flight.session import check_only
from pilotirl_gcs.flight.status import Phase
from pilotirl_gcs.link.dialect import mav
from pilotirl_gcs.link.framing import Encoder
from pilotirl_gcs.logs.reading import read_log


def findings(**keys):
    return {check.name: check for check in check_only(parse_config(keys))}


@pytest.mark.parametrize(
    ("keys", "name", "level", "fix"),
    [
        (
            {"sim": {"faults": {"throttle_bytes_per_s": 1200}}},
            "state streams",
            "fail",
            "MAV_0_RATE",
        ),
        ({"sim": {"faults": {"delay_s": 0.2}}}, "round trip", "fail", "access point"),
        ({"sim": {"faults": {"loss": 1}}}, "link", "fail", "vehicle is on"),
        ({"system_id": 7}, "link", "fail", "system_id"),
        ({"limits": {"battery_percent": 85}}, "battery", "fail", "Charge"),
        ({"target": [0, 0, 1.5, 0]}, "target", "fail", "negative z"),
        ({"start": {"pose": [9, 0, -1, 0]}}, "start", "fail", "Move start"),
        ({"pilot": {"delay_s": 0.3}}, "yaw loop", "fail", "raise pilot.r"),
        ({"pilot": {"delay_s": 0.12}}, "yaw loop", "warn", "raise pilot.r"),
        ({"sim": {"airframe": "px4"}}, "model", "warn", "tune-gains"),
        ({}, "COM_RC_OVERRIDE", "warn", "Set it to 3"),
        ({"sim": {"parameters": {"COM_OBL_RC_ACT": 7}}}, "COM_OBL_RC_ACT", "fail", "Set 4"),
    ],
)
def test_a_finding_comes_with_its_fix(keys, name, level, fix):
    check = findings(**keys)[name]
    assert check.level == level
    assert fix in check.fix


def test_the_largest_amplitude_that_fits_does_fit():
    check = findings(excitation={"amplitude": 0.5})["excitation room"]
    largest = float(re.search(r"amplitude to ([\d.]+)", check.fix)[1])
    assert check.level == "fail"
    assert make_plan(parse_config({"excitation": {"amplitude": largest}})).room.fits
    assert not make_plan(parse_config({"excitation": {"amplitude": 1.02 * largest}})).room.fits


def test_the_predicted_room_is_what_a_flight_uses(flown):
    flight = flown(duration_s=60, start=ON_TARGET, pilot=GENTLE, limits={"braking_time_s": 0})
    errors = read_log(flight.report.log).own.samples[:, 1:4]
    used, needed = (
        np.array([-errors.min(axis=0), errors.max(axis=0)]),
        make_plan(flight.config).room.needed_m,
    )
    assert used.max(axis=0) == pytest.approx(needed.max(axis=0) / 1.15, rel=0.2)


def assert_never_commanded(flight):
    assert flight.outcome == "refused"
    assert not len(flight.logged("SET_POSITION_TARGET_LOCAL_NED"))
    assert not len(flight.logged("PARAM_SET"))
    assert set(flight.logged("COMMAND_LONG").fields["command"]) <= {511, 512}


def test_a_failed_check_or_a_no_commands_nothing(flown):
    assert_never_commanded(flown(pilot={"delay_s": 0.3}))
    assert_never_commanded(flown(confirmed=False))


def test_what_changed_during_the_question_is_checked_again(flown):
    def carry_it_out_then_say_yes(rig):
        if rig.flight.status.phase == Phase.CONFIRMING:
            rig.simulator.airframe.state[0] = 5.0
            rig.flight.operator.confirmed = rig.flight.link.telemetry.state[0] > 4 or None

    flight = flown(confirmed=None, each_period=carry_it_out_then_say_yes)
    assert_never_commanded(flight)
    assert "outside the arena" in flight.reason


def test_two_px4s_are_not_guessed_between(flown):
    def second_vehicle(rig):
        heartbeat = mav.MAVLink_heartbeat_message(2, mav.MAV_AUTOPILOT_PX4, 0, 0, 3, 3)
        rig.extra.append((Encoder(2, 1).encode(heartbeat), "sim"))

    assert_never_commanded(flown(each_period=second_vehicle))
    assert flown(each_period=second_vehicle, system_id=1, duration_s=1).outcome == "completed"


def test_another_autopilot_is_refused(flown):
    def ardupilot(rig):
        heartbeat = mav.MAVLink_heartbeat_message(2, mav.MAV_AUTOPILOT_ARDUPILOTMEGA, 0, 0, 3, 3)
        rig.extra.append((Encoder(2, 1).encode(heartbeat), "sim"))

    flight = flown(each_period=ardupilot, system_id=2)
    assert_never_commanded(flight)
    assert "PX4 multicopters only" in flight.reason
