"""A short text that changes when any of a result's numbers is edited."""

import zlib
from collections.abc import Sequence

import numpy as np


def checksum(numbers: Sequence[float], words: str = "") -> str:
    """Return the CRC-32 of the numbers and the words, as eight hexadecimal digits."""
    exact = (np.array(numbers) + 0.0).astype("<f8")  # Other programs may write −0.0 as 0.
    return f"{zlib.crc32(exact.tobytes() + words.encode()):08x}"
