"""A CRC-32 of every window of a stream, for any polynomial and any length of window."""

from __future__ import annotations

from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from ..errors import UsageError
from .arrays import Indices
from .paths import current

CASTAGNOLI = 0x82F63B78
ZLIB = 0xEDB88320
_ONES = 0xFFFFFFFF


def _times(a: int, b: int, polynomial: int) -> int:
    """The product of two reflected polynomials."""
    product = 0
    for bit in range(31, -1, -1):
        product ^= b * (a >> bit & 1)
        b = b >> 1 ^ polynomial * (b & 1)
    return product


@lru_cache(maxsize=64)
def _leap(count: int, polynomial: int) -> int:
    """x^(8 count): what a register is multiplied by as so many zero bytes go in."""
    if count < 2:
        return 1 << 31 - 8 * count
    half = _leap(count // 2, polynomial)
    return _times(_times(half, half, polynomial), _leap(count % 2, polynomial), polynomial)


def after_zeros(crc: int, count: int, polynomial: int) -> int:
    """What a finished CRC becomes when `count` zero bytes are appended, at no cost for each."""
    return _times(crc ^ _ONES, _leap(count, polynomial), polynomial) ^ _ONES


@lru_cache(maxsize=4)
def byte_table(polynomial: int, zeros: int = 0) -> Indices:
    """What each byte adds to a register, once so many zero bytes have followed it."""
    table = np.zeros(1, np.uint32)
    for bit in range(8):
        table = np.r_[table, table ^ np.uint32(_times(1 << bit, _leap(zeros + 1, polynomial), polynomial))]
    return table


def sieve_of(crcs: Indices) -> NDArray[np.uint8]:
    """A sieve that passes these CRCs, and about one other in 200."""
    sieve = np.zeros(1 << min(max((16 * len(crcs)).bit_length(), 10), 22), np.uint8)
    bits = crcs & np.uint32(8 * len(sieve) - 1)
    np.bitwise_or.at(sieve, bits >> 3, (1 << (bits & 7)).astype(np.uint8))
    return sieve


class Rolling:
    """A window that moves along a stream, and reports the places where its CRC passes a sieve.

    That is bit `crc & 7` of byte `(crc >> 3) % len(sieve)`. `crc` is that of the first window, or None if the
    stream is too short to have one. The window itself is not held, so it may be of any length.
    """

    def __init__(self, polynomial: int, window: int, sieve: memoryview, crc: int | None) -> None:
        if len(sieve).bit_count() != 1:
            raise UsageError(f"the length of sieve must be a power of two, not {len(sieve)}")
        self.sieve, self._crc, self._place = sieve, crc or 0, 0
        self._first = crc is not None and bool(sieve[(crc >> 3) % len(sieve)] >> (crc & 7) & 1)
        self._entering = None if polynomial == CASTAGNOLI else byte_table(polynomial)
        # The finished CRC is rolled, so each step also moves its constant part back into place.
        blank = after_zeros(0, window, polynomial)
        constant = _times(blank, _leap(1, polynomial), polynomial) ^ blank
        self._leaving = byte_table(polynomial, window) ^ np.uint32(constant)

    def advance(self, entering: memoryview, leaving: memoryview) -> tuple[NDArray[np.int64], Indices]:
        """Move on by as many bytes as enter and leave. Returns the offsets and CRCs that have passed.

        A window with the CRC of the one a byte before it is left out, so a run of equal bytes is one hit.
        """
        offsets, crcs = np.empty(len(entering) + 1, np.int64), np.empty(len(entering) + 1, np.uint32)
        offsets[0], crcs[0] = 0, self._crc
        backend, path = current()
        hits, self._crc = backend.roll(
            path,
            self._crc,
            self._entering,
            self._leaving,
            entering,
            leaving,
            self.sieve,
            offsets[1:],
            crcs[1:],
        )
        found = slice(not self._first, hits + 1)
        place, self._place, self._first = self._place, self._place + len(entering), False
        return offsets[found] + place, crcs[found].copy()
