"""The pass over all that is new in a stream, from front to back: its digests, and its cells' checksums."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

from eccstream import kernel
from eccstream.engine.pieces.pieces import Piece, Pieces
from eccstream.engine.pieces.sidecar import Sidecar
from eccstream.engine.stripe.cells import crcs_of, ranges_of
from eccstream.engine.stripe.hashers import Hashed, RangeHasher
from eccstream.engine.stripe.scan import whole_cells
from eccstream.engine.weave.plan import Plan
from eccstream.engine.weave.tables import Tables
from eccstream.engine.work import Work
from eccstream.format.header import NO_DIGEST
from eccstream.format.manifest import Entry
from eccstream.kernel import hashing
from eccstream.storage.ranges import Range, merge, moved, total, within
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
        self.numbers = self._pieces.extents(self._touched)
        self.digests: dict[int, bytes] = {}
        """Of the new pieces, by their offsets."""
        new = (one for one in self._pieces.files if one.digest == NO_DIGEST)
        self.whole = RangeHasher(
            (one.offset, one.end) for one in new if len(self._pieces.weave.numbers(one.offset, one.end)) > 1
        )

    def read(self, turn: int, scratch: memoryview) -> Hashed:
        extent = self._pieces.weave.extent(self.numbers[turn])
        cells = within(self._touched, extent.start, extent.end)
        pieces = [one for one in self._pieces.in_extent(extent) if within(cells, *one[:2])]
        ranges = merge([*cells, *(one[:2] for one in pieces)])
        base = ranges[0][0]
        for start, end in ranges:
            self._source.read(start, scratch[start - base : end - base])
        changed = []
        for start, end in cells:
            crcs = kernel.cell_crcs(scratch[start - base : end - base])
            old = self._tables.put(extent.stripe, extent.address + start - extent.start, crcs)
            changed += moved(ranges_of(crcs_of(old) != crcs_of(crcs)), start)
        places = [(piece.start - base, piece.end - base) for piece in pieces]
        for piece, place, digest in zip(pieces, places, hashing.digests(scratch, places), strict=True):
            self._prove(piece, digest, scratch[slice(*place)], changed)
        self._work.advance(total(cells))
        return self.whole.hash(base, scratch[: ranges[-1][1] - base])

    def _prove(self, piece: Piece, digest: bytes, data: memoryview, changed: Sequence[Range]) -> None:
        if piece.digest == NO_DIGEST:
            self.digests[piece.start] = digest
            fooled = not within(changed, *piece[:2]) and self._before.get(piece[:2]) != digest
            if fooled and (piece[:2] in self._before or not bytes(len(data)).startswith(data)):
                self._tables.force(piece.stripe, piece.addresses([piece[:2]])[0])
        elif piece.digest != digest:
            raise DecayError

    def with_digests(self, entry: Entry) -> Entry:
        if not entry.size or entry.digest != NO_DIGEST:
            return entry
        pieces = tuple(self.digests[piece.start] for piece in self._pieces.of(entry))
        if len(pieces) == 1:
            return entry._replace(digest=pieces[0])
        return entry._replace(digest=self.whole.digests[entry.offset, entry.end], pieces=pieces)


def read_digests(source: Source, plan: Plan, old: Sidecar | None, tables: Tables, work: Work) -> list[Entry]:
    """The entries, complete. The tables of all touched stripes must have been added. Raises DecayError."""
    kept = {entry.offset for entry in plan.outline.entries if entry.size and entry.digest != NO_DIGEST}
    gone = [entry for entry in old.pieces.files if entry.offset not in kept] if old else []
    before = {piece[:2]: piece.digest for entry in gone for piece in old.pieces.of(entry)} if old else {}
    reading = _Pass(source, plan, before, tables, work)
    work.in_order(len(reading.numbers), reading.read, reading.whole.join, plan.outline.weave.longest_extent)
    return [reading.with_digests(entry) for entry in plan.outline.entries]
