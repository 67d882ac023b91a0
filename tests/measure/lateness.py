"""How late the setpoints leave."""

import fcntl
import os
import socket
import struct
import subprocess
import termios
import threading
import time
from contextlib import suppress

import numpy as np
from support import PILOTIRL, free_port

from . import QUIET, report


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


BENCHMARKS = {"lateness": lateness}
