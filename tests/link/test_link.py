import hashlib
import math
import os
import socket
import struct
import time
from contextlib import closing

import pytest
from helpers.support import free_port, posix_only
from hypothesis import given
from hypothesis import strategies as st

from pilotirl_gcs import InputError
from pilotirl_gcs.config.loading import parse_config
from pilotirl_gcs.link.clock import WallClock
from pilotirl_gcs.link.dialect import mav
from pilotirl_gcs.link.framing import Encoder, FrameSplitter
from pilotirl_gcs.link.px4_link import Px4Link
from pilotirl_gcs.link.signing import Signer
from pilotirl_gcs.link.telemetry import TelemetryReader
from pilotirl_gcs.link.transports import open_transport
from pilotirl_gcs.sim.simulator import Simulator

ATTITUDE = mav.MAVLink_attitude_message


def frame_of(message):
    return FrameSplitter().feed(Encoder(1, 1).encode(message))[0]


def telemetry_after(*messages):
    reader = TelemetryReader(255, 190)
    for now_s, message in enumerate(messages):
        reader.take(frame_of(message), now_s)
    return reader.telemetry


def test_frames_are_byte_for_byte_pymavlinks():
    values = 7, 0.5, -0.25, 3, 0, 0, 0
    assert Encoder(9, 8).pack(ATTITUDE, *values) == ATTITUDE(*values).pack(mav.MAVLink(None, 9, 8))
    command = mav.MAVLink_command_long_message(1, 2, 400, 3, *range(7))
    assert Encoder(9, 8).encode(command) == command.pack(mav.MAVLink(None, 9, 8))
    ping = mav.MAVLink_timesync_message(5, 6).pack(mav.MAVLink(None, 9, 8))
    assert Encoder(9, 8).timesync(5, 6) == ping
    assert frame_of(ATTITUDE(*values)).decode().pitch == -0.25


@given(st.lists(st.binary(max_size=30), min_size=1, max_size=8), st.integers(1, 90))
def test_garbage_and_odd_chunks_lose_no_frame(garbage, chunk):
    codec = mav.MAVLink(None, 1, 1)
    frames = [ATTITUDE(i, 1, 2, 3, 4, 5, 6).pack(codec, i % 2 == 0) for i in range(len(garbage))]
    stream = b"".join(b"\xfd\xfe" + g + f for g, f in zip(garbage, frames, strict=True))
    splitter = FrameSplitter()
    found = [
        f for at in range(0, len(stream), chunk) for f in splitter.feed(stream[at : at + chunk])
    ]
    assert [f.data for f in found if f.message_id == ATTITUDE.id] == frames


@given(
    st.sampled_from([0, 1, 22, 30, 32, 65, 77, 85, 111, 132, 148, 230, 245, 253, 331, 436]),
    st.binary(max_size=255),
)
def test_any_payload_can_be_read_without_an_exception(number, payload):
    reader, (frame,) = (
        TelemetryReader(255, 190),
        FrameSplitter().feed(Encoder(1, 1).frame(number, payload)),
    )
    reader.take(frame, 0)
    assert all(text.isprintable() for _, text in reader.telemetry.texts)


def test_signatures_agree_with_pymavlink_both_ways():
    codec, signer = mav.MAVLink(None, 1, 1), Signer("a passphrase")
    codec.signing.secret_key = hashlib.sha256(b"a passphrase").digest()
    codec.signing.sign_outgoing = True
    codec.signing.timestamp = int((time.time() - 1420070400) * 1e5)
    message = ATTITUDE(1, 2, 3, 4, 5, 6, 7)
    assert codec.decode(bytearray(Encoder(2, 2, signer.sign).encode(message))).get_signed()
    (theirs,) = FrameSplitter().feed(message.pack(codec))
    assert not Signer("another").accepts(theirs)
    assert signer.accepts(theirs)
    assert not signer.accepts(theirs), "a replay"
    assert not signer.accepts(frame_of(message)), "unsigned"


def test_a_vehicle_that_signs_with_an_old_stamp_is_spoken_to_and_then_believed():
    port, codec = free_port(), mav.MAVLink(None, 1, 1)
    codec.signing.secret_key = hashlib.sha256(b"key").digest()
    codec.signing.sign_outgoing, codec.signing.timestamp = True, 1000
    heartbeat = mav.MAVLink_heartbeat_message(2, mav.MAV_AUTOPILOT_PX4, 0, 0, 3, 3)
    with (
        closing(open_transport(f"udpin:127.0.0.1:{port}")) as station,
        closing(open_transport(f"udpout:127.0.0.1:{port}")) as vehicle,
    ):
        link = Px4Link(station, WallClock(), lambda *_: None, Signer("key"))
        vehicle.send(heartbeat.pack(codec))
        while not link.badly_signed:
            link.poll()
        assert not link.heard
        assert codec.decode(bytearray(received(vehicle)[0])).get_signed()
        vehicle.send(heartbeat.pack(codec))
        while not link.heard and link.badly_signed == 1:
            link.poll()
        assert link.heard


def test_the_simulator_can_sign_from_an_old_stamp_too():
    config = parse_config({"sim": {"faults": {"stale_signing": True}}})
    simulator, ours = Simulator(config, Signer("key")), Signer("key")

    def believed(time_s):
        return ours.accepts(FrameSplitter().feed(simulator.run_until(time_s)[-1])[0])

    assert not believed(1)
    simulator.feed(Encoder(255, 190, ours.sign).encode(mav.MAVLink_timesync_message(0, 1)))
    assert believed(2)


def test_late_and_repeated_state_is_ignored_but_a_reboot_is_noticed():
    late = telemetry_after(*(ATTITUDE(ms, ms, 0, 0, 0, 0, 0) for ms in (9000, 8980, 9000)))
    assert (late.state[6], late.attitude_at_s, late.rebooted) == (9000, 0, False)
    assert telemetry_after(*(ATTITUDE(ms, 0, 0, 0, 0, 0, 0) for ms in (9000, 100))).rebooted


def test_infinite_attitude_becomes_a_state_that_is_not_finite():
    assert math.isnan(telemetry_after(ATTITUDE(1, math.inf, 0, 0, 0, 0, 0)).state[11])


def test_chunked_text_is_joined_and_made_harmless():
    chunks = [(b"a" * 50, 5, 0), (b"\x1b[2J\t", 5, 1), (b"\x1b[2J\t", 5, 1)]
    texts = telemetry_after(*(mav.MAVLink_statustext_message(2, *chunk) for chunk in chunks)).texts
    assert texts == ((0, "a" * 50 + "?[2J "),)


def test_an_integer_parameter_is_read_from_its_bytes():
    payload = struct.pack("<iHH16sB", -5000000, 1, 0, b"N", mav.MAV_PARAM_TYPE_INT32)
    reader = TelemetryReader(255, 190)
    reader.take(FrameSplitter().feed(Encoder(1, 1).frame(22, payload))[0], 0)
    assert reader.telemetry.parameters == {"N": -5000000}


def received(transport):
    for _ in range(500):
        if packets := [packet for packet in transport.receive() if packet[0]]:
            return packets[0]
        time.sleep(0.01)
    pytest.fail("nothing arrived")


def test_udp_answers_only_the_pinned_sender_and_keeps_its_port():
    address = f"127.0.0.1:{free_port()}"
    station, vehicle, stranger = (
        open_transport(f"udp{way}:{address}") for way in ("in", "out", "out")
    )
    vehicle.send(b"hello")
    station.pin(received(station)[1])
    stranger.send(b"me too")
    assert received(station)[0] == b"me too"
    station.send(b"setpoint")
    assert received(vehicle)[0] == b"setpoint"
    assert stranger.receive() == []
    with pytest.raises(InputError, match="holds the port"):
        open_transport(f"udpin:{address}")
    for transport in (station, vehicle, stranger):
        transport.close()


def test_tcp_carries_bytes_and_goes_quiet_when_the_peer_leaves():
    with socket.create_server(("127.0.0.1", 0)) as server:
        transport = open_transport(f"tcp:127.0.0.1:{server.getsockname()[1]}")
        with server.accept()[0] as peer:
            peer.sendall(b"down")
            transport.send(b"up")
            assert (received(transport)[0], peer.recv(9)) == (b"down", b"up")
    for _ in range(3):
        transport.send(b"anyone?")
    assert not any(data for data, _ in transport.receive())
    transport.close()


@posix_only
def test_serial_carries_bytes_and_never_blocks():
    master, slave = os.openpty()
    transport = open_transport(f"{os.ttyname(slave)},921600")
    os.write(master, b"down")
    transport.send(b"up")
    assert (received(transport)[0], os.read(master, 9)) == (b"down", b"up")
    for _ in range(5000):
        transport.send(bytes(65))
    os.close(master)
    assert not any(data for data, _ in transport.receive())
    transport.close()


def test_a_link_that_cannot_open_says_why():
    with pytest.raises(InputError, match="device's name"):
        open_transport("no-such-device,57600")
    with pytest.raises(InputError, match="other end is running"):
        open_transport(f"tcp:127.0.0.1:{free_port(socket.SOCK_STREAM)}")
