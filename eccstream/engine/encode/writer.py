"""Writing a stripe's parity and metadata, and a sidecar of many stripes."""

from __future__ import annotations

from dataclasses import replace

from eccstream.codec.protocol import Shards
from eccstream.engine.encode.columns import OtherBytesError, encode_columns
from eccstream.engine.encode.reader import StripeData
from eccstream.engine.locate.checksums import read_checksums
from eccstream.engine.locate.inputs import StoredFile
from eccstream.engine.stripe.cells import Numbers
from eccstream.engine.stripe.rows import RowWriter
from eccstream.engine.stripe.scan import scan, whole_cells
from eccstream.engine.stripe.scheme import Scheme
from eccstream.engine.stripe.view import Placer, View, extents_of
from eccstream.engine.work import Work
from eccstream.format.header import NO_DIGEST, Role, Stripe, Subject
from eccstream.format.layout import CELL, Layout
from eccstream.format.metadata import Trust, build_cells
from eccstream.storage.atomic import NewFile
from eccstream.storage.ranges import Range
from eccstream.storage.source import changed_error
from eccstream.storage.spool import Spool

Draft = NewFile | Spool
"""An output that can be written in any order and read back."""
_TABLE_MEMORY = 8 << 20
"""Holds the checksum tables of 7 GiB of data. More go to a temporary file."""


def write_columns(
    view: View, crcs: bytearray, draft: Draft, start: int, work: Work, columns: list[Range] | None = None
) -> bytearray:
    """Write parity for a stripe that is stored from `start` on: all of it, or that of some columns.

    Returns a checksum table that is right for the cells which were written to. Raises OtherBytesError.
    """
    layout, runs = view.layout, view.layout.stored_runs(start)
    placer = RowWriter(draft, runs)

    def deliver(addresses: Numbers, parity: Shards) -> None:
        if parity.shape[1] == layout.shard:
            placer.write_at(layout.parity_start, parity.tobytes())
        else:
            placer.write(addresses, parity)

    encode_columns(view, crcs, work, deliver, columns)
    placer.write_at(layout.parity_end, bytes(layout.cells * CELL - layout.parity_end))
    starts, written = range(layout.parity_start, layout.parity_end, max(layout.shard, 1)), [layout.padding[1]]
    written += [(at + low, at + high) for at in starts for low, high in columns or [(0, layout.shard)]]
    return scan(View(layout, extents_of(draft, runs)), work, ranges=whole_cells(written)).crcs


def write_parity(data: StripeData, draft: Draft, start: int, work: Work) -> bytearray:
    """Write the parity of a stripe that is stored from `start` on. Return its whole checksum table."""
    layout = data.view.layout
    work.stage(data.offset + layout.length, layout.code.k * layout.shard)
    try:
        crcs = write_columns(data.view, data.crcs, draft, start, work)
    except OtherBytesError:
        raise changed_error(data.view.extents[0].source.name) from None
    crcs[: 4 * layout.data_cells] = data.crcs[: 4 * layout.data_cells]
    return crcs


def write_metadata(stripe: Stripe, crcs: bytes | bytearray, draft: Draft, base: int = 0) -> None:
    for position, cell in build_cells(stripe, crcs, range(stripe.layout.slots)):
        draft.write_at(position - base, cell)


def stripe_of(data: StripeData, scheme: Scheme, role: Role, index: int, start: int) -> Stripe:
    """The header of a stripe, but for its set's id and subject, and whether it is the last."""
    place = (index, False, data.offset, start, data.view.layout)
    return Stripe(bytes(16), role, *place, scheme.span, scheme.redundancy, Subject(), data.digest, data.chain)


class SidecarWriter:
    """Writes parity stripe by stripe, and the metadata at the end, when the whole content is known."""

    def __init__(self, draft: Draft, role: Role, scheme: Scheme, work: Work, start: int = 0) -> None:
        self._draft, self._role, self._scheme, self._work = draft, role, scheme, work
        self._stripes: list[Stripe] = []
        self._tables = Spool(_TABLE_MEMORY)
        self.end = start

    def _add(self, stripe: Stripe, crcs: bytes | bytearray) -> None:
        self._stripes.append(stripe)
        self._tables.append(bytes(crcs))
        self.end = stripe.stored_end

    @property
    def layouts(self) -> list[Layout]:
        return [stripe.layout for stripe in self._stripes]

    def encode(self, data: StripeData) -> None:
        crcs = write_parity(data, self._draft, self.end, self._work)
        self._add(stripe_of(data, self._scheme, self._role, len(self._stripes), self.end), crcs)

    def adopt(self, old: StoredFile, stripe: Stripe, chain: bytes = NO_DIGEST) -> bool:
        """Copy a stripe from an older sidecar, if its checksums vouch for all of its parity."""
        layout, best = stripe.layout, [copies[:1] for copies in read_checksums(stripe, [old]).slices]
        if not all(copy and copy[0][0] == Trust.SEALED for copy in best):
            return False
        crcs, split = b"".join(copy[0][1] for copy in best), 4 * layout.data_cells
        parity = [(layout.parity_start, layout.cells * CELL)]
        self._work.stage(stripe.end, layout.cells * CELL - layout.parity_start)
        copy = Placer(self._draft, layout.stored_runs(self.end))
        found = scan(View(layout, old.expected_place(stripe).extents()), self._work, ranges=parity, copy=copy)
        if found.crcs[split:] != crcs[split:]:
            return False
        self._add(replace(stripe, index=len(self._stripes), start=self.end, chain=chain), crcs)
        return True

    def seal(self, set_id: bytes, subject: Subject) -> None:
        at = 0
        for stripe in self._stripes:
            last = stripe is self._stripes[-1]
            crcs = self._tables.peek(at, 4 * stripe.layout.cells)
            write_metadata(replace(stripe, set_id=set_id, subject=subject, last=last), crcs, self._draft)
            at += len(crcs)
