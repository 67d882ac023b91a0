"""ULogs of each version and kind, and files that are packed, blank or locked."""

import gzip
import io
import lzma
import zipfile

import numpy as np
import pytest
from helpers.support import SAMPLE, run
from helpers.ulogs import POSITION, flight, write_ulog

from pilotirl_gcs import InputError
from pilotirl_gcs.analysis.tune import tuning_segments
from pilotirl_gcs.logs import reading
from pilotirl_gcs.logs.reading import read_log
from pilotirl_gcs.logs.stretches import airborne_time, usable_stretches

TIME_S = np.arange(0, 30, 0.1)


@pytest.fixture
def log_of(tmp_path):
    return lambda topics, **keys: read_log(write_ulog(tmp_path / "a.ulg", topics, **keys))


def zipped(**files):
    content = io.BytesIO()
    with zipfile.ZipFile(content, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, data in files.items():
            archive.writestr(name, data)
    return content.getvalue()


PACKERS = {
    "gzip": gzip.compress,
    "xz": lambda data: lzma.compress(data, preset=0),
    "zip": lambda data: zipped(**{"a/b.ulg": data, "__MACOSX/a/._b.ulg": b"x", "notes.txt": b"x"}),
}


@pytest.mark.parametrize("pack", PACKERS.values(), ids=PACKERS)
def test_a_compressed_log_reads_as_the_plain_one(tmp_path, pack, monkeypatch):
    for plain in (SAMPLE, write_ulog(tmp_path / "a.ulg", flight())):
        (tmp_path / "packed").write_bytes(pack(plain.read_bytes()))
        assert read_log(tmp_path / "packed").messages == read_log(plain).messages
    monkeypatch.setattr(reading, "LARGEST_LOG_BYTES", plain.stat().st_size - 1)
    with pytest.raises(InputError, match="too large once unpacked"):
        read_log(tmp_path / "packed")


def test_an_archive_that_is_cut_short_gives_what_it_holds(tmp_path):
    (tmp_path / "a.gz").write_bytes(gzip.compress(SAMPLE.read_bytes(), 1)[:-20_000])
    log = read_log(tmp_path / "a.gz")
    assert 0.5 < log.duration_s / read_log(SAMPLE).duration_s < 1
    assert "cut short" in log.notes[-1]


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (bytes(100), "all zeros"),
        (bytes(50_000), "all zeros"),
        (b"ULog\x01\x12\x35\x01" + bytes(50_000), "% of it is zeros"),
        (b"ULogEnc\x01" + bytes(range(256)), "encrypted"),
        (np.random.default_rng(0).bytes(9000), "most likely it is an encrypted"),
        (b"version https://git-lfs.github.com/spec/v1", "git lfs pull"),
        (b"\n<!DOCTYPE html>", "web page"),
        (zipped(**{"a.ulg": b"1", "b.ulg": b"2"}), r"2 files \(a.ulg, b.ulg\)"),
        (zipped(a=b"1")[:-30], "damaged or cut short"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_download_that_went_wrong_is_named(tmp_path, content, cause):
    (tmp_path / "a.ulg").write_bytes(content)
    with pytest.raises(InputError, match=cause):
        usable_stretches(read_log(tmp_path / "a.ulg"), "tune-gains")


def test_px4_v1_8_is_read(log_of):
    topics = flight(
        mode=POSITION,
        trajectory_setpoint=None,
        vehicle_angular_velocity=None,
        vehicle_attitude={"rollspeed": 0, "pitchspeed": 0, "yawspeed": 0.5},
    )
    del topics["vehicle_local_position_setpoint"]["acceleration"]
    (segment,), _ = tuning_segments(log_of(topics, MC_YAW_FF=0.5))
    assert segment.states[:, 11] == pytest.approx(0.5)
    assert np.isfinite(segment.commands).all(axis=0).tolist() == [True, True, True, False]


@pytest.mark.parametrize(("mode", "role"), [(14, "controller"), (POSITION, "intent")])
def test_a_zero_velocity_beside_a_position_is_a_command_only_from_sticks(log_of, mode, role):
    asked = {"position": (1, 0, -2), "velocity": (0, 0, 0)}
    log = log_of(flight(mode=mode, trajectory_setpoint=asked))
    assert usable_stretches(log, "replay").source.role == role


def test_the_heading_hold_is_part_of_the_yaw_command(log_of):
    topics = flight(trajectory_setpoint={"yaw": 0.1}, vehicle_local_position_setpoint={"yaw": 0.1})
    (segment,), _ = tuning_segments(log_of(topics, MC_YAW_P=4))
    assert segment.commands[:, 3] == pytest.approx(0.4)


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"mode": 15}, "30 s to Stabilized mode"),
        ({"vehicle_local_position": {"z_reset_counter": TIME_S // 4}}, "30 s to estimator resets"),
        ({"trajectory_setpoint": None}, "feed-forward.*Log trajectory_setpoint"),
        ({"trajectory_setpoint": {"time_s": 0 * TIME_S, "acceleration": (TIME_S, 0, 0)}}, "feed"),
        ({"vehicle_status": {"system_type": 1}}, "fixed wing"),
        ({"vehicle_status": {"system_type": 22, "vehicle_type": 2}}, "flight on the wing"),
        ({"vehicle_land_detected": {"landed": 1}}, "never airborne"),
    ],
)
def test_a_refusal_names_the_cause(log_of, changes, cause):
    with pytest.raises(InputError, match=cause):
        usable_stretches(log_of(flight(**changes)), "tune-gains")


def test_a_vtol_is_understood_when_rotary_wing_is_numbered_0(log_of):
    status = {"system_type": 22, "vehicle_type": 1.0 * (TIME_S >= 20)}
    use = airborne_time(log_of(flight(vehicle_status=status)), "tune-gains")
    assert (use.usable_s, use.losses[0].duration_s) == pytest.approx((19, 11), abs=0.6)


@pytest.mark.parametrize("error_s", [-50, 9, 1e6])
@pytest.mark.parametrize("rows", [[100], [100, 101], [298, 299]])
def test_wrong_stamps_cost_only_their_rows(log_of, rows, error_s):
    time_s = TIME_S.copy()
    time_s[rows] += error_s
    log = log_of(flight(vehicle_local_position={"time_s": time_s}))
    assert airborne_time(log, "tune-gains").usable_s > 29


def test_inspect_accounts_for_the_time_in_the_air(tmp_path):
    topics = flight(vehicle_status={"nav_state": np.where(TIME_S < 10, 15, POSITION)})
    said = " ".join(run("inspect", write_ulog(tmp_path / "a.ulg", topics)).stdout.split())
    assert "usable 19.7 s 19.7 s Stabilized mode 10.1 s 10.1 s" in said
