"""Damage costs only the frames that it touches."""

from itertools import accumulate

import numpy as np
import pytest
from helpers.support import SITL, needs_reference_logs
from helpers.tlogs import open_tlog, record
from hypothesis import given
from hypothesis import strategies as st
from pymavlink import mavutil

from pilotirl_gcs.link.dialect import mav
from pilotirl_gcs.logs.tlog import frames as tlog_frames
from pilotirl_gcs.logs.tlog.frames import Tlog

# Each attitude carries its own number, and a start byte in its payload.
START_BYTES = np.frombuffer(b"\xfd\xfe\xfd\x3d", "<f4")[0]
RECORDS = [
    record(
        n / 50,
        mav.MAVLink_attitude_message(n, START_BYTES, n, 0, 0, 0, n % 2),
        version=1 if n % 3 == 0 else 2,
        key=bytes(32) if n % 3 == 1 else None,
    )
    for n in range(60)
]
WHOLE = b"".join(RECORDS)
ENDS = list(accumulate(map(len, RECORDS)))
FRAMES = [range(end - len(r) + 8, end) for r, end in zip(RECORDS, ENDS, strict=True)]


def numbers(content):
    return Tlog(bytes(content)).messages("ATTITUDE").fields["time_boot_ms"].tolist()


def test_both_versions_and_signed_frames_are_read():
    tlog = Tlog(WHOLE)
    assert (tlog.counts(), tlog.skipped_bytes) == ({"ATTITUDE": 60}, 0)
    assert tlog.messages("ATTITUDE").floats("yawspeed")[:, 0].tolist() == [0, 1] * 30
    assert tlog.messages("ATTITUDE").time_s == pytest.approx(np.arange(60) / 50)


@given(st.integers(0, len(WHOLE)), st.integers(0, len(WHOLE)))
def test_a_cut_keeps_every_whole_frame(one, other):
    start, stop = sorted((one, other))
    whole = {n for n, frame in enumerate(FRAMES) if start <= frame.start and frame.stop <= stop}
    touched = {n for n, frame in enumerate(FRAMES) if start < frame.stop and frame.start < stop}
    assert whole <= set(numbers(WHOLE[start:stop])) <= touched


@given(st.dictionaries(st.integers(0, len(WHOLE) - 1), st.integers(1, 255), max_size=25))
def test_corruption_loses_only_the_frames_that_it_hits(flips):
    content = bytearray(WHOLE)
    for at, bits in flips.items():
        content[at] ^= bits
    intact = {n for n, frame in enumerate(FRAMES) if not any(at in frame for at in flips)}
    found = Tlog(bytes(content)).messages("ATTITUDE")
    assert intact <= set(found.fields["time_boot_ms"].tolist())
    assert found.fields["pitch"].tolist() == found.fields["time_boot_ms"].tolist()
    assert (np.diff(found.time_s) >= 0).all()


@given(st.dictionaries(st.integers(0, 59), st.binary(min_size=1, max_size=300), max_size=9))
def test_stray_bytes_lose_nothing_and_are_counted(strays):
    content = b"".join(strays.get(n, b"") + r for n, r in enumerate(RECORDS))
    assert numbers(content) == list(range(60))
    assert Tlog(content).skipped_bytes == sum(map(len, strays.values()))


def test_a_short_version_1_frame_after_a_version_2_one_loses_nothing():
    short = record(0.03, mav.MAVLink_command_ack_message(400, 0), version=1)
    content = RECORDS[2] + short + RECORDS[5]
    assert Tlog(content).counts() == {"ATTITUDE": 2, "COMMAND_ACK": 1}


def test_an_unknown_id_is_counted_and_stepped_over():
    unknown = RECORDS[2][:15] + b"\x39\x30\x0f" + RECORDS[2][18:]
    tlog = Tlog(RECORDS[0] + unknown + RECORDS[5])
    assert (tlog.counts(), tlog.unknown_frames, tlog.skipped_bytes) == ({"ATTITUDE": 2}, 1, 0)


def test_frames_across_the_edge_of_a_window_are_found(monkeypatch):
    monkeypatch.setattr(tlog_frames, "_WINDOW", 101)
    assert numbers(WHOLE) == list(range(60))


def test_little_endian_stamps_are_read():
    tlog = Tlog(b"".join(r[:8][::-1] + r[8:] for r in RECORDS))
    assert tlog.duration_s == pytest.approx(59 / 50)


@needs_reference_logs
def test_px4s_own_frames_read_as_pymavlink_reads_them():
    path, theirs = SITL / "setpoint-loss.tlog", []
    reader = mavutil.mavlogfile(str(path))
    while message := reader.recv_match(type="LOCAL_POSITION_NED"):
        theirs.append([message._timestamp, message.x, message.vz])
    reader.close()
    ours, theirs = open_tlog(path).messages("LOCAL_POSITION_NED"), np.array(theirs)
    assert np.array_equal(ours.floats("x", "vz"), theirs[:, 1:])
    assert np.diff(ours.time_s) == pytest.approx(np.diff(theirs[:, 0]), abs=1e-5)
