"""Keeping the traceback of an exception that must not stop a flight, nor garble its screen."""

import logging
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

LOGGER = logging.getLogger("pilotirl_gcs")
"""Where such an exception is caught: `LOGGER.exception("the learner failed")`."""
# With no handler at all, logging would print it.
LOGGER.addHandler(logging.NullHandler())

# A fault that recurs at every step must not fill the memory.
_MOST_TRACEBACKS = 20


class Tracebacks(logging.Handler):
    """They wait in memory, so that whoever logs one never waits for the disk."""

    def __init__(self) -> None:
        super().__init__(logging.ERROR)
        self._records: list[logging.LogRecord] = []
        self.path: Path | None = None
        """The file that they were saved in, if there were any."""

    def emit(self, record: logging.LogRecord) -> None:
        if len(self._records) < _MOST_TRACEBACKS:
            self._records.append(record)

    def save(self, beside: Path | None) -> None:
        if not self._records:
            return
        formatter = logging.Formatter("%(asctime)s %(message)s")
        text = "".join(f"{formatter.format(record).rstrip()}\n\n" for record in self._records)
        if beside:
            with suppress(OSError):
                self.path = _append(beside.with_name(f"{beside.stem}.errors.txt"), text)
                return
        with suppress(OSError):
            self.path = _append(Path(tempfile.mkdtemp(prefix="pilotirl-"), "errors.txt"), text)


@contextmanager
def keeping_tracebacks(beside: Path | None = None) -> Iterator[Tracebacks]:
    """When the block ends, all that any thread or child logged in it goes to one file.

    Beside `f.tlog` that is `f.errors.txt`. With no flight, or no room, it is a temporary file.
    """
    kept = Tracebacks()
    LOGGER.addHandler(kept)
    try:
        yield kept
    finally:
        LOGGER.removeHandler(kept)
        kept.save(beside)


def _append(path: Path, text: str) -> Path:
    with path.open("a", encoding="utf-8", errors="replace") as file:
        file.write(text)
    return path
