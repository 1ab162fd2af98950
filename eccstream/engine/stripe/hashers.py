"""Hashing what a scan reads. The work is done on every thread, and only joined in order."""

from __future__ import annotations

from bisect import bisect_left, bisect_right
from collections.abc import Iterable, Sequence
from itertools import accumulate
from typing import Any, Protocol, Self

from eccstream.kernel import hashing
from eccstream.storage.ranges import Range


class Hasher(Protocol):
    def hash(self, address: int, data: memoryview, crcs: memoryview | None = None, /) -> object:
        """From any thread, in any order. It changes nothing, so what it returns can be joined again.

        `crcs` is filled with those of the data, which is then whole cells.
        """

    def join(self, hashed: Any, /) -> None:
        """In the order of the addresses."""


class Proof(Hasher, Protocol):
    """A hasher whose digest proves a stripe."""

    def onward(self) -> Self:
        """Another, for the stripe that follows what this one has been given."""

    def digest(self) -> bytes: ...


class StreamHasher:
    """Of one message, which may run through many stripes."""

    def __init__(self, before: hashing.Hasher | None = None) -> None:
        self._hasher = before.copy() if before else hashing.Hasher()
        self._base = self._hasher.length

    def hash(self, address: int, data: memoryview, crcs: memoryview | None = None) -> hashing.Part:
        return hashing.part_of(data, self._base + address, crcs)

    def join(self, hashed: hashing.Part) -> None:
        self._hasher.add(hashed)

    def onward(self) -> Self:
        return type(self)(self._hasher)

    def digest(self) -> bytes:
        return self._hasher.digest()


Hashed = tuple[Sequence[Range], Sequence[bytes], Sequence[tuple[Range, hashing.Part]]]
"""The ranges that lie wholly in some data, their digests, and the parts of the others."""


class RangeHasher:
    """Of many ranges, which may overlap. One that is not given whole gets no digest."""

    def __init__(self, ranges: Iterable[Range]) -> None:
        self._ranges = sorted(dict.fromkeys(ranges))  # Unlike a set, it keeps them nearly sorted.
        self._reach = list(accumulate((end for _, end in self._ranges), max))
        self._open: dict[Range, hashing.Hasher] = {}
        self.digests: dict[Range, bytes] = {}
        self.base = 0
        """The offset of address 0."""

    def hash(self, address: int, data: memoryview, crcs: memoryview | None = None) -> Hashed:
        at, end = self.base + address, self.base + address + len(data)
        near = self._ranges[bisect_right(self._reach, at) : bisect_left(self._ranges, (end,))]
        whole = [one for one in near if at <= one[0] and one[1] <= end]
        cut = [(low, high) for low, high in near if low < at < high or end < high]
        places = [(max(low - at, 0), min(high, end) - at, max(at - low, 0)) for low, high in cut]
        digests, parts = hashing.hash_within(
            data, [(low - at, high - at) for low, high in whole], places, crcs
        )
        return whole, digests, list(zip(cut, parts, strict=True))

    def join(self, hashed: Hashed) -> None:
        whole, digests, parts = hashed
        self.digests.update(zip(whole, digests, strict=True))
        for one, part in parts:
            hasher = self._open.pop(one, None) or hashing.Hasher()
            if hasher.length == part.start:
                hasher.add(part)
                if part.end == one[1] - one[0]:
                    self.digests[one] = hasher.digest()
                else:
                    self._open[one] = hasher
