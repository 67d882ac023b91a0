"""Flights in real time, over real UDP, against `pilotirl sim` in another process."""

import os
import signal
import subprocess
import threading
import time
from contextlib import suppress

import pytest
from helpers.processes import Flying
from helpers.support import PILOTIRL, free_port, posix_only, replayed

from pilotirl_gcs.logs.reading import read_log

# Low and near, so that take-off and landing are short; and lenient with a busy test machine.
CONFIG = """
target: [0, 0, -0.9, 0]
start: {spread: [0, 0, 0, 0]}
excitation: {amplitude: 0.005}
limits: {stale_s: 2}
connect_timeout_s: 60
pilot: {q: [1, 1, 1, 1], r: [1, 1, 1, 1]}
sim: {hovering: %s, parameters: {COM_OF_LOSS_T: 3, COM_DISARM_LAND: 0.1}}
"""


@pytest.fixture
def flying(tmp_path):
    processes = []

    def start(*arguments, hovering=True, **streams):
        config, address = tmp_path / "c.yaml", f"127.0.0.1:{free_port()}"
        config.write_text(CONFIG % hovering)
        simulator = [*PILOTIRL, "sim", "--config", config, "--link", f"udpout:{address}"]
        processes.append(subprocess.Popen(simulator, stdout=subprocess.DEVNULL))
        flight = Flying(tmp_path, f"udpin:{address}", "--config", config, *arguments, **streams)
        processes.append(flight.process)
        return flight

    yield start
    for process in processes:
        process.kill()
        process.wait()


def test_a_confirmed_trial_takes_off_converges_and_lands(flying):
    flight = flying("--duration", 4, hovering=False, stdin=subprocess.PIPE)
    flight.process.stdin.write(b"yes\n")
    result = flight.result()
    assert (result["flight"]["outcome"], result["flight"]["disarmed"]) == ("completed", True)
    assert result["gain_error"] < 1e-9
    assert replayed(flight.log).cost.K.tolist() == result["K"]


def test_with_nobody_to_confirm_it_nothing_is_commanded(flying):
    flight = flying(hovering=False)
    assert "--yes" in flight.result()["flight"]["reason"]
    assert "SET_POSITION_TARGET_LOCAL_NED" not in read_log(flight.log).messages


@posix_only
@pytest.mark.parametrize("name", ["SIGINT", "SIGTERM"])
def test_signals_land_and_give_the_result_so_far(flying, name):
    flight = flying("--yes")
    flight.wait_for_trial(3)
    for _ in range(3):
        flight.process.send_signal(getattr(signal, name))
        time.sleep(0.2)
    result = flight.result()
    assert (result["flight"]["disarmed"], result["status"]) == (True, "converged")
    assert (name in result["flight"]["reason"], flight.process.returncode) == (True, 1)


@posix_only
def test_a_blocked_screen_stops_nothing_and_a_closed_terminal_lands(flying):
    import termios

    master, slave = os.openpty()

    def drain():
        with suppress(OSError):
            while os.read(master, 65536) and not blocked.is_set():
                pass

    blocked, reader = threading.Event(), threading.Thread(target=drain, daemon=True)
    reader.start()
    flight = flying("--yes", stderr=slave, env=os.environ | {"TERM": "xterm"})
    flight.wait_for_trial(0)
    termios.tcflow(slave, termios.TCOOFF)  # Ctrl-S.
    flight.wait_for_trial(3)
    blocked.set()
    termios.tcflow(slave, termios.TCOON)
    reader.join(30)
    os.close(master)
    os.close(slave)
    flight.process.send_signal(signal.SIGHUP)
    ending = flight.result()["flight"]
    assert (ending["reason"], ending["disarmed"]) == ("interrupted by SIGHUP", True)


def test_a_killed_flight_replays(flying):
    flight = flying("--yes")
    flight.wait_for_trial(3)
    time.sleep(1.5)
    flight.process.kill()
    flight.process.communicate()
    result = replayed(flight.log)
    assert (result.status, "cut short" in result.warnings[0]) == ("converged", True)
