"""Opening a log that may be compressed."""

import tempfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path, PurePosixPath
from typing import IO, cast

from ..errors import InputError

_GZIP, _XZ, _ZIP = b"\x1f\x8b\x08", b"\xfd7zXZ\x00", b"PK\x03\x04"
_LOG_SUFFIXES = (".tlog", ".ulg", ".ulge", ".ulgc")
_CHUNK_BYTES = 1 << 16
_MOST_NAMES_LISTED = 5


@dataclass(frozen=True)
class Unpacked:
    file: IO[bytes]
    is_cut_short: bool = False


@contextmanager
def unpacked(path: Path, largest_bytes: int) -> Iterator[Unpacked]:
    """The file itself, or a temporary one that holds what it unpacks to."""
    with ExitStack() as stack:
        file = stack.enter_context(path.open("rb"))
        start = file.read(len(_XZ))
        file.seek(0)
        if start.startswith((_GZIP, _XZ, _ZIP)):
            copy = stack.enter_context(tempfile.TemporaryFile())
            yield _unpack(file, start, copy, largest_bytes)
        elif (size := path.stat().st_size) > largest_bytes:
            raise _too_large(f"it is {size / 2**30:.1f} GiB", largest_bytes)
        else:
            yield Unpacked(file)


def _unpack(packed: IO[bytes], start: bytes, copy: IO[bytes], largest_bytes: int) -> Unpacked:
    import gzip
    import lzma
    import zipfile
    import zlib

    is_cut_short = False
    try:
        if start.startswith(_ZIP):
            archive = zipfile.ZipFile(packed)
            source = archive.open(_only_log(archive.namelist()))
        else:
            source = cast(IO[bytes], (gzip if start.startswith(_GZIP) else lzma).open(packed))
        # The size that an archive states can be wrong, so the bytes are counted as they come.
        while chunk := source.read(_CHUNK_BYTES):
            if copy.tell() + len(chunk) > largest_bytes:
                raise _too_large("it is too large once unpacked", largest_bytes)
            copy.write(chunk)
    except EOFError:
        is_cut_short = True
    except (gzip.BadGzipFile, lzma.LZMAError, zipfile.BadZipFile, zlib.error, UnicodeError):
        raise InputError("the archive is damaged or cut short. Download it again") from None
    except RuntimeError:
        raise InputError(
            "the archive needs a password, or a method that Python lacks. Unpack it first"
        ) from None
    except OSError as error:
        raise InputError(
            f"it cannot be unpacked into {tempfile.gettempdir()}: {error.strerror or error}. "
            "Unpack it elsewhere first"
        ) from None
    copy.seek(0)
    return Unpacked(copy, is_cut_short)


def _only_log(names: list[str]) -> str:
    # macOS adds a hidden twin of each file.
    files = [n for n in names if not n.endswith("/") and not PurePosixPath(n).name.startswith(".")]
    logs = [name for name in files if name.lower().endswith(_LOG_SUFFIXES)] or files
    if len(logs) != 1:
        listed = ", ".join(logs[:_MOST_NAMES_LISTED]) or "nothing"
        raise InputError(
            f"the archive holds {len(logs)} files ({listed}). Unpack it, and give the log that "
            "you want"
        )
    return logs[0]


def _too_large(what: str, largest_bytes: int) -> InputError:
    return InputError(
        f"{what}, and the limit is {largest_bytes >> 30} GiB. "
        "Split it: a tlog can be cut at any byte"
    )
