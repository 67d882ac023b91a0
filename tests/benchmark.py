"""Speed and memory, each as a ratio of two things measured in this run. POSIX only.

python tests/benchmark.py [learner] [lateness] [logs] [flights] [study] [startup]
"""

import os

os.environ["OPENBLAS_NUM_THREADS"] = "1"

import fcntl
import socket
import struct
import subprocess
import sys
import tempfile
import termios
import threading
import time
from contextlib import suppress
from pathlib import Path

import numpy as np
from literal_rhso import LiteralRhso
from support import CONFIGS, PILOTIRL, SITL, fly, free_port

from pilotirl_gcs import ObserverSettings, QuadcopterModel, Rhso
from pilotirl_gcs.logs.reading import read_log
from pilotirl_gcs.logs.tlog import open_tlog

PYMAVLINK = """
import sys
from pymavlink import mavutil
log = mavutil.mavlink_connection(sys.argv[1])
while log.recv_msg():
    pass
"""
QUIET = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}


def report(name, ours, theirs, unit, goal):
    print(
        f"{name:46}{ours:9.3g} /{theirs:9.3g} {unit:3}= {ours / theirs:6.3g}   {goal}", flush=True
    )


def measure(command, repeats=3):
    """The least seconds that a whole process took, and its peak memory in MB."""
    # A child inherits its parent's peak, so a small process stands between it and this one.
    probe = (
        "import resource, subprocess, sys, time; began = time.perf_counter();"
        "subprocess.run(sys.argv[1:], check=True, stdout=subprocess.DEVNULL);"
        "print(time.perf_counter() - began, resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)"
    )
    arguments = [sys.executable, "-c", probe, *map(str, command)]
    runs = [subprocess.check_output(arguments).split() for _ in range(repeats)]
    seconds, peak = np.array(runs, dtype=float).min(axis=0)
    return seconds, peak / (1e6 if sys.platform == "darwin" else 1e3)


def learner():
    samples = read_log(fly(Path()).report.log).own.samples[::4]
    A, B = QuadcopterModel().matrices()

    def ms_a_sample(update, rows):
        began = time.perf_counter()
        for row in rows:
            update(row[0], row[1:13], row[13:17])
        return 1000 * (time.perf_counter() - began) / len(rows)

    literal = LiteralRhso(A, B, np.random.default_rng(0).uniform(-5, 5, 85))
    literal_ms = ms_a_sample(lambda _, x, u: literal.update(0.08, x, u), samples)
    default_ms = ms_a_sample(Rhso(A, B).update, samples)
    paper_ms = ms_a_sample(Rhso(A, B, ObserverSettings.paper()).update, samples)
    report("a stack sample: literal / default", literal_ms, default_ms, "ms", "at least 50")
    report("a stack sample: its period / paper preset", 80, paper_ms, "ms", "at least 1")


def late_ms(sent_s):
    """Against a 50 Hz grid through the earliest sends."""
    offsets = sent_s - 0.02 * np.round((sent_s - np.median(sent_s % 0.02) + 0.004) // 0.02)
    return 1000 * (offsets - offsets.min())


def lateness(seconds=60):
    """Datagrams are timed by the kernel as they pass a relay between `fly` and `sim`."""
    to_station, to_vehicle = (socket.socket(type=socket.SOCK_DGRAM) for _ in range(2))
    to_vehicle.bind(("127.0.0.1", 0))
    station_port, setpoints_s, bare_s, vehicle = free_port(), [], [], []
    to_station.connect(("127.0.0.1", station_port))
    to_station.setsockopt(socket.SOL_SOCKET, getattr(socket, "SO_TIMESTAMP", 29), 1)

    def downlink():
        while True:
            with suppress(OSError):
                data, vehicle[:] = to_vehicle.recvfrom(999)
                to_station.send(data)

    def uplink():
        while True:
            with suppress(OSError):
                data, ((*_, stamp),), *_ = to_station.recvmsg(999, 99)
                whole_s, microseconds = struct.unpack_from("qi", stamp)
                setpoints_s.extend([whole_s % 1e5 + microseconds / 1e6] * (data[7] == 84))
                to_vehicle.sendto(data, tuple(vehicle))

    def bare_loop():
        sink, began = socket.socket(type=socket.SOCK_DGRAM), time.perf_counter()
        sink.bind(("127.0.0.1", 0))
        for tick in range(1, 50 * seconds):
            time.sleep(max(began + tick / 50 - time.perf_counter(), 0))
            sink.sendto(bytes(65), sink.getsockname())
            bare_s.append(time.perf_counter())

    def drain():
        with suppress(OSError):
            while os.read(screen, 65536):
                pass

    screen, terminal = os.openpty()
    fcntl.ioctl(terminal, termios.TIOCSWINSZ, struct.pack("4H", 40, 120, 0, 0))
    for job in (downlink, uplink, drain):
        threading.Thread(target=job, daemon=True).start()
    link = f"udpout:127.0.0.1:{to_vehicle.getsockname()[1]}"
    with subprocess.Popen([*PILOTIRL, "sim", "--link", link], **QUIET) as simulator:
        try:
            bare_loop()
            flight = f"fly --link udpin:127.0.0.1:{station_port} --duration {seconds} --yes"
            environment = os.environ | {"TERM": "xterm-256color"}
            subprocess.run(
                [*PILOTIRL, *flight.split()], stdout=terminal, env=environment, check=True
            )
        finally:
            simulator.kill()
    ours, bare = (np.percentile(late_ms(np.array(t)), 99) for t in (setpoints_s, bare_s))
    report("p99 setpoint lateness: fly / bare loop", ours, bare, "ms", "within 2 ms")
    gaps = (1000 * np.diff(times).max() for times in (setpoints_s, bare_s))
    report("worst gap: fly / bare loop", *gaps, "ms", "under 60 ms")


def lengthened(path, times):
    """The same flight again and again, as in a log that spans several power cycles."""
    tlog, content = open_tlog(path), np.fromfile(path, np.uint8)
    stamps = tlog._frames["start"][:, None] + np.arange(-8, 0)
    with Path("long.tlog").open("wb") as file:
        for _ in range(times):
            file.write(content.tobytes())
            later = content[stamps].view(">u8") + round(1e6 * (tlog.duration_s + 1))
            content[stamps] = later.astype(">u8").view(np.uint8)
    return "long.tlog"


def logs():
    log, window = SITL / "delayed-noisy-pilot.tlog", ["--start", 21.1, "--end", 222.1]
    replay = ["--model", SITL / "tuned-model.yaml", "--target", "0,0,-3,0", *window]
    if not log.exists():
        print("With no reference logs, one of our own flights stands in: its frames are fewer.")
        log, replay = fly(Path(), sim={"airframe": "px4"}, pilot={"r": [9] * 4}).report.log, []
    theirs, long_log = measure([sys.executable, "-c", PYMAVLINK, log])[0], lengthened(log, 10)
    for command, extra, goal in (
        ("inspect", [], "at most 0.33"),
        ("tune-gains", [], "at most 2"),
        ("replay", replay, "at most 1"),
    ):
        seconds, memory = measure([*PILOTIRL, command, log, *extra])
        report(f"{command} / pymavlink reading the log", seconds, theirs, "s", goal)
        long_s, long_memory = measure([*PILOTIRL, command, long_log, *extra], repeats=1)
        report("  a log 10 times longer / this one", long_s, seconds, "s", "at most 11")
        report("  its memory / this one's", long_memory, memory, "MB", "under 500 MB")


def flights():
    command = [*PILOTIRL, "fly", "--speed", "max"]
    seconds, memory = measure([*command, "--config", CONFIGS / "trial.yaml"])
    report("the trial's length / fly --speed max", 200, seconds, "s", "at least 25")
    Path("roomy.yaml").write_text("excitation: {amplitude: 0.02}")
    long_s, long_memory = measure([*command, "--config", "roomy.yaml", "--duration", 2000], 1)
    report("  a flight 10 times longer / this one", long_s, seconds, "s", "")
    report("  its memory / this one's", long_memory, memory, "MB", "at most 1.2")


def study():
    command = [*PILOTIRL, "study", "--config", CONFIGS / "trial.yaml", "--workers", 2]
    report("study on two cores / one minute", measure(command, 1)[0], 60, "s", "at most 1")


def startup():
    ours = measure([*PILOTIRL, "--help"], 15)[0]
    theirs = measure([sys.executable, "-c", "import click, rich.console"], 15)[0]
    report("--help / importing click and rich", ours, theirs, "s", "at most 2")


if __name__ == "__main__":
    benchmarks = {job.__name__: job for job in (learner, lateness, logs, flights, study, startup)}
    with tempfile.TemporaryDirectory() as folder:
        os.chdir(folder)
        for name in sys.argv[1:] or benchmarks:
            benchmarks[name]()
