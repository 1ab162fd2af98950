"""Seeded randomness. It is BLAKE3's output stream, so no NumPy version can change what a seed does."""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np
from blake3 import blake3
from numpy.typing import NDArray

from eccstream.errors import UsageError

Bytes = NDArray[np.uint8]
Places = NDArray[np.int64]

_MOST_GAPS = 1 << 15
_FAR = 2.0**61


def check_whole(name: str, value: object, low: int) -> None:
    if isinstance(value, bool) or not isinstance(value, int) or not low <= value < 2**64:
        raise UsageError(f"{name} must be a whole number from {low} to 2^64 - 1, not {value!r}")


def check_rate(name: str, value: object) -> None:
    if isinstance(value, bool) or not isinstance(value, int | float) or not 0 <= value <= 1:
        raise UsageError(f"{name} must be from 0 to 1, not {value!r}")


class Dice:
    """A stream of random bytes, named by a seed and any labels. Two short draws equal one long one."""

    def __init__(self, *name: int | float | str) -> None:
        self._name = name
        self._stream = blake3("/".join(map(str, name)).encode())
        self._used = 0

    def fork(self, *labels: int | float | str) -> Dice:
        """An independent stream."""
        return Dice(*self._name, *labels)

    def bytes(self, count: int) -> Bytes:
        drawn = self._stream.digest(count, seek=self._used) if count else b""
        self._used += count
        return np.frombuffer(drawn, np.uint8)

    def nonzero_bytes(self, count: int) -> Bytes:
        return np.asarray(self.bytes(4 * count).view("<u4") % 255 + 1, np.uint8)

    def uniform(self, count: int) -> NDArray[np.float64]:
        """Numbers strictly between 0 and 1."""
        return np.asarray(((self.bytes(8 * count).view("<u8") >> 12) + 0.5) * 2.0**-52, np.float64)

    def below(self, limit: int) -> int:
        return int.from_bytes(self.bytes(16).tobytes(), "little") % limit

    def sample(self, count: int, population: int) -> Iterator[int]:
        """A uniform choice of `count` numbers below `population`, in order, in constant memory."""
        at = 0
        for left in range(count, 0, -1):
            draw = (self.below(1 << 52) + 1) * 2.0**-52
            passed_over = 1 - left / (population - at)
            while passed_over > draw:
                at += 1
                passed_over *= 1 - left / (population - at)
            yield at
            at += 1


class Hits:
    """The places of an endless row that are hit, each on its own with the chance `rate`.

    It draws the gaps between them, which are geometric, so the cost is per hit and not per place.
    """

    def __init__(self, rate: float, dice: Dice) -> None:
        self._dice = dice
        self._log_miss = math.log1p(-rate) if rate < 1 else -math.inf
        self._rate = rate
        self._pending: Places = np.empty(0, np.int64)
        self._drawn_to = 0 if rate > 1e-300 else int(_FAR)
        self._position = 0

    def advance(self, length: int) -> Iterator[Places]:
        """The hits among the next `length` places, counted from the first of them, in bounded pieces."""
        start, end = self._position, self._position + length
        self._position = end
        while True:
            cut = int(np.searchsorted(self._pending, end))
            hits, self._pending = self._pending[:cut], self._pending[cut:]
            if cut:
                yield hits - start
            if self._drawn_to >= end:
                return
            self._draw(min(int((end - self._drawn_to) * self._rate) + 64, _MOST_GAPS))

    def _draw(self, count: int) -> None:
        gaps = np.log(self._dice.uniform(count)) / self._log_miss
        # No stream reaches _FAR. Stop at the first hit beyond it, before the sum can overflow.
        gaps = gaps[: int(np.searchsorted(np.cumsum(gaps), _FAR)) + 1]
        steps = np.minimum(gaps, _FAR).astype(np.int64) + 1
        self._pending = np.cumsum(steps) + (self._drawn_to - 1)
        self._drawn_to = int(self._pending[-1]) + 1
