"""`pilotirl bridge` as a process of its own: its display, and when it quits."""

import os
import select
import shutil
import signal
import subprocess
import time
from contextlib import ExitStack

import pytest
from helpers.bridges import End, heartbeat
from helpers.support import PILOTIRL, posix_only, strict_json

pytestmark = posix_only

SHOW_CURSOR = "\x1b[?25h"


class Bridging:
    """The vehicle sends one heartbeat, which says that it is armed."""

    def __init__(self, stack, folder, on_terminal):
        self.vehicle, self.shown = End(), ""
        config = folder / "c.yaml"
        config.write_text(f"bridge: {{vehicle: 'udpout:127.0.0.1:{self.vehicle.port}'}}")
        self.screen, terminal = os.openpty() if on_terminal else os.pipe()
        stack.callback(os.close, self.screen)
        self.process = subprocess.Popen(
            [*PILOTIRL, "bridge", "--config", str(config), "--json"],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=terminal,
            text=True,
            env=os.environ | {"TERM": "xterm", "COLUMNS": "200"},
        )
        os.close(terminal)
        stack.enter_context(self.process)
        stack.callback(self.process.kill)
        self.read_until("Vehicle")
        assert self.vehicle.frames()
        self.vehicle.send(self.vehicle.encode(heartbeat(armed=True)))
        self.read_until(", armed")

    def read_until(self, words):
        deadline_s = time.monotonic() + 60
        while words not in self.shown:
            assert time.monotonic() < deadline_s, self.shown
            if select.select([self.screen], [], [], 0.1)[0]:
                self.shown += os.read(self.screen, 65536).decode(errors="replace")
        self.shown = self.shown.partition(words)[2]

    def ask_to_quit(self, answer):
        self.process.send_signal(signal.SIGINT)
        self.read_until("Type yes to quit now")
        self.process.send_signal(signal.SIGTERM)
        time.sleep(0.1)
        assert self.process.poll() is None
        print(answer, file=self.process.stdin, flush=True)


@pytest.fixture
def bridging(tmp_path):
    with ExitStack() as stack:
        yield lambda on_terminal: Bridging(stack, tmp_path, on_terminal)


@pytest.mark.parametrize(
    ("on_terminal", "sign_of_life"), [(False, "carries on"), (True, "Ctrl-C quits")]
)
def test_while_the_vehicle_is_armed_only_a_typed_yes_quits(bridging, on_terminal, sign_of_life):
    bridge = bridging(on_terminal)
    bridge.ask_to_quit("no")
    bridge.read_until(sign_of_life)
    bridge.ask_to_quit("yes")
    bridge.read_until("has stopped")
    assert bridge.process.wait() == 0
    assert strict_json(bridge.process.stdout.read())["frames_from_vehicle"] == 1


@pytest.mark.skipif(not shutil.which("pkill"), reason="pkill is not installed")
def test_if_the_table_dies_the_bridge_goes_on_in_lines_and_still_asks(bridging):
    bridge = bridging(on_terminal=True)
    subprocess.run(["pkill", "-KILL", "-P", str(bridge.process.pid)], check=True)
    for words in (SHOW_CURSOR, "The live table failed", ", armed"):
        bridge.read_until(words)
    bridge.ask_to_quit("yes")
    assert bridge.process.wait() == 0


def test_a_killed_bridge_leaves_the_terminal_as_it_was(bridging):
    bridge = bridging(on_terminal=True)
    assert SHOW_CURSOR not in bridge.shown
    bridge.process.kill()
    bridge.read_until(SHOW_CURSOR)
