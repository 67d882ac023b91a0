"""How links are spelled."""

import re
from dataclasses import dataclass

from ..errors import InputError

EMBEDDED_SIMULATOR = "sim"


@dataclass(frozen=True)
class Address:
    scheme: str
    """udpin, udpout, tcp or serial."""
    place: str
    """A host, or a device."""
    number: int
    """A port, or a baud rate."""


def parse_address(text: str) -> Address:
    if match := re.fullmatch(r"(udpin|udpout|tcp):([\w.-]+):(\d{1,5})", text, re.ASCII):
        if not 0 < int(match[3]) < 65536:
            raise InputError(f"the port in {text!r} must be from 1 to 65535")
        return Address(match[1], match[2], int(match[3]))
    if match := re.fullmatch(r"([^,]+), *([1-9]\d{2,7})", text, re.ASCII):
        return Address("serial", match[1], int(match[2]))
    raise InputError(
        f"{text!r} is not a link. Write udpin:HOST:PORT, udpout:HOST:PORT, tcp:HOST:PORT, "
        "DEVICE,BAUD or sim"
    )
