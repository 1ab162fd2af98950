"""The pass over all that is new in a stream, from front to back: its digests, and its cells' checksums."""

from __future__ import annotations

from collections.abc import Mapping

from eccstream.engine.pieces.pieces import Piece, Pieces, extents_holding
from eccstream.engine.pieces.sidecar import Sidecar
from eccstream.engine.stripe.cells import crcs_of, ranges_of
from eccstream.engine.stripe.hashers import Hashed, RangeHasher
from eccstream.engine.stripe.scan import whole_cells
from eccstream.engine.weave.plan import Plan
from eccstream.engine.weave.tables import Tables
from eccstream.engine.work import Work
from eccstream.format.header import NO_DIGEST
from eccstream.format.layout import CELL
from eccstream.format.manifest import Entry
from eccstream.format.weave import Cursor
from eccstream.kernel import hashing
from eccstream.storage.ranges import Range, merge, moved, outside, total, within
from eccstream.storage.source import Source


class DecayError(Exception):
    """A file that had to be read again is not what it was."""


class _Pass:
    """A cell that changes may hold the end of a file that does not. That piece is proved on the way."""

    def __init__(
        self, source: Source, plan: Plan, before: Mapping[Range, bytes], tables: Tables, work: Work
    ) -> None:
        self._source, self._before, self._tables, self._work = source, before, tables, work
        self._pieces, self._touched = Pieces(plan.outline), whole_cells(plan.touched)
        self.numbers = extents_holding(plan.outline.weave, self._touched)
        self.digests: dict[int, bytes] = {}
        """Of the new pieces, by their offsets."""
        cursor = Cursor(plan.outline.weave)
        self._divided = {
            one.offset: one.end
            for one in self._pieces.files
            if one.digest == NO_DIGEST and cursor.is_divided(one.offset, one.offset + one.size)
        }
        """The new files that have several pieces."""
        self.whole = RangeHasher(self._divided.items())

    def read(self, turn: int, scratch: memoryview) -> Hashed:
        extent = self._pieces.weave.extent(self.numbers[turn])
        cells = within(self._touched, extent.start, extent.end)
        pieces = self._pieces.in_extent(extent)
        if pieces and outside(cells, pieces[0].start, pieces[-1].end):
            pieces = [one for one in pieces if within(cells, one.start, one.end)]
        ranges = merge([*cells, *((one.start, one.end) for one in pieces)])
        [(base, stop)] = whole_cells([(ranges[0][0], ranges[-1][1])])
        for start, end in ranges:
            self._source.read(start, scratch[start - base : end - base])
        places = [(piece.start - base, piece.end - base) for piece in pieces]
        sums, changed = memoryview(bytearray((stop - base) // CELL * 4)), []
        digests = hashing.digests(scratch[: stop - base], places, sums)
        for start, end in cells:
            crcs = bytes(sums[(start - base) // CELL * 4 : (end - base) // CELL * 4])
            old = self._tables.put(extent.stripe, extent.address + start - extent.start, crcs)
            changed += moved(ranges_of(crcs_of(old) != crcs_of(crcs)), start)
        all_changed = changed == cells
        for piece, digest in zip(pieces, digests, strict=True):
            if piece.digest == NO_DIGEST:
                self.digests[piece.start] = digest
                if not (all_changed or within(changed, piece.start, piece.end)):
                    self._force_if_fooled(piece, digest, scratch[piece.start - base : piece.end - base])
            elif piece.digest != digest:
                raise DecayError
        self._work.advance(total(cells))
        return self.whole.hash(ranges[0][0], scratch[ranges[0][0] - base : ranges[-1][1] - base])

    def _force_if_fooled(self, piece: Piece, digest: bytes, data: memoryview) -> None:
        """No checksum of this new piece has changed. Its bytes may have, all the same."""
        before = self._before.get(piece[:2])
        if before != digest and (before or not bytes(len(data)).startswith(data)):
            self._tables.force(piece.stripe, piece.addresses([piece[:2]])[0])

    def with_digests(self, entry: Entry) -> Entry:
        if not entry.size or entry.digest != NO_DIGEST:
            return entry
        if entry.offset not in self._divided:
            return entry.with_digests(self.digests[entry.offset])
        pieces = tuple(self.digests[piece.start] for piece in self._pieces.of(entry))
        return entry.with_digests(self.whole.digests[entry.offset, entry.end], pieces)


def read_digests(source: Source, plan: Plan, old: Sidecar | None, tables: Tables, work: Work) -> list[Entry]:
    """The entries, complete. The tables of all touched stripes must have been added. Raises DecayError."""
    kept = {entry.offset for entry in plan.outline.entries if entry.size and entry.digest != NO_DIGEST}
    gone = [entry for entry in old.pieces.files if entry.offset not in kept] if old else []
    before = {piece[:2]: piece.digest for entry in gone for piece in old.pieces.of(entry)} if old else {}
    reading = _Pass(source, plan, before, tables, work)
    work.in_order(len(reading.numbers), reading.read, reading.whole.join, plan.outline.weave.longest_extent)
    return [reading.with_digests(entry) for entry in plan.outline.entries]
