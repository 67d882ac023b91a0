"""Work in a process of its own, and talking to that process without ever waiting for it."""

import os
import pickle
import select
import signal
import socket
import subprocess
import sys
from contextlib import suppress
from typing import Any

_LENGTH_BYTES = 4
_READ_BYTES = 1 << 16
_PARTING_S = 2.0
_NICENESS = 5


class Channel:
    """Python objects over one end of a socket pair."""

    def __init__(self, end: socket.socket) -> None:
        end.setblocking(False)
        self._end = end
        self._unsent, self._unread = bytearray(), bytearray()
        self.closed = False

    def send(self, message: object) -> None:
        """What the other side has no room for goes out with a later message."""
        data = pickle.dumps(message)
        self._unsent += len(data).to_bytes(_LENGTH_BYTES) + data
        self._flush()

    def offer(self, message: object) -> None:
        """For news that the next will replace: it is dropped if the other side is behind."""
        self._flush()
        if not self._unsent:
            self.send(message)

    def receive(self, wait_s: float = 0.0) -> list[Any]:
        """All that has arrived. If nothing has, it waits that long for something."""
        if wait_s > 0:
            select.select([self._end], [], [], wait_s)
        try:
            while data := self._end.recv(_READ_BYTES):
                self._unread += data
            self.closed = True
        except BlockingIOError:
            pass
        except OSError:
            self.closed = True
        messages = []
        while len(self._unread) >= (
            end := _LENGTH_BYTES + int.from_bytes(self._unread[:_LENGTH_BYTES])
        ):
            messages.append(pickle.loads(self._unread[_LENGTH_BYTES:end]))
            del self._unread[:end]
        return messages

    def close(self) -> None:
        self.closed = True
        self._end.close()

    def _flush(self) -> None:
        try:
            while self._unsent:
                del self._unsent[: self._end.send(self._unsent)]
        except BlockingIOError:
            pass
        except OSError:
            self.closed = True
            self._unsent.clear()


class Child:
    """Runs a module as a process, which calls `channel_to_parent` and ends when that closes.

    It is in a process group of its own, so Ctrl-C and Ctrl-Z reach only the flight. With
    `gives_way` it runs at a lower priority than the flight.
    """

    def __init__(
        self, module: str, stdout: int = subprocess.DEVNULL, *, gives_way: bool = True
    ) -> None:
        ours, theirs = socket.socketpair()
        command = [sys.executable, "-P", "-m", module]
        shared: dict[str, Any] = {
            "stdout": stdout,
            "stderr": subprocess.DEVNULL,
            "env": os.environ | {"PYTHONPATH": os.pathsep.join(sys.path)},
        }
        with theirs:
            if sys.platform == "win32":
                apart = subprocess.CREATE_NEW_PROCESS_GROUP
                self.process = subprocess.Popen(
                    command, stdin=subprocess.PIPE, creationflags=apart, **shared
                )
                with self.process.stdin as pipe:
                    pipe.write(theirs.share(self.process.pid))
            else:
                self.process = subprocess.Popen(
                    command, stdin=theirs.fileno(), process_group=0, **shared
                )
        if gives_way and sys.platform != "win32":
            with suppress(OSError):
                os.setpriority(os.PRIO_PROCESS, self.process.pid, os.nice(0) + _NICENESS)
        self.channel = Channel(ours)

    def close(self) -> None:
        """One that is frozen, or stuck on a write, is killed."""
        self.channel.close()
        with suppress(subprocess.TimeoutExpired):
            self.process.wait(_PARTING_S)
        self.kill()

    def kill(self) -> None:
        self.channel.close()
        self.process.kill()
        self.process.wait()


def channel_to_parent() -> Channel:
    if sys.platform == "win32":
        return Channel(socket.fromshare(sys.stdin.buffer.read()))
    # Outside the terminal's foreground group, a write could otherwise stop this process.
    signal.signal(signal.SIGTTOU, signal.SIG_IGN)
    return Channel(socket.socket(fileno=os.dup(sys.stdin.fileno())))
