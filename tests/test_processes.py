"""Child processes, over the socket pair of this system and over the one that Windows has."""

import os
import signal
import socket
from contextlib import closing
from types import SimpleNamespace

import pytest
from helpers.children import heard_from, tcp_pair
from helpers.support import posix_only

from pilotirl_gcs import processes
from pilotirl_gcs.processes import Channel, Child
from pilotirl_gcs.tracebacks import LOGGER, keeping_tracebacks


@pytest.fixture(params=["native", "windows"])
def each_pair(request, monkeypatch):
    if request.param == "windows":
        monkeypatch.setattr(socket, "socketpair", tcp_pair)


def test_a_reader_that_has_stopped_blocks_nothing_and_gets_whole_messages_later(each_pair):
    writer, reader = map(Channel, socket.socketpair())
    for number in range(300):
        writer.offer([number, bytes(50_000)])
    writer.send("kept")
    heard = []
    while "kept" not in heard:
        heard += reader.receive()
        writer.receive()
    numbers = [message[0] for message in heard[:-1]]
    assert numbers == sorted(set(numbers))
    assert 0 < len(numbers) < 300
    writer.close()
    reader.receive(10)
    assert reader.closed
    reader.close()


def test_over_tcp_small_messages_are_not_held_back():
    for end in tcp_pair():
        with closing(Channel(end)):
            assert end.getsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY)


@posix_only
def test_a_child_is_deaf_to_ctrl_c_prints_only_where_told_and_ends_with_its_channel(capfd):
    with closing(Child("helpers.children:echo", "hello", prints_to=2)) as child:
        assert heard_from(child, 1) == ["hello"]
        assert os.getpgid(child.process.pid) != os.getpgrp()
        os.kill(child.process.pid, signal.SIGINT)
        child.channel.send(bytes(3_000_000))
        assert heard_from(child, 1) == [bytes(3_000_000)]
    assert child.process.exitcode == 0
    assert capfd.readouterr() == ("", "to stdout é\n")


def test_an_exception_in_a_child_leaves_its_traceback_beside_the_flight(each_pair, tmp_path):
    with (
        keeping_tracebacks(tmp_path / "f.tlog") as kept,
        closing(Child("helpers.children:divide", 0)) as child,
    ):
        child.channel.send("never read")
        assert heard_from(child, 2) == ["began"]
    assert (child.failure, kept.path) == (
        "ZeroDivisionError('division by zero')",
        tmp_path / "f.errors.txt",
    )
    assert "channel.send(1 / divisor)" in kept.path.read_text()


@pytest.mark.parametrize(
    ("job", "failure"), [("refuse", "there is no such device"), ("crash", "its process ended")]
)
def test_a_child_that_refuses_or_crashes_is_noticed_and_leaves_no_file(tmp_path, job, failure):
    with (
        keeping_tracebacks(tmp_path / "f.tlog"),
        closing(Child(f"helpers.children:{job}")) as child,
    ):
        heard_from(child, 1)
    assert (child.failure, list(tmp_path.iterdir())) == (failure, [])


def test_a_child_that_dies_before_taking_its_socket_is_noticed(monkeypatch):
    """On Windows, `multiprocessing` holds a copy of the socket until the child fetches it."""
    ours, theirs = tcp_pair()
    monkeypatch.setattr(socket, "socketpair", lambda: (ours, theirs))
    with theirs.dup(), closing(Child("helpers.children:echo", "hello")) as child:
        child.process.kill()
        heard_from(child, 2)
    assert child.failure == "its process ended"


def test_on_windows_a_child_ignores_ctrl_break_and_needs_no_process_group(monkeypatch):
    handlers = {}
    windows = SimpleNamespace(SIGINT=2, SIGBREAK=21, SIG_IGN="ignore", signal=handlers.__setitem__)
    monkeypatch.setattr(processes, "signal", windows)
    monkeypatch.setattr(processes, "sys", SimpleNamespace(platform="win32"))
    monkeypatch.setattr(processes, "os", SimpleNamespace())
    processes._detach(gives_way=True)
    assert handlers == {2: "ignore", 21: "ignore"}


def test_tracebacks_go_elsewhere_if_the_flights_folder_will_not_take_them(tmp_path, monkeypatch):
    monkeypatch.setattr("tempfile.tempdir", str(tmp_path))
    with keeping_tracebacks(tmp_path / "missing" / "f.tlog") as kept:
        for _ in range(1000):
            LOGGER.error("again", exc_info=ValueError("the cause"))
    assert kept.path.read_text().count("ValueError: the cause") == 20
