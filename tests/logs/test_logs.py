"""From a log to flights, commands and usable stretches."""

import gzip
import math

import numpy as np
import pytest
from helpers.support import SAMPLE, SITL, needs_reference_logs, ratios, replayed, run
from helpers.tlogs import hover, open_tlog, record, setpoint, write
from hypothesis import given, settings
from hypothesis import strategies as st

from pilotirl_gcs import InputError
from pilotirl_gcs.analysis.tune import tuning_segments
from pilotirl_gcs.link.dialect import mav
from pilotirl_gcs.logs import reading
from pilotirl_gcs.logs.flight_log import Span
from pilotirl_gcs.logs.reading import read_log
from pilotirl_gcs.logs.stretches import states_at, usable_stretches

FORWARD = setpoint(1)


@pytest.fixture
def log_of(tmp_path):
    # Told by content, so the name says nothing.
    return lambda items: read_log(write(tmp_path / "flight.dat", items))


def spans(log):
    return np.array(usable_stretches(log, "replay").spans())


def first_command(log):
    usable = usable_stretches(log, "replay")
    return usable.source.series.values[usable.stretches[0]][0]


def test_a_gap_splits_a_stretch(log_of):
    def is_lost(t, message, *_):
        return 10 < t < 12 and message.get_type() == "ATTITUDE"

    log = log_of(item for item in hover(30, command=FORWARD) if not is_lost(*item))
    (_, end), (start, _) = spans(log)
    assert (end, start) == pytest.approx((9.8, 12.4), abs=0.21)


def test_a_reboot_splits_a_flight(log_of):
    log = log_of(hover(40, command=FORWARD, boot=lambda t: t - 110 * (t >= 20)))
    assert log.reboots_s == pytest.approx([20])
    assert len(log.flights) == len(spans(log)) == 2


def test_an_estimator_reset_splits_a_stretch(log_of):
    def odometry(t):
        motion = 0, 0, 0, [1, 0, 0, 0], *[0] * 6, [0] * 21, [0] * 21
        return t, mav.MAVLink_odometry_message(0, 1, 1, *motion, t >= 15), 1, 1

    items = [*hover(30, command=FORWARD), *map(odometry, range(30))]
    (_, end), (start, _) = spans(log_of(sorted(items, key=lambda item: item[0])))
    assert end < 14 < 16 < start


def test_drift_and_jitter_stay_out_of_the_states(log_of):
    rng = np.random.default_rng(0)
    items = hover(200, command=FORWARD, boot=lambda t: 1.002 * t)
    log = log_of((t + rng.uniform(0, 0.04) * (round(10 * t) % 7 > 0), *rest) for t, *rest in items)
    times = np.arange(10, 190, 0.1)
    assert states_at(log, times)[:, 0] == pytest.approx(np.sin(times), abs=0.01)


def test_a_clock_that_steps_back_loses_no_data(log_of):
    log = log_of((t - 3600 * (t >= 15), *rest) for t, *rest in hover(30, command=FORWARD))
    assert log.duration_s == pytest.approx(29.8)
    assert "steps back at 14.9" in log.notes[0]
    assert np.diff(spans(log)).sum() > 27


def test_the_commanded_vehicle_is_the_one_read(log_of):
    items = [*hover(20), *hover(20, system=2, command=setpoint(1, system=2))]
    log = log_of(sorted(items, key=lambda item: item[0]))
    assert set(log.position.values[:, 1]) == {2}
    assert "system 1" in log.notes[0]


def test_body_frame_setpoints_are_turned_by_the_heading(log_of):
    log = log_of(hover(20, command=setpoint(1, frame=mav.MAV_FRAME_BODY_NED), yaw=math.pi / 2))
    assert first_command(log) == pytest.approx([0, 1, 0, 0], abs=1e-6)


def test_nan_means_not_commanded_whatever_the_mask_says(log_of):
    log = log_of(hover(20, command=setpoint(1, 2, mask=0, position=math.nan)))
    assert first_command(log) == pytest.approx([1, 2, 0, 0])


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ({"command": FORWARD, "state_hz": 1}, "1.0 Hz.*MAV_0_RATE"),
        ({}, "no velocity commands"),
        ({"command": setpoint(1, mask=0)}, "position setpoints"),
        ({"command": FORWARD, "landed": 1}, "never airborne"),
    ],
)
def test_a_log_that_cannot_serve_says_why(log_of, keys, cause):
    with pytest.raises(InputError, match=cause):
        usable_stretches(log_of(hover(20, **keys)), "tune-gains")


def test_a_window_that_misses_says_what_is_usable(log_of):
    with pytest.raises(InputError, match=r"Usable: \d"):
        usable_stretches(log_of(hover(20, command=FORWARD)), "replay", Span(50, 60))


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (b"", "empty"),
        (b"\xa3\x95\x80\x80YFMT" + bytes(99), "DataFlash"),
        (b"".join(record(*item)[8:] for item in hover(5)), "raw MAVLink"),
        (np.random.default_rng(0).bytes(500_000), "no MAVLink frames"),
        (gzip.compress(gzip.compress(b"flight")), "Unpack"),
        (b"ULog\x01\x12\x35\x01", "damaged"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_file_of_another_kind_is_named(tmp_path, content, cause):
    (tmp_path / "a.tlog").write_bytes(content)
    with pytest.raises(InputError, match=cause):
        read_log(tmp_path / "a.tlog")


def test_an_oversized_log_is_refused(monkeypatch):
    monkeypatch.setattr(reading, "LARGEST_LOG_BYTES", 1000)
    with pytest.raises(InputError, match="the limit is"):
        read_log(SAMPLE)


def test_a_damaged_flight_still_gives_its_cost(tmp_path):
    content = np.frombuffer(SAMPLE.read_bytes(), np.uint8)[:-90_001].copy()
    content[np.r_[40, 5000 : len(content) : 3001]] ^= 0x55
    (tmp_path / "a.tlog").write_bytes(content.tobytes())
    result = replayed(tmp_path / "a.tlog")
    assert ratios(result) == pytest.approx(ratios(replayed(SAMPLE)), rel=1e-9)
    assert "cut short" in result.warnings[0]


@needs_reference_logs
@settings(max_examples=10)
@given(st.integers(16, 600_000), st.integers(0, 99))
def test_a_damaged_ulog_gives_an_answer_or_a_message(tmp_path_factory, size, seed):
    rng, path = np.random.default_rng(seed), tmp_path_factory.mktemp("ulog") / "a.ulg"
    content = np.fromfile(SITL / "multisine.ulg", np.uint8, size)
    content[rng.integers(16, size + 1, 30) - 1] = rng.integers(0, 256, 30)
    path.write_bytes(content.tobytes())
    assert run("inspect", path).exit_code in (0, 2)


@needs_reference_logs
def test_a_ulog_and_a_tlog_of_one_flight_agree():
    tlog, ulog = open_tlog(SITL / "multisine.tlog"), read_log(SITL / "multisine.ulg")
    logging_began_s = int.from_bytes((SITL / "multisine.ulg").read_bytes()[8:16], "little") / 1e6
    for name, fields, columns in (
        ("LOCAL_POSITION_NED", ("x", "y", "z", "vx", "vy", "vz"), slice(6)),
        ("ATTITUDE", ("roll", "pitch", "yaw"), slice(6, 9)),
    ):
        theirs = tlog.messages(name).floats("time_boot_ms", *fields)[2000:6000]
        ours = states_at(ulog, theirs[:, 0] / 1000 - logging_began_s)[:, columns]
        assert (np.std(ours - theirs[:, 1:], axis=0) < 0.05 * ours.std(axis=0)).all()


@pytest.mark.parametrize("pace", [0.6, 3])
def test_commands_and_states_meet_on_the_vehicles_clock(log_of, pace):
    def wall_s(t):
        """The simulator stalls for a moment every 7 s."""
        return (t + 0.1 * (t // 7)) / pace

    log = log_of(
        (wall_s(t), setpoint(math.cos(t)) if system == 255 else message, system, component)
        for t, message, system, component in hover(60, command=FORWARD)
    )
    (segment,), _ = tuning_segments(log)
    assert len(segment) * 0.02 == pytest.approx(58, abs=1.5)
    # The command is the velocity, held for 0.1 s: on average it is two rows late.
    assert np.abs(segment.commands[2:, 0] - segment.states[:-2, 3]).max() < 0.06
    assert "clock ran at" in log.notes[0]


def test_a_position_in_z_leaves_the_other_axes_to_fit(log_of):
    holding_height = setpoint(1, mask=1479 & ~4)
    (segment,), _ = tuning_segments(log_of(hover(20, command=holding_height)))
    assert np.isfinite(segment.commands[0]).tolist() == [True, True, False, True]


def test_a_sent_acceleration_is_not_ignored(log_of):
    (segment,), _ = tuning_segments(log_of(hover(20, command=setpoint(1, mask=1031, ax=1))))
    assert np.isfinite(segment.commands[0]).tolist() == [False, False, True, True]


def test_a_vtols_time_on_its_wing_is_not_used(log_of):
    def as_vtol(t, message, *sender):
        if message.get_type() == "EXTENDED_SYS_STATE":
            message.vtol_state = mav.MAV_VTOL_STATE_FW if t >= 20 else mav.MAV_VTOL_STATE_MC
        if message.get_type() == "HEARTBEAT":
            message.type = mav.MAV_TYPE_VTOL_TILTROTOR
        return t, message, *sender

    log = log_of(as_vtol(*item) for item in hover(30, command=FORWARD))
    assert spans(log) == pytest.approx(np.array([[0.4, 18.9]]), abs=0.11)
