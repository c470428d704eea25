"""Frames: a message and its CRC-32, COBS-encoded and ended by a zero. Twin of tuner_wire.c."""

import zlib

from cobs import cobs

MAX_MESSAGE = 46


def frame(message: bytes) -> bytes:
    return cobs.encode(message + zlib.crc32(message).to_bytes(4, "little")) + b"\0"


class Receiver:
    """Finds sound messages in bytes that arrive in any pieces, with any noise between."""

    def __init__(self) -> None:
        self._partial = b""

    def feed(self, data: bytes) -> list[bytes]:
        *frames, rest = (self._partial + data).split(b"\0")
        self._partial = rest[: MAX_MESSAGE + 6]  # Any longer, and it is no frame anyway.
        return [message for encoded in frames if (message := _open(encoded))]


def _open(encoded: bytes) -> bytes:
    if len(encoded) > MAX_MESSAGE + 5:
        return b""
    try:
        decoded = cobs.decode(encoded)
    except cobs.DecodeError:
        return b""
    message, check = decoded[:-4], decoded[-4:]
    return message if zlib.crc32(message).to_bytes(4, "little") == check else b""
