import math

import numpy as np
import pytest
from helpers.support import SITL, needs_reference_logs
from helpers.telemetry import hovering

from pilotirl_gcs.config.schema import Arena, Limits
from pilotirl_gcs.flight.safety.oscillation import OscillationWatch
from pilotirl_gcs.flight.safety.supervisor import Stage, Supervisor
from pilotirl_gcs.logs.reading import read_log
from pilotirl_gcs.logs.stretches import states_at


def verdict(*telemetry, stage=Stage.TRIAL):
    supervisor = Supervisor(Arena(), Limits())
    return [supervisor.check(0, t, stage) for t in telemetry][-1]


@pytest.mark.parametrize(
    ("telemetry", "reason", "can_steer"),
    [
        (hovering({0: 2.3, 3: 1}), "leave the arena", True),
        (hovering({2: -0.5, 5: 1}), "leave the arena", True),
        (hovering({1: -3.1, 4: 1}), "leave the arena", True),
        (hovering(battery_percent=19), "battery", True),
        (hovering({3: 3.1}), "speed", False),
        (hovering({6: 0.6, 7: 0.6}), "tilt", False),
        (hovering({4: math.nan}), "not finite", False),
        (hovering(attitude_at_s=-0.6), "stale", False),
        (hovering(round_trips_s=[0.9]), "round trip", False),
        (hovering(heartbeat_at_s=-11), "heartbeat", False),
        (hovering(estimator_at_s=-4), "status stopped", False),
        (hovering(estimator_flags=895 - 256), "motion capture", False),
        (hovering(answered_at_s=-0.7, pings_since_answer=20), "uplink", False),
        (hovering(landed_state=1), "has landed", False),
    ],
)
def test_each_breach_is_named(telemetry, reason, can_steer):
    breach = verdict(telemetry)
    assert reason in breach.reason
    assert breach.can_steer == can_steer


def test_what_is_safe_passes():
    assert verdict(hovering(answered_at_s=-0.7, pings_since_answer=1)) is None
    assert verdict(hovering({0: 2.9, 3: -1})) is None
    assert verdict(hovering({2: 0.0}), stage=Stage.CLIMB) is None
    assert verdict(hovering({8: 3.14}), hovering({8: -3.14})) is None


def test_a_reset_counts_in_the_trial_and_a_jump_counts_always():
    assert "reset" in verdict(hovering(), hovering(reset_counter=1)).reason
    assert verdict(hovering(), hovering(reset_counter=1), stage=Stage.CLIMB) is None
    assert "heading jumped" in verdict(hovering(), hovering({8: 0.5}), stage=Stage.CLIMB).reason


def first_alarm(times, values):
    watch = OscillationWatch(Limits().oscillation)
    return next((t for t, v in zip(times, values, strict=True) if watch.update(t, v)), None)


@pytest.mark.parametrize("hertz", [0.2, 0.76, 3])
@pytest.mark.parametrize(("growth_a_cycle", "alarms"), [(1.3, True), (1, True), (0.85, False)])
def test_an_oscillation_alarms_unless_it_dies_away(hertz, growth_a_cycle, alarms):
    times = np.arange(0, 10 / hertz, 0.02)
    values = 2 * growth_a_cycle ** (times * hertz) * np.sin(math.tau * hertz * times)
    assert (first_alarm(times, values) is not None) == alarms


@needs_reference_logs
@pytest.mark.parametrize(
    "name", ["paper-pilot-unstable", "paper-pilot-tuned", "multisine-noisy-imu", "steps"]
)
def test_of_real_px4_flights_only_the_limit_cycle_alarms(name):
    log = read_log(SITL / f"{name}.tlog")
    times = np.arange(22.2, log.flights[0].end_s, 0.02)
    states = states_at(log, times, as_seen=True)
    *others, yaw = (first_alarm(times, states[:, column]) for column in (3, 4, 5, 11))
    assert others == [None] * 3
    assert yaw < 22.2 + 20 if "unstable" in name else yaw is None
