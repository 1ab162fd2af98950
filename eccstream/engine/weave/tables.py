"""The checksum tables of the stripes that are being changed: as they were, and as they are to be."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Sequence

from eccstream.engine.stripe.cells import crcs_of, ranges_of
from eccstream.engine.stripe.scan import ZEROS_CRC
from eccstream.format.header import Stripe
from eccstream.format.layout import CELL
from eccstream.storage.ranges import Range, merge
from eccstream.storage.spool import Spool

_MEMORY = 8 << 20
"""Holds the tables of 7 GiB of data. More go to a temporary file."""


class Tables:
    def __init__(self, stripes: Sequence[Stripe]) -> None:
        self._stripes = stripes
        self._old, self._new = Spool(_MEMORY), Spool(_MEMORY)
        self.places: dict[int, int] = {}
        """Of the stripes that have been added."""
        self._forced: defaultdict[int, list[Range]] = defaultdict(list)

    def add(self, index: int, table: bytes | None) -> None:
        """None for a stripe of zeros."""
        table = table or ZEROS_CRC.to_bytes(4, "little") * self._stripes[index].layout.cells
        self.places[index] = self._old.append(table)
        self._new.append(table)

    def put(self, index: int, address: int, crcs: bytes) -> bytes:
        """Returns what they were."""
        place = self.places[index] + address // CELL * 4
        self._new.write_at(place, crcs)
        return self._old.peek(place, len(crcs))

    def force(self, index: int, addresses: Range) -> None:
        """Have cells encoded again, although their checksums stay."""
        self._forced[index].append(addresses)

    def old(self, index: int) -> bytes:
        return self._old.peek(self.places[index], 4 * self._stripes[index].layout.cells)

    def new(self, index: int) -> bytearray:
        return bytearray(self._new.peek(self.places[index], 4 * self._stripes[index].layout.cells))

    def changed_columns(self, index: int) -> list[Range]:
        """A change dirties only its own columns."""
        shard, columns = self._stripes[index].layout.shard, list[Range]()
        changed = ranges_of(crcs_of(self.old(index)) != crcs_of(self.new(index)))
        for start, end in merge([*changed, *self._forced[index]]):
            first = start % shard
            last = first + min(end - start, shard)
            columns += [(first, min(last, shard)), (0, last - shard)]
        return merge(columns)
