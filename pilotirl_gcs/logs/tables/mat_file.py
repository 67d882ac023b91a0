"""The variables of a MATLAB file, up to version 7.

SciPy does the reading. It trusts each element's tag, and a damaged one can crash the interpreter,
so the tags are checked first.
"""

import io
import struct
import warnings
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from ...errors import InputError

_HDF5 = b"\x89HDF"
_HEADER_BYTES, _TAG_BYTES = 128, 8
# How the header ends.
_BYTE_ORDERS, _VERSION_7_3 = {b"\0\1IM": "<", b"\1\0MI": ">"}, b"\0\2IM"
# The types of element.
_MATRIX, _COMPRESSED = 14, 15
_PLAIN = {1, 2, 3, 4, 5, 6, 7, 9, 12, 13, 16, 17, 18}
# The classes of matrix that hold text or numbers, and no other matrix.
_LEAVES, _SPARSE = range(4, 16), 5
_COMPLEX_FLAG = 0x800


def load_mat(path: Path, wanted: set[str], largest_bytes: int) -> dict[str, Any]:
    """The wanted variables by name, with structs as dicts. If one is missing, all the names."""
    from scipy.io import loadmat

    content = path.read_bytes()
    version = content[_HEADER_BYTES - 4 : _HEADER_BYTES]
    if version == _VERSION_7_3 or content.startswith(_HDF5):
        raise InputError(
            "it is a v7.3 (HDF5) file, which pilotirl does not read. In MATLAB, run "
            f"data = load('{path.name}'); save('new.mat', '-struct', 'data', '-v7')"
        )
    try:
        # Version 4 has no header and no tags.
        if all(content[:4]):
            order = _BYTE_ORDERS[version]
            _check_variables(memoryview(content)[_HEADER_BYTES:], order, largest_bytes)
        with warnings.catch_warnings(action="ignore"):
            found = loadmat(io.BytesIO(content), variable_names=wanted, simplify_cells=True)
            if not wanted <= found.keys():
                found = dict.fromkeys(loadmat(io.BytesIO(content))) | found
    except InputError:
        raise
    except Exception:
        # SciPy has no exception of its own: damage surfaces as whatever its parser trips over.
        raise InputError(
            "it is damaged, or is not a MAT-file. Copy it again, or save it with the option -v7"
        ) from None
    # SciPy lists the header's fields too, and calls every table or timeseries "None".
    return {name: value for name, value in found.items() if name[:2] != "__" and name != "None"}


def _check_variables(data: memoryview, order: str, largest_bytes: int) -> None:
    for kind, body in _elements(data, order):
        if kind == _COMPRESSED:
            unpacked = zlib.decompressobj().decompress(body, largest_bytes + 1)
            largest_bytes -= len(unpacked)
            if largest_bytes < 0:
                raise InputError("it is too large once unpacked. Split the file")
            kind, body = next(_elements(memoryview(unpacked), order))
        _check_matrix(body, order)


def _check_matrix(data: memoryview, order: str) -> None:
    """Its elements are its flags, size and name, then its numbers or the matrices inside it."""
    elements = list(_elements(data, order))
    if not elements:
        return
    (flags,) = struct.unpack_from(order + "I", elements[0][1])
    matrix_class = flags & 0xFF
    count = (6 if matrix_class == _SPARSE else 4) + bool(flags & _COMPLEX_FLAG)
    if matrix_class in _LEAVES and len(elements) != count:
        raise ValueError("an element is missing")
    for kind, body in elements:
        if kind == _MATRIX and matrix_class not in _LEAVES:
            _check_matrix(body, order)
        elif kind not in _PLAIN:
            raise ValueError("an element is of no known type")


def _elements(data: memoryview, order: str) -> Iterator[tuple[int, memoryview]]:
    """Each one's type and content. Up to four bytes fit into the tag itself."""
    at = 0
    while at < len(data):
        kind, size = struct.unpack_from(order + "II", data, at)
        at += _TAG_BYTES
        if kind >> 16:
            yield kind & 0xFFFF, data[at - 4 : at]
            continue
        yield kind, data[at : at + size]
        at += size if kind == _COMPRESSED else size + -size % _TAG_BYTES
