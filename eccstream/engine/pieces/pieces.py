"""Pieces: the part of one file that lies in one extent. Each has a digest, so each is proved alone."""

from __future__ import annotations

from bisect import bisect_left, bisect_right
from collections import defaultdict
from collections.abc import Collection, Iterable, Sequence
from typing import NamedTuple

from blake3 import blake3

from eccstream.format.manifest import Entry, Manifest
from eccstream.format.weave import Extent, Weave
from eccstream.storage.ranges import Range, merge, moved, within

EMPTY_DIGEST = blake3().digest()


class Piece(NamedTuple):
    start: int
    end: int
    digest: bytes
    entry: Entry
    stripe: int
    address: int
    """Of its first byte, in that stripe."""

    def offsets(self, addresses: Sequence[Range]) -> list[Range]:
        """Its part of some addresses of the stripe, as offsets in the stream."""
        return moved(
            within(addresses, self.address, self.address + self.end - self.start), self.start - self.address
        )

    def addresses(self, offsets: Sequence[Range]) -> list[Range]:
        return moved(offsets, self.address - self.start)


class Pieces:
    """Those of a manifest. They are made when asked for, since a large set has millions."""

    def __init__(self, manifest: Manifest) -> None:
        self.weave = manifest.weave
        self._names: defaultdict[int, list[Entry]] = defaultdict(list)
        by_offset: dict[int, Entry] = {}
        for entry in manifest.entries:
            if entry.size and by_offset.setdefault(entry.offset, entry) is not entry:
                self._names[entry.offset].append(entry)
        self.files = [by_offset[offset] for offset in sorted(by_offset)]
        """In the order of the stream. Of hard links, the first name."""
        self._ends = [entry.offset + entry.size for entry in self.files]
        for offset, others in self._names.items():
            others.insert(0, by_offset[offset])

    @property
    def linked(self) -> Collection[Sequence[Entry]]:
        """The names of each file that has several."""
        return self._names.values()

    def names(self, entry: Entry) -> Sequence[Entry]:
        return self._names.get(entry.offset, [entry]) if entry.size else [entry]

    def _piece(self, entry: Entry, extent: Extent) -> Piece:
        start = max(entry.offset, extent.start)
        digest = (
            entry.pieces[extent.number - self.weave.number_at(entry.offset)] if entry.pieces else entry.digest
        )
        return Piece(
            start,
            min(entry.end, extent.end),
            digest,
            entry,
            extent.stripe,
            extent.address + start - extent.start,
        )

    def of(self, entry: Entry) -> list[Piece]:
        return [
            self._piece(entry, self.weave.extent(number))
            for number in self.weave.numbers(entry.offset, entry.end)
        ]

    def in_extent(self, extent: Extent) -> list[Piece]:
        _, start, end, stripe, address = extent
        first = bisect_right(self._ends, start)
        last = bisect_left(self.files, end, first, key=lambda entry: entry.offset)
        return [
            Piece(one.offset, one.offset + one.size, one.digest, one, stripe, address + one.offset - start)
            if start <= one.offset and one.offset + one.size <= end
            else self._piece(one, extent)
            for one in self.files[first:last]
        ]

    def in_stripe(self, index: int) -> list[Piece]:
        return [piece for extent in self.weave.extents_of(index) for piece in self.in_extent(extent)]

    def at(self, offset: int) -> Piece:
        """The one that holds a byte which is known to be some file's."""
        return self._piece(
            self.files[bisect_right(self._ends, offset)], self.weave.extent(self.weave.number_at(offset))
        )


def extents_holding(weave: Weave, ranges: Iterable[Range]) -> list[int]:
    """The numbers of those that hold a part of the ranges."""
    numbers = merge((found.start, found.stop) for one in merge(ranges) if (found := weave.numbers(*one)))
    return [number for some in numbers for number in range(*some)]
