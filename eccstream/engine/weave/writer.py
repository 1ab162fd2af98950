"""Carrying out a plan: the parity of the columns that have changed, their metadata, and the manifests."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np
from blake3 import blake3

from eccstream.codec import registry
from eccstream.engine.encode.columns import OtherBytesError
from eccstream.engine.encode.manifest import manifest_copies, manifest_stripe, write_manifest
from eccstream.engine.encode.writer import Draft, write_metadata
from eccstream.engine.locate.checksums import read_checksums
from eccstream.engine.pieces.compare import table_of
from eccstream.engine.pieces.pieces import extents_holding
from eccstream.engine.pieces.sidecar import Sidecar, woven_stripes
from eccstream.engine.pieces.survival import Written
from eccstream.engine.stripe.codecs import codec_of
from eccstream.engine.stripe.scan import scan
from eccstream.engine.stripe.scheme import Scheme
from eccstream.engine.stripe.view import Placer, View, extents_of
from eccstream.engine.weave.digests import DecayError, read_digests
from eccstream.engine.weave.plan import Plan
from eccstream.engine.weave.stripes import (
    copy_differing,
    encode_into,
    parity_cells,
    patch_manifests,
    stored_ranges,
)
from eccstream.engine.weave.tables import Tables
from eccstream.engine.work import Work
from eccstream.format.header import Stripe
from eccstream.format.layout import CELL, Code
from eccstream.format.manifest import LARGEST, Manifest, pack_manifest
from eccstream.format.metadata import build_cells
from eccstream.storage.inplace import InPlace
from eccstream.storage.ranges import Range, merge, total
from eccstream.storage.source import FileSource, Source
from eccstream.storage.spool import Spool

_SMALL = 16 << 20
"""A sidecar below this is replaced whole. That is as quick as changing it in place, and needs no record."""
_SPARE, _SPARE_BY_DATA = 4, 1 << 15
"""A manifest is stored with room to grow: by these fractions of itself, and of the stream. When it outgrows
that, the sidecar has to be copied."""
_STAGE_MEMORY = 16 << 20
"""New cells wait here before they go in place; beyond it, in a temporary file."""


def _zeros_need_parity(code: Code) -> bool:
    """Only with a plugin that is not linear."""
    return not registry.is_bundled(code.spec) and bool(
        codec_of(code).encode(np.zeros((code.k, 1), np.uint8)).any()
    )


def room_for_manifest(manifest: Manifest, length: int) -> int:
    return min(length + max(length // _SPARE, manifest.weave.size // _SPARE_BY_DATA), max(LARGEST, length))


class WovenWriter:
    """Reads what is new when it is made. Then `patch` if `in_place`, else `write`. All may raise DecayError.

    Old checksums vouch for every unchanged cell that new parity is computed from, and digests for the rest.
    """

    def __init__(
        self,
        scheme: Scheme,
        plan: Plan,
        flags: int,
        source: Source,
        old: Sidecar | None,
        work: Work,
        may_patch: bool = False,
    ) -> None:
        self._scheme, self._plan, self._source, self._old, self._work = scheme, plan, source, old, work
        outline = self.manifest = plan.outline
        self._first = self._manifest_stripe(flags)
        self._stripes = woven_stripes(outline, scheme.code, self._first)
        self._tables = Tables(self._stripes)
        self._anew: set[int] = set()
        """The stripes of which nothing is taken over."""
        self.in_place = may_patch and self._fits_in_place()
        touched = self._load_tables()
        work.total = total(touched)
        work.stage(work.total / 3, work.total)
        entries = read_digests(source, plan._replace(touched=touched), old, self._tables, work)
        self.manifest = replace(outline, entries=entries)
        set_id = (
            old.stripe.set_id
            if old
            else scheme.set_id(b"woven", blake3(pack_manifest(self.manifest)).digest())
        )
        self._first = replace(self._first, set_id=set_id)
        self._stripes = woven_stripes(outline, scheme.code, self._first)
        self._spare_start = self._stripes[-1].stored_end if self._stripes else self._first.layout.stored_size

    @property
    def written(self) -> Written:
        size = self._spare_start + self._first.layout.stored_size
        return Written(self.manifest, [stripe.layout for stripe in self._stripes], size)

    def _manifest_stripe(self, flags: int) -> Stripe:
        length = len(pack_manifest(self.manifest))
        roomy = room_for_manifest(self.manifest, length)
        if self._old and length <= self._old.stripe.layout.length <= roomy + roomy // 2:
            return self._old.stripe
        return manifest_stripe(self._scheme, roomy, flags)

    def _old_stripe(self, index: int) -> Stripe | None:
        before = self._plan.inherited[index]
        return None if self._old is None or before is None else self._old.stripes[before]

    def _old_table(self, stripe: Stripe) -> bytes | None:
        assert self._old
        return table_of(self._old, read_checksums(stripe, [self._old.inputs().stored]), stripe.index)

    def _load_tables(self) -> list[Range]:
        """Returns all that has to be read: where a table is lost, its whole stripe."""
        weave, touched = self.manifest.weave, list(self._plan.touched)
        changed = {weave.extent(number).stripe for number in extents_holding(weave, touched)}
        for index, stripe in enumerate(self._stripes):
            before = self._old_stripe(index)
            unsound = before and before.index in self._plan.unsound
            if not before or unsound or index in changed or not self.in_place:
                table = self._old_table(before) if before and not unsound else None
                self._tables.add(index, table)
                if not table:
                    self._anew.add(index)
                    touched += [(one.start, one.end) for one in weave.extents_of(index)] if before else []
                    if before or _zeros_need_parity(stripe.layout.code):
                        self._tables.force(index, (0, stripe.layout.length))
        return merge(touched)

    def _fits_in_place(self) -> bool:
        """Whether every stripe that is taken over stays where it is, in a sidecar that is worth keeping."""
        old = self._old
        stored = old.catalog.source if old else None
        if not (old and isinstance(stored, FileSource) and _SMALL <= stored.size() == old.stored_size):
            return False
        unmoved = all(before in (None, index) for index, before in enumerate(self._plan.inherited))
        places = {
            (before.start, stripe.start)
            for index, stripe in enumerate(self._stripes)
            if (before := self._old_stripe(index))
        }
        # Another name of the sidecar may be a snapshot's.
        return (
            unmoved
            and stored.stat.st_nlink == 1
            and self._first.layout == old.stripe.layout
            and all(a == b for a, b in places)
        )

    def _view(self, stripe: Stripe) -> View:
        return View(stripe.layout, extents_of(self._source, self.manifest.weave.runs(stripe.index)))

    def _take_over(self, index: int, cells: Sequence[Range], draft: Draft, start: int) -> bool:
        """Copy cells of the old parity. False if any fails its checksum."""
        before, layout, table = self._old_stripe(index), self._stripes[index].layout, self._tables.old(index)
        if not (self._old and before and cells) or index in self._anew:
            return True
        view = View(layout, self._old.inputs().stored.expected_place(before).extents())
        found = scan(
            view, self._work.quiet(), ranges=cells, copy=Placer(draft, layout.stored_runs(start))
        ).crcs
        return all(
            found[low // CELL * 4 : high // CELL * 4] == table[low // CELL * 4 : high // CELL * 4]
            for low, high in cells
        )

    def _encode(self, index: int, draft: Draft, start: int) -> tuple[bytearray, list[Range]]:
        """The new table, and the cells that have been written. Parity that is damaged is not carried on."""
        stripe, table = self._stripes[index], self._tables.new(index)
        layout, columns = stripe.layout, self._tables.changed_columns(index)
        cells, shared = parity_cells(layout, columns)
        if not self._take_over(
            index, shared if self.in_place else [(layout.parity_start, layout.cells * CELL)], draft, start
        ):
            columns = [(0, layout.shard)]
            cells = parity_cells(layout, columns)[0]
        try:
            if columns:
                encode_into(draft, start, self._view(stripe), table, columns, self._work)
        except OtherBytesError:
            raise DecayError from None
        return table, cells

    def _each_stripe(self, store: Callable[[Stripe], bytearray]) -> None:
        work, entries = self._work, list(self.manifest.stripes or ())
        work.stage(work.total or 0, sum(self._stripes[index].layout.length for index in self._tables.places))
        for index in sorted(self._tables.places):
            entries[index] = entries[index]._replace(table=blake3(store(self._stripes[index])).digest())
        self.manifest = replace(self.manifest, stripes=tuple(entries))
        work.finish(work.total or 0)

    def write(self, draft: Draft) -> None:
        """A whole new sidecar."""

        def store(stripe: Stripe) -> bytearray:
            table = self._encode(stripe.index, draft, stripe.start)[0]
            write_metadata(stripe, table, draft)
            return table

        self._each_stripe(store)
        raw = pack_manifest(self.manifest)
        for stripe in manifest_copies(self._first, self._spare_start):
            write_manifest(stripe, raw, draft, self._work.quiet())

    def patch(self, sink: InPlace) -> None:
        """Change the old sidecar where it lies. Stripes of zeros are added as holes."""
        assert self._old
        stored = self._old.catalog.source

        def store(stripe: Stripe) -> bytearray:
            layout, old = stripe.layout, self._tables.old(stripe.index)
            with Spool(_STAGE_MEMORY) as stage:
                table, cells = self._encode(stripe.index, stage, 0)
                slices = [
                    slice(4 * one.start, 4 * one.stop) for one in map(layout.slice_cells, range(layout.slots))
                ]
                slots = [
                    slot
                    for slot, one in enumerate(slices)
                    if stripe.index in self._anew or table[one] != old[one]
                ]
                for position, cell in build_cells(stripe, table, slots):
                    stage.write_at(position - stripe.start, cell)
                ranges = [
                    *stored_ranges(stripe, cells),
                    *((at, at + CELL) for at in map(layout.slot_offset, slots)),
                ]
                if not self._old_stripe(stripe.index):  # Whatever lay here before must go.
                    ranges.append((0, min(stored.size() - stripe.start, layout.stored_size)))
                copy_differing(stage, merge(ranges), stored, sink, stripe.start)
            return table

        self._each_stripe(store)
        patch_manifests(self.manifest, self._first, self._spare_start, stored, sink, self._work.quiet())
