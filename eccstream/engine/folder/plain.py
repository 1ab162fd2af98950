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
    index_of = Pieces(replace(outline, entries=[]))
    known = {piece[:2]: piece.digest for pieces in old.pieces for piece in pieces}
    wanted = list(known)
    for entry in outline.entries:
        wanted += [part[:2] for part in index_of.of(entry._replace(pieces=()) if entry.pieces else entry)]
        if entry.size and entry.digest == NO_DIGEST:
            wanted.append((entry.offset, entry.end))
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
    if any(known.get(span, digest) != digest for span, digest in hasher.digests.items()):
        raise DecayError
    known.update(hasher.digests)
    entries = [_with_digests(entry, index_of, known) for entry in outline.entries]
    work.finish(bounds[-1])
    manifest = replace(outline, entries=entries)
    return Written(manifest, folder.stripes.layouts, folder.finish(manifest))


def _with_digests(entry: Entry, index: Pieces, digests: Mapping[tuple[int, int], bytes]) -> Entry:
    if not entry.size:
        return entry
    pieces = tuple(digests[part[:2]] for part in index.of(entry._replace(pieces=())))
    digest = digests[entry.offset, entry.end] if entry.digest == NO_DIGEST else entry.digest
    place = entry.path, entry.kind, entry.mode, entry.mtime_ns, entry.size, entry.offset
    return Entry(*place, digest, pieces if len(pieces) > 1 else ())
