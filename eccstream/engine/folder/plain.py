"""Writing a folder's sidecar in format 1: anew, or on top of one of which some stripes are out of date."""

from __future__ import annotations

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import pairwise

from eccstream.engine.encode.reader import DataReader, StripeData
from eccstream.engine.encode.writer import Draft
from eccstream.engine.folder.sidecar_writer import FolderSidecarWriter
from eccstream.engine.locate.inputs import StoredFile
from eccstream.engine.pieces.pieces import Piece, Pieces
from eccstream.engine.pieces.survival import Written
from eccstream.engine.stripe.hashers import RangeHasher
from eccstream.engine.stripe.scheme import Scheme
from eccstream.engine.stripe.view import Extent, View
from eccstream.engine.weave.digests import DecayError
from eccstream.engine.work import Work
from eccstream.format.header import NO_DIGEST, Stripe
from eccstream.format.layout import Layout
from eccstream.format.manifest import Entry, Manifest
from eccstream.format.weave import Cursor
from eccstream.storage.ranges import Range
from eccstream.storage.source import Source
from eccstream.storage.spool import Spool


@dataclass(frozen=True)
class OldSidecar:
    """What an older sidecar offers."""

    file: StoredFile | None = None
    stripes: Mapping[int, Stripe] = field(default_factory=dict)
    pieces: Sequence[Sequence[Piece]] = ()
    """Of the files that have not changed, by old stripe."""
    touched: Collection[int] = ()
    """The old stripes in which some file has."""


def _read(reader: DataReader, layout: Layout, offset: int, hasher: RangeHasher, spool: Spool) -> StripeData:
    """Opening many small files twice is slow, so a stripe that fits in memory is kept there."""
    hasher.base = offset
    fits = layout.parity_start <= len(spool.memory)
    data = reader.read(layout, offset, [hasher], spool if fits else None)
    return replace(data, view=View(layout, [Extent(0, layout.length, spool, 0)])) if fits else data


def write_folder_sidecar(
    draft: Draft, source: Source, scheme: Scheme, outline: Manifest, old: OldSidecar, work: Work
) -> Written:
    """Entries without a digest get theirs on the way.

    Raises DecayError if a piece that has to be read again is not what it was.
    """
    bounds, folder = outline.weave.bounds, FolderSidecarWriter(draft, scheme, outline, work)
    known = {piece[:2]: piece.digest for pieces in old.pieces for piece in pieces}
    divided = _divided(outline)
    wanted = [*known, *(part for parts in divided.values() for part in parts)]
    wanted += [
        (entry.offset, entry.offset + entry.size)
        for entry in outline.entries
        if entry.size and (entry.digest == NO_DIGEST or entry.offset not in divided)
    ]
    hasher, reader = RangeHasher(wanted), DataReader(source, work, chained=False)
    work.total = bounds[-1]
    with Spool() as spool:
        for index, (offset, end) in enumerate(pairwise(bounds)):
            before = old.stripes.get(index)
            same_place = old.file and before and (before.offset, before.end) == (offset, end)
            reusable = (old.file, before) if old.file and before and same_place else None
            if reusable and index not in old.touched and folder.stripes.adopt(*reusable):
                continue
            data = _read(reader, scheme.layout(end - offset, holds_data=False), offset, hasher, spool)
            if not (reusable and reusable[1].digest == data.digest and folder.stripes.adopt(*reusable)):
                folder.stripes.encode(data)
    if any(hasher.digests.get(span, digest) != digest for span, digest in known.items()):
        raise DecayError
    known.update(hasher.digests)
    entries = [_with_digests(entry, divided, known) if entry.size else entry for entry in outline.entries]
    work.finish(bounds[-1])
    manifest = replace(outline, entries=entries)
    return Written(manifest, folder.stripes.layouts, folder.finish(manifest))


def _divided(outline: Manifest) -> dict[int, list[Range]]:
    """The pieces of each file that has several, by its offset."""
    cursor, index = Cursor(outline.weave), Pieces(replace(outline, entries=[]))
    return {
        entry.offset: [piece[:2] for piece in index.of(entry._replace(pieces=()))]
        for entry in outline.entries
        if cursor.is_divided(entry.offset, entry.offset + entry.size)
    }


def _with_digests(entry: Entry, divided: Mapping[int, list[Range]], digests: Mapping[Range, bytes]) -> Entry:
    digest = digests[entry.offset, entry.offset + entry.size] if entry.digest == NO_DIGEST else entry.digest
    parts = divided.get(entry.offset)
    return entry.with_digests(digest, tuple(digests[part] for part in parts) if parts else ())
