"""Opening a log of any kind, told by its content."""

from pathlib import Path

from ..errors import InputError
from .flight_log import FlightLog

LARGEST_LOG_BYTES = 2 << 30

_ULOG = b"ULog\x01\x12\x35"
_DATAFLASH = (b"\xa3\x95\x80", b"FMT,")
_ARCHIVES = (b"\x1f\x8b\x08", b"PK\x03\x04")


def read_log(path: Path) -> FlightLog:
    try:
        return _read(path)
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}. Check the path") from None
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def _read(path: Path) -> FlightLog:
    size = path.stat().st_size
    if not path.is_file():
        raise InputError("it is not a file. Give a .tlog or a .ulg")
    if not size:
        raise InputError(
            "it is empty. pymavlink logs nothing on UDP: record with `pilotirl fly` or "
            "QGroundControl"
        )
    if size > LARGEST_LOG_BYTES:
        raise InputError(
            f"it is {size / 2**30:.1f} GiB, and the limit is {LARGEST_LOG_BYTES >> 30} GiB. "
            "Split it: a tlog can be cut at any byte"
        )
    with path.open("rb") as file:
        start = file.read(len(_ULOG))
    if start.startswith(_DATAFLASH):
        raise InputError("it is an ArduPilot DataFlash log. Give a .tlog, or a PX4 .ulg")
    if start.startswith(_ARCHIVES):
        raise InputError("it is compressed. Unpack it first")
    if start == _ULOG:
        from .ulog import read_ulog

        return read_ulog(path)
    from .tlog import read_tlog

    return read_tlog(path)
