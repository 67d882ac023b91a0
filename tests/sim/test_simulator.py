"""The simulator as a ground station sees it, and its airframes against the models."""

from dataclasses import asdict

import numpy as np
import pytest
from helpers.support import ROOT, SITL, discretised, needs_reference_logs, solve_axis_cost

from pilotirl_gcs import InputError, QuadcopterModel
from pilotirl_gcs.analysis.tune import tuning_segments
from pilotirl_gcs.config.loading import load_config, parse_config
from pilotirl_gcs.config.text_files import read_yaml
from pilotirl_gcs.link.dialect import LAND, OFFBOARD, RETURN, mav
from pilotirl_gcs.logs.reading import read_log
from pilotirl_gcs.model.state import RATES
from pilotirl_gcs.pilot_model.cost import PAPER_Q, PAPER_R
from pilotirl_gcs.sim.airframes import PaperAirframe, Px4Airframe
from pilotirl_gcs.sim.endpoints import open_loopback
from pilotirl_gcs.sim.simulator import Simulator


class Station:
    """Plain pymavlink, with none of the package's link code."""

    def __init__(self, **sim):
        self.simulator = Simulator(parse_config({"sim": sim}))
        self.codec = mav.MAVLink(self, 255, 190)
        self.heard = []

    def write(self, data):
        self.simulator.feed(bytes(data))

    def run(self, seconds, velocity=None, heartbeats=True):
        self.heard = []
        for _ in range(round(seconds * 10)):
            if heartbeats:
                self.codec.heartbeat_send(6, 8, 0, 0, 0)
            if velocity:
                self.codec.set_position_target_local_ned_send(
                    0, 1, 1, 1, 1479, 0, 0, 0, *velocity, *[0] * 5
                )
            for packet in self.simulator.run_until(self.simulator.now_s + 0.1):
                self.heard += self.codec.parse_buffer(packet)

    def command(self, number, *parameters, **options):
        self.codec.command_long_send(1, 1, number, 0, *[*parameters, *[0] * 7][:7])
        self.run(0.1, **options)
        return [m.result for m in self.all("COMMAND_ACK")]

    def all(self, kind):
        return [m for m in self.heard if m.get_type() == kind]

    @property
    def mode(self):
        return self.all("HEARTBEAT")[-1].custom_mode

    def take_off(self):
        self.run(5, (0, 0, 0))
        assert self.command(176, 1, 6) + self.command(400, 1) == [0, 0, 0]
        self.run(5, (0, 0, -1))


def test_offboard_is_accepted_on_the_ground_but_arming_needs_setpoints():
    station = Station()
    station.run(5)
    assert station.command(176, 1, 6) == [0, 0]
    assert station.command(400, 1) == [mav.MAV_RESULT_TEMPORARILY_REJECTED]
    assert "".join(m.text for m in station.all("STATUSTEXT")).endswith("health failures first\t")


def test_texts_are_withheld_until_the_station_sends_heartbeats():
    station = Station()
    assert station.command(400, 1, heartbeats=False) == [mav.MAV_RESULT_TEMPORARILY_REJECTED]
    assert not station.all("STATUSTEXT")


def test_lost_setpoints_are_flown_on_then_fail_safe_then_resume():
    station = Station()
    station.take_off()
    station.run(2, (1, 0, 0))
    station.run(0.8)
    assert station.simulator.airframe.state[3] > 0.9
    station.run(1.5)
    assert station.mode == RETURN
    station.run(1.1, (0, 0, 0))
    assert station.mode == OFFBOARD


def test_landing_disarms_and_nothing_else_does_in_the_air():
    station = Station()
    station.take_off()
    assert station.command(400, 0) == [mav.MAV_RESULT_TEMPORARILY_REJECTED]
    assert station.command(21) == [0]
    station.run(2)
    assert station.mode == LAND
    assert station.command(176, 1, 6) == [0, mav.MAV_RESULT_TEMPORARILY_REJECTED]
    station.run(12)
    assert (station.all("HEARTBEAT")[-1].base_mode & 128, station.mode) == (0, OFFBOARD)


def test_idling_armed_on_the_ground_disarms_after_eleven_seconds():
    station = Station()
    station.run(5)
    station.command(400, 1)
    station.run(13)
    assert 10 <= sum(bool(m.base_mode & 128) for m in station.all("HEARTBEAT")) <= 11


def test_a_kill_shows_only_in_the_status_and_a_release_takes_off_again():
    station = Station(faults={"kill_at_s": 2, "kill_s": 2.5})
    station.take_off()
    killed = [m for m in station.all("HEARTBEAT") if m.system_status == 8]
    assert {(m.custom_mode, m.base_mode & 128) for m in killed} == {(OFFBOARD, 128)}
    assert -0.5 < station.simulator.airframe.state[2] < -0.05


def test_without_a_global_position_hold_cannot_arm_and_old_versions_land_at_the_origin():
    station = Station(global_position=False, firmware="1.15.1")
    station.run(5)
    assert station.command(400, 1) == [mav.MAV_RESULT_TEMPORARILY_REJECTED]
    station.take_off()
    station.run(3, (1, 0, 0))
    station.run(8)
    assert abs(station.simulator.airframe.state[0]) < 0.5


def test_a_stored_config_keeps_its_vehicle_and_faults():
    path = ROOT / "tests" / "formats" / "1" / "config-faults.yaml"
    stored, loaded = read_yaml(path)["sim"], asdict(load_config(path).sim)
    assert stored.pop("faults").items() <= loaded["faults"].items()
    assert stored.items() <= loaded.items()


def test_the_simulator_keeps_to_loopback():
    with pytest.raises(InputError, match="loopback only"):
        open_loopback("udpin:not-loopback.invalid:14550")


def hover(airframe, pilot, ticks):
    airframe.state[2], states = -100.0, []
    for tick in range(ticks):
        states.append(np.array(airframe.state[:12]) + 100 * np.eye(12)[2])
        command = list(pilot(tick, states))
        for _ in range(4):
            airframe.step(command)
    return np.array(states)


def test_the_paper_airframe_linearises_to_the_papers_model():
    command, step = np.array([1, -2, 1, 2]) * 1e-3, discretised(*QuadcopterModel().matrices())
    expected = [np.zeros(12)]
    for _ in range(49):
        expected.append(step @ np.r_[expected[-1], command])
    flown = hover(PaperAirframe(QuadcopterModel()), lambda *_: command, 50)
    np.testing.assert_allclose(flown, expected, atol=3e-5)


def test_the_px4_airframe_has_the_recorded_limit_cycle():
    K, airframe = solve_axis_cost(QuadcopterModel(), PAPER_Q, PAPER_R).K, Px4Airframe()
    airframe.state[8] = 0.1
    yaw = hover(airframe, lambda _, seen: np.clip(-K @ seen[-2:][0], -3.5, 3.5), 3000)[1500:, 8]
    assert np.abs(yaw).max() == pytest.approx(0.3, rel=0.25)
    assert np.count_nonzero(np.diff(np.sign(yaw))) / 60 == pytest.approx(0.76, rel=0.12)


@needs_reference_logs
def test_the_px4_airframe_follows_real_px4_through_steps():
    (segment,), _ = tuning_segments(read_log(SITL / "steps.tlog"))
    flown = hover(Px4Airframe(), lambda tick, _: segment.commands[tick], len(segment))
    real, error = segment.states[150:, RATES], (flown - segment.states)[150:, RATES]
    assert (1 - error.std(axis=0) / real.std(axis=0) > 0.9).all()
