"""MAVLink 2 message signing."""

import hashlib
import hmac
import re
import time

from .framing import SIGNATURE, Frame

_EPOCH_2015_S = 1420070400
_TICKS_PER_S = 100_000
# The protocol accepts a new sender whose clock is up to a minute behind.
_GRACE_TICKS = 60 * _TICKS_PER_S


class Signer:
    """Signs what is sent, and vets what arrives. The key appears in no repr."""

    def __init__(self, secret: str) -> None:
        """`secret` is 64 hex digits, or a passphrase whose SHA-256 is the key."""
        is_hex = re.fullmatch(r"[0-9a-fA-F]{64}", secret)
        self._key = bytes.fromhex(secret) if is_hex else hashlib.sha256(secret.encode()).digest()
        self._newest: dict[tuple[int, int, int], int] = {}
        self._last_sent = 0

    def sign(self, frame: bytes) -> bytes:
        """Link id, time stamp and digest."""
        self._last_sent = max(self._last_sent + 1, _ticks_now())
        start = b"\0" + self._last_sent.to_bytes(6, "little")
        return start + self._digest(frame + start)

    def accepts(self, frame: Frame) -> bool:
        """True for a frame signed with this key that is not a replay."""
        if not frame.is_signed:
            return False
        if not hmac.compare_digest(self._digest(frame.data[:-6]), frame.data[-6:]):
            return False
        stream = frame.system, frame.component, frame.data[-SIGNATURE]
        stamp = int.from_bytes(frame.data[-12:-6], "little")
        if stamp <= self._newest.get(stream, _ticks_now() - _GRACE_TICKS):
            return False
        self._newest[stream] = stamp
        return True

    def _digest(self, data: bytes) -> bytes:
        return hashlib.sha256(self._key + data).digest()[:6]


def _ticks_now() -> int:
    return int((time.time() - _EPOCH_2015_S) * _TICKS_PER_S)
