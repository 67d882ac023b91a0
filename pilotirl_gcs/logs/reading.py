"""Opening a log of any kind, told by its content."""

import re
from dataclasses import replace
from pathlib import Path
from typing import IO

import numpy as np

from ..errors import InputError
from .flight_log import FlightLog
from .unpacking import unpacked

LARGEST_LOG_BYTES = 2 << 30

_ULOG = b"ULog\x01\x12\x35"
_ENCRYPTED = (
    "it is an encrypted ULog. Decrypt it with its owner's private key and PX4's "
    "Tools/log_encryption/decrypt_logs.py"
)
# How other kinds of file begin.
_OTHER_KINDS = {
    rb"ULog(Enc|Key)": _ENCRYPTED,
    rb"\xa3\x95\x80|FMT,": (
        "it is an ArduPilot DataFlash log, or one of PX4's from before ULog. "
        "Give a .tlog, or a PX4 .ulg"
    ),
    rb"\x1f\x8b\x08|\xfd7zXZ|PK\x03\x04|BZh\d1AY|\x28\xb5\x2f\xfd|7z\xbc\xaf|Rar!|.{257}ustar": (
        "it is an archive that pilotirl does not open. Unpack it first: only a log that is "
        "compressed once, with gzip, xz or zip, is read as it is"
    ),
    rb"version https://git-lfs": "it is a Git LFS pointer. Fetch the log with `git lfs pull`",
    rb"(?i:\s*<(!doctype|html))": "it is a web page, saved in the log's place. Download it again",
}
_START_BYTES = 4096
# No log has this many zeros in a row, unless a download or a memory card left them.
_BLANK_BYTES = 4096
# Of the 256 values, text or a table holds far fewer in its first bytes than a cipher does.
_VALUES_IN_A_CIPHER = 250


def read_log(path: Path) -> FlightLog:
    try:
        # This raises the error for a file that is missing.
        path.stat()
        if not path.is_file():
            raise InputError("it is not a file. Give a .tlog or a .ulg")
        with unpacked(path, LARGEST_LOG_BYTES) as content:
            damage = _blanks(content.file)
            if content.is_cut_short:
                damage = "the archive is cut short. Download it again"
            return _read(path, content.file, damage)
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}. Check the path") from None
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def _read(path: Path, file: IO[bytes], damage: str | None) -> FlightLog:
    start = file.read(_START_BYTES)
    file.seek(0)
    for pattern, refusal in _OTHER_KINDS.items():
        if re.match(pattern, start, re.DOTALL):
            raise InputError(refusal)
    try:
        log = _parse(path, file, start)
    except InputError as error:
        raise InputError(damage or str(error)) from None
    return replace(log, damage=damage, notes=[*log.notes, damage]) if damage else log


def _parse(path: Path, file: IO[bytes], start: bytes) -> FlightLog:
    if not start:
        raise InputError(
            "it is empty. Download it again. If pymavlink wrote it, know that it logs nothing on "
            "UDP: record with `pilotirl fly` or QGroundControl"
        )
    if start.startswith(_ULOG):
        from .ulog.reader import read_ulog

        return read_ulog(path, file)
    from .tlog.reader import NoFramesError, read_tlog

    try:
        return read_tlog(path, file)
    except NoFramesError:
        if ".ulg" not in path.name.lower():
            raise
    # Older firmware keeps the key in a file of its own, so the log has no mark at all.
    if len(set(start)) >= _VALUES_IN_A_CIPHER:
        raise InputError(f"its bytes look random, so most likely {_ENCRYPTED}")
    raise InputError("it lacks the header that begins a ULog. Download it again")


def _blanks(file: IO[bytes]) -> str | None:
    """What to say of long runs of zeros, if there are any."""
    blank = total = 0
    while chunk := file.read(256 * _BLANK_BYTES):
        blocks = np.frombuffer(chunk, np.uint8)
        filled = np.maximum.reduceat(blocks, np.arange(0, len(blocks), _BLANK_BYTES)) > 0
        # A short last block can be zeros by chance, unless it is the whole file.
        if total + len(filled) > 1 and len(chunk) % _BLANK_BYTES:
            filled = filled[:-1]
        blank, total = blank + int((~filled).sum()), total + len(filled)
    file.seek(0)
    if not blank:
        return None
    share = "it is all" if blank == total else f"{max(blank / total, 0.01):.0%} of it is"
    return (
        f"{share.replace('%', ' %')} zeros, as a download that did not finish leaves it. "
        "Download it again, or copy it from the memory card"
    )
