"""Writing stripes: one sequential pass to hash the data, then one strided pass to encode it."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

from blake3 import blake3

from eccstream.codec.protocol import Shards
from eccstream.engine.checksums import Credit, read_checksums
from eccstream.engine.codecs import codec_of
from eccstream.engine.columns import encode_columns
from eccstream.engine.holders import StoredHolder
from eccstream.engine.scheme import Scheme
from eccstream.engine.states import Numbers
from eccstream.engine.survey import survey
from eccstream.engine.view import Extent, Placer, View, extents_of
from eccstream.engine.work import Tap, Work
from eccstream.errors import StorageError
from eccstream.format.header import NO_DIGEST, Role, Stripe, Subject
from eccstream.format.layout import CELL, Layout
from eccstream.format.metadata import build_cells
from eccstream.storage.atomic import NewFile
from eccstream.storage.opening import Sink
from eccstream.storage.ranges import Range, outside
from eccstream.storage.source import Source
from eccstream.storage.spool import Spool
from eccstream.text import printable

Draft = NewFile | Spool
"""An output that can be written in any order and read back."""


@dataclass(frozen=True)
class Scan:
    """The data of a stripe, after the sequential pass."""

    view: View
    offset: int
    crcs: bytearray
    digest: bytes
    chain: bytes = NO_DIGEST
    gaps: Sequence[Range] = ()
    """Those beneath a mended view, which do no harm."""


def _refuse_gaps(view: View, offset: int, gaps: list[Range]) -> None:
    if gaps:
        source = view.extents[0].source
        source.check_unchanged()
        raise StorageError(f"{printable(source.name)}: cannot read byte {offset + gaps[0][0]:,}")


class Scanner:
    """Reads the stripes of a stream, in order if `chained`."""

    def __init__(self, source: Source, work: Work, chained: bool) -> None:
        self._source, self._work = source, work
        self._chain = blake3() if chained else None

    def scan(self, layout: Layout, offset: int, taps: Sequence[Tap] = (), copy: Sink | None = None) -> Scan:
        view = View(layout, [Extent(0, layout.length, self._source, offset)])
        hasher = self._chain if self._chain and not offset else blake3()
        hashers = [hasher, self._chain] if self._chain and offset else [hasher]
        self._work.stage(offset + layout.length / 2, layout.parity_start)
        steps = [*(one.update for one in hashers), *taps]
        found = survey(view, self._work, steps, [(0, layout.parity_start)], copy)
        _refuse_gaps(view, offset, found.gaps)
        return Scan(
            view, offset, found.crcs, hasher.digest(), self._chain.digest() if self._chain else NO_DIGEST
        )


def write_parity(scan: Scan, draft: Draft, start: int, work: Work) -> bytearray:
    """Write the parity of a stripe that is stored from `start` on. Return its whole checksum table."""
    layout = scan.view.layout
    runs = layout.stored_runs(start)
    placer = Placer(draft, runs)

    def deliver(addresses: Numbers, parity: Shards) -> None:
        if parity.shape[1] == layout.shard:
            placer.write_at(layout.parity_start, parity.tobytes())
        else:
            for address, row in zip(addresses.tolist(), parity, strict=True):
                placer.write_at(address, row.data)

    work.stage(scan.offset + layout.length, layout.code.k * layout.shard)
    gaps = encode_columns(scan.view, codec_of(layout.code), work, deliver)
    _refuse_gaps(scan.view, scan.offset, [part for gap in gaps for part in outside(scan.gaps, *gap)])
    end = layout.cells * CELL
    placer.write_at(layout.parity_end, bytes(end - layout.parity_end))
    crcs = survey(View(layout, extents_of(draft, runs)), work, ranges=[(layout.parity_start, end)]).crcs
    crcs[: 4 * layout.data_cells] = scan.crcs[: 4 * layout.data_cells]
    return crcs


def write_metadata(stripe: Stripe, crcs: bytes | bytearray, draft: Draft, base: int = 0) -> None:
    for position, cell in build_cells(stripe, crcs, range(stripe.layout.slots)):
        draft.write_at(position - base, cell)


def stripe_of(scan: Scan, scheme: Scheme, role: Role, index: int, start: int) -> Stripe:
    """The header of a stripe, but for its set's id and subject, and whether it is the last."""
    place = (index, False, scan.offset, start, scan.view.layout)
    return Stripe(bytes(16), role, *place, scheme.span, scheme.redundancy, Subject(), scan.digest, scan.chain)


class SidecarWriter:
    """Writes parity stripe by stripe, and the metadata at the end, when the whole content is known."""

    def __init__(self, draft: Draft, role: Role, scheme: Scheme, work: Work, start: int = 0) -> None:
        self._draft, self._role, self._scheme, self._work = draft, role, scheme, work
        self._stripes: list[Stripe] = []
        self._tables = Spool(8 << 20)
        self.end = start

    def _add(self, stripe: Stripe, crcs: bytes | bytearray) -> None:
        self._stripes.append(stripe)
        self._tables.append(bytes(crcs))
        self.end = stripe.stored_end

    def encode(self, scan: Scan) -> None:
        crcs = write_parity(scan, self._draft, self.end, self._work)
        self._add(stripe_of(scan, self._scheme, self._role, len(self._stripes), self.end), crcs)

    def adopt(self, old: StoredHolder, stripe: Stripe, chain: bytes = NO_DIGEST) -> bool:
        """Copy a stripe from an older sidecar, if its checksums vouch for all of its parity."""
        layout, best = stripe.layout, [copies[:1] for copies in read_checksums(stripe, [old]).slices]
        if not all(copy and copy[0][0] == Credit.SEALED for copy in best):
            return False
        crcs, split = b"".join(copy[0][1] for copy in best), 4 * layout.data_cells
        parity = [(layout.parity_start, layout.cells * CELL)]
        self._work.stage(stripe.end, layout.cells * CELL - layout.parity_start)
        copy = Placer(self._draft, layout.stored_runs(self.end))
        found = survey(View(layout, old.track(stripe).extents()), self._work, ranges=parity, copy=copy)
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
