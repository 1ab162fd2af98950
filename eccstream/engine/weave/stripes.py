"""Storing one woven stripe, or just some of its columns."""

from __future__ import annotations

from collections.abc import Sequence

from eccstream.engine.encode.manifest import manifest_copies, write_manifest
from eccstream.engine.encode.writer import Draft, write_columns
from eccstream.engine.stripe.scan import CHUNK, whole_cells
from eccstream.engine.stripe.view import View
from eccstream.engine.work import Work
from eccstream.format.header import Stripe
from eccstream.format.layout import CELL, Layout
from eccstream.format.manifest import Manifest, pack_manifest
from eccstream.format.weave import LONGEST_EXTENT
from eccstream.storage.inplace import InPlace
from eccstream.storage.opening import Sink
from eccstream.storage.ranges import Range, chunks, merge, moved, outside, total, within
from eccstream.storage.source import Source
from eccstream.storage.spool import Spool

_WORTH_STREAMING = 1 << 20
"""With this much to read of each extent, it is first read in one piece, so that a disk need not seek."""


def parity_cells(layout: Layout, columns: Sequence[Range]) -> tuple[list[Range], list[Range]]:
    """The cells that hold the parity of some columns; and those of them that hold other parity too."""
    starts = range(layout.parity_start, layout.parity_end, layout.shard)
    parity = merge((start + low, start + high) for start in starts for low, high in columns)
    cells = whole_cells(parity)
    return cells, whole_cells(
        [part for one in cells for part in outside(merge([*parity, layout.padding[1]]), *one)]
    )


def _read_ahead(view: View, work: Work) -> None:
    pieces = [
        (extent.source, *part)
        for extent in view.extents
        for part in chunks([(extent.offset, extent.offset + extent.end - extent.start)], LONGEST_EXTENT // 2)
    ]
    if all(source.is_cached(start) and source.is_cached(end - 1) for source, start, end in pieces):
        return
    work.each(
        len(pieces),
        lambda i, scratch: pieces[i][0].read(pieces[i][1], scratch[: pieces[i][2] - pieces[i][1]]),
        LONGEST_EXTENT // 2,
    )


def encode_into(
    draft: Draft, start: int, view: View, table: bytearray, columns: list[Range], work: Work
) -> None:
    """Write some columns' parity for a stripe that is stored from `start`, and put its CRCs in `table`.

    The data is held against that table. Raises OtherBytesError.
    """
    layout = view.layout
    if (
        total(columns) * layout.length >= _WORTH_STREAMING * layout.shard * len(view.extents)
        and not view.layers
    ):
        _read_ahead(view, work)
    crcs = write_columns(view, table, draft, start, work, columns)
    for low, high in parity_cells(layout, columns)[0]:
        table[low // CELL * 4 : high // CELL * 4] = crcs[low // CELL * 4 : high // CELL * 4]


def stored_ranges(stripe: Stripe, cells: Sequence[Range]) -> list[Range]:
    """Where some cells of a stripe lie, counted from its start."""
    runs = stripe.layout.stored_runs(0)
    return merge(
        part for start, end, offset in runs for part in moved(within(cells, start, end), offset - start)
    )


def copy_differing(stage: Source, ranges: Sequence[Range], old: Source, sink: Sink, base: int) -> None:
    """Write those cells of `stage` that differ from what lies `base` further on in the old file."""
    for start, end in chunks(ranges, CHUNK):
        new, before = stage.peek(start, end - start), memoryview(bytearray(end - start))
        gaps = moved(within(old.read(base + start, before), 0, old.size()), -base - start)
        cells = chunks([(0, end - start)], CELL)
        for low, high in merge(
            [*whole_cells(gaps), *(one for one in cells if not new.startswith(before[slice(*one)], one[0]))]
        ):
            sink.write_at(base + start + low, new[low:high])


def patch_manifests(
    manifest: Manifest, first: Stripe, spare_start: int, stored: Source, sink: InPlace, work: Work
) -> None:
    """Write the cells of both copies that differ, and end the sidecar after the second."""
    raw = pack_manifest(manifest)
    for stripe in manifest_copies(first, spare_start):
        with Spool() as stage:
            write_manifest(stripe, raw, stage, work, stripe.start)
            copy_differing(stage, [(0, stripe.layout.stored_size)], stored, sink, stripe.start)
    sink.resize(stripe.stored_end)
