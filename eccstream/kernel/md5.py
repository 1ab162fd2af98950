"""MD5 of many messages of one length, side by side in the lanes of a vector. It does not load NumPy."""

from __future__ import annotations

import hashlib
from functools import partial

from .paths import current

LANES = 16
"""So many messages cost about as much as three."""

md5 = partial(hashlib.md5, usedforsecurity=False)


class Md5Rows:
    """Is given the next piece of every message at once. All but the last are whole blocks of 64 bytes."""

    def __init__(self, count: int) -> None:
        self._backend, self._path = current()
        self._count, self._done = count, 0
        self._states = bytearray(16 * count)
        self._singles = [md5() for _ in range(count)] if count < 3 or self._path == "numpy" else []

    def update(self, pieces: memoryview, last: bool) -> None:
        """`pieces` holds one for each message, end to end, and they are not empty."""
        width = len(pieces) // self._count
        for row, single in enumerate(self._singles):
            single.update(pieces[row * width : (row + 1) * width])
        if not self._singles:
            self._backend.md5(
                self._path, self._states, pieces.cast("B", (self._count, width)), self._done, last
            )
        self._done += width

    def digests(self) -> list[bytes]:
        if self._singles:
            return [single.digest() for single in self._singles]
        return [bytes(self._states[at : at + 16]) for at in range(0, len(self._states), 16)]
