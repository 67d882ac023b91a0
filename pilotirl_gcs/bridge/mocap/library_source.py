"""VRPN, Vicon and Qualisys, through the `motioncapture` library.

The library can hang while it holds the interpreter, and can crash. So it runs in a process of its
own, which is replaced whenever it stops delivering.
"""

import faulthandler
import math
import multiprocessing
import os
import signal
import socket
import struct
from contextlib import suppress
from dataclasses import dataclass
from importlib.util import find_spec
from typing import Any

from ...config.bridge import Mocap
from ...errors import InputError
from .source import SILENCE_S, Quaternion, Sighting, Vector

_RETRY_S = 1.0
# A VRPN client that has lost its server goes on giving empty frames.
_EMPTY_FOR_S = 2.0
# A worker that is stuck for this long ends itself, so that none outlives a killed bridge.
_WATCHDOG_S = 5.0
_FRAMES_A_WATCHDOG = 20
_MOST_FRAMES = 50
_MOST_DESCRIPTORS = 64


@dataclass(frozen=True)
class _Frame:
    names: list[str]
    """The bodies in view. The library leaves out the hidden ones."""
    position: Vector | None = None
    rotation: Quaternion | None = None


class LibrarySource:
    def __init__(self, settings: Mocap) -> None:
        if not find_spec("motioncapture"):
            raise InputError(
                f"`system: {settings.system}` needs the library in the mocap extra. "
                "Install it with: pip install motioncapture"
            )
        self._settings = settings
        self._worker: Any = None
        self._pipe: Any = None
        self._started_at_s = self._bodies_at_s = -math.inf
        self._empty_since_s = math.inf
        self._names: list[str] = []
        self._was_seen = False

    def poll(self, now_s: float) -> list[Sighting]:
        has_ended = self._pipe is None and now_s - self._started_at_s > _RETRY_S
        if has_ended or now_s - self._empty_since_s > _EMPTY_FOR_S:
            self._restart(now_s)
        sightings = []
        for frame in self._receive():
            if frame.names:
                self._names, self._bodies_at_s = frame.names, now_s
            self._empty_since_s = math.inf if frame.names else min(self._empty_since_s, now_s)
            if frame.position and frame.rotation:
                self._was_seen = True
                sightings.append(Sighting(now_s, frame.position, frame.rotation))
        return sightings

    def waitables(self) -> list[Any]:
        return [self._pipe] if self._pipe else []

    def explain_silence(self, now_s: float) -> str:
        settings = self._settings
        if now_s - self._bodies_at_s > SILENCE_S or self._names == [str(settings.body)]:
            return (
                f"the {settings.system} server at {settings.server} is silent, or sees no body. "
                f"Check the address, that it streams, and that {settings.body} is in view"
            )
        if self._was_seen:
            return f"{settings.body} is hidden"
        return (
            f"the {settings.system} server shows no body {settings.body}. It shows "
            f"{', '.join(self._names)}. Set bridge.mocap.body to one, or bring yours into view"
        )

    def close(self) -> None:
        if self._worker:
            self._worker.kill()
        if self._pipe:
            self._pipe.close()
        self._worker = self._pipe = None

    def _restart(self, now_s: float) -> None:
        self.close()
        self._started_at_s, self._empty_since_s = now_s, math.inf
        # A forked worker would inherit the bridge's sockets, and keep its ports taken.
        context = multiprocessing.get_context("spawn")
        with suppress(OSError):
            reading, writing = context.Pipe(duplex=False)
            with writing:
                settings = self._settings
                arguments = settings.system, _options(settings), str(settings.body), writing
                worker = context.Process(target=_work, args=arguments, daemon=True)
                worker.start()
            self._worker, self._pipe = worker, reading

    def _receive(self) -> list[_Frame]:
        frames: list[_Frame] = []
        try:
            while self._pipe and len(frames) < _MOST_FRAMES and self._pipe.poll():
                frames.append(self._pipe.recv())
        except (EOFError, OSError):
            self.close()
        return frames


def _options(settings: Mocap) -> dict[str, str]:
    if settings.system == "qualisys":
        return {"hostname": settings.host, "port": str(settings.port)}
    # Over plain TCP, a VRPN client opens no port of its own for the server to call back on.
    scheme = "tcp://" if settings.system == "vrpn" else ""
    return {"hostname": f"{scheme}{settings.host}:{settings.port}"}


def _work(system: str, options: dict[str, str], body: str, pipe: Any) -> None:
    """The worker's whole life. It ends when the pipe closes, or on any error."""
    # Ctrl-C reaches every process of a terminal, and the bridge may decide to go on.
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    if hasattr(os, "setpgid"):
        os.setpgid(0, 0)
    # The library prints, which would garble the display.
    nowhere = os.open(os.devnull, os.O_WRONLY)
    for stream in (1, 2):
        os.dup2(nowhere, stream)
    faulthandler.dump_traceback_later(_WATCHDOG_S, exit=True, file=nowhere)

    import motioncapture

    capture = motioncapture.connect(system, options)
    if os.name == "posix":
        _reset_connections_on_closing()
    while True:
        faulthandler.dump_traceback_later(_WATCHDOG_S, exit=True, file=nowhere)
        for _ in range(_FRAMES_A_WATCHDOG):
            capture.waitForNextFrame()
            bodies = capture.rigidBodies
            if found := bodies.get(body):
                q, position = found.rotation, tuple(found.position.tolist())
                pipe.send(_Frame(list(bodies), position, (q.x, q.y, q.z, q.w)))
            else:
                pipe.send(_Frame(list(bodies)))


def _reset_connections_on_closing() -> None:
    """After an orderly close, a `vrpn_server` cannot take its own port again for a minute.

    The library does not hand out its socket, so this goes through all that the worker has open.
    """
    at_once = struct.pack("ii", 1, 0)
    for descriptor in range(_MOST_DESCRIPTORS):
        with (
            suppress(OSError),
            socket.fromfd(descriptor, socket.AF_INET, socket.SOCK_STREAM) as one,
        ):
            one.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, at_once)
