"""Protecting a folder: anew, or on top of an older sidecar of which only some stripes are out of date."""

from __future__ import annotations

import stat
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import pairwise

from eccstream.engine.encode.reader import DataReader, StripeData
from eccstream.engine.encode.writer import Draft
from eccstream.engine.file.protect import drafting, written
from eccstream.engine.file.subject import storable_mtime
from eccstream.engine.folder.access import sidecar_access
from eccstream.engine.folder.on_disk import kind_of
from eccstream.engine.folder.pieces import EMPTY_DIGEST, Piece, SpanHasher, spans_of
from eccstream.engine.folder.report import listing_notices
from eccstream.engine.folder.sidecar_writer import FolderSidecarWriter
from eccstream.engine.locate.inputs import StoredFile
from eccstream.engine.reports import Report
from eccstream.engine.stripe.scheme import Scheme
from eccstream.engine.stripe.view import Extent, View
from eccstream.engine.work import Work
from eccstream.errors import StorageError
from eccstream.format.header import NO_DIGEST, Stripe
from eccstream.format.layout import CELL, Layout
from eccstream.format.manifest import Entry, Kind, Manifest
from eccstream.storage.folder import FolderSource, Member
from eccstream.storage.listing import Found, Listing, full_path, list_folder
from eccstream.storage.opening import Output
from eccstream.storage.source import Source
from eccstream.storage.spool import Spool
from eccstream.text import printable

_ALIGNED = 256 << 10
"""A file of this size starts on a cell, so that one lost sector of it is one cell."""


class DecayError(Exception):
    """A file that had to be read again is not what it was."""


@dataclass(frozen=True)
class OldSidecar:
    """What an older sidecar offers."""

    file: StoredFile | None = None
    stripes: Mapping[int, Stripe] = field(default_factory=dict)
    pieces: Sequence[Sequence[Piece]] = ()
    """Of the files that have not changed, by old stripe."""
    touched: Collection[int] = ()
    """The old stripes in which some file has."""


def entry_of(path: bytes, found: Found) -> Entry:
    """Without a place in the stream, and without a digest unless it is empty."""
    kind = kind_of(found)
    size = found.size if kind == Kind.FILE else 0
    digest = EMPTY_DIGEST if kind == Kind.FILE and not size else NO_DIGEST
    mode, mtime = stat.S_IMODE(found.mode), storable_mtime(found.mtime_ns)
    return Entry(path, kind, mode, mtime, size, digest=digest, target=found.target)


def first_place(after: int, size: int) -> int:
    return after + -after % CELL if size >= _ALIGNED else after


def _read(reader: DataReader, layout: Layout, offset: int, hasher: SpanHasher, spool: Spool) -> StripeData:
    """Opening many small files twice is slow, so a stripe that fits in memory is kept there."""
    hasher.at = offset
    fits = layout.parity_start <= len(spool.memory)
    data = reader.read(layout, offset, [hasher.update], spool if fits else None)
    return replace(data, view=View(layout, [Extent(0, layout.length, spool, 0)])) if fits else data


def write_folder_sidecar(
    draft: Draft, source: Source, scheme: Scheme, outline: Manifest, old: OldSidecar, work: Work
) -> int:
    """Write a sidecar, and return its size. Entries without a digest get theirs on the way.

    Raises DecayError if a piece that has to be read again is not what it was.
    """
    bounds, folder = outline.bounds, FolderSidecarWriter(draft, scheme, outline, work)
    known = {piece[:2]: piece.digest for pieces in old.pieces for piece in pieces}
    wanted: list[list[tuple[int, int]]] = [[] for _ in bounds[1:]]
    for entry in outline.entries:
        spans = list(spans_of(entry, bounds))
        for index, span in spans:
            wanted[index].append(span)
        if len(spans) > 1 and entry.digest == NO_DIGEST:
            wanted[spans[0][0]].append((entry.offset, entry.end))
    hasher, reader = SpanHasher(), DataReader(source, work, chained=False)
    work.total = bounds[-1]
    with Spool() as spool:
        for index, (offset, end) in enumerate(pairwise(bounds)):
            before = old.stripes.get(index)
            same_place = old.file and before and (before.offset, before.end) == (offset, end)
            reusable = (old.file, before) if old.file and before and same_place else None
            if reusable and index not in old.touched and folder.stripes.adopt(*reusable):
                continue
            hasher.want([*wanted[index], *(piece[:2] for piece in _starting(old.pieces, offset, end))])
            data = _read(reader, scheme.layout(end - offset, holds_data=False), offset, hasher, spool)
            if not (reusable and reusable[1].digest == data.digest and folder.stripes.adopt(*reusable)):
                folder.stripes.encode(data)
    if any(known.get(span, digest) != digest for span, digest in hasher.digests.items()):
        raise DecayError
    known.update(hasher.digests)
    entries = [_with_digests(entry, bounds, known) for entry in outline.entries]
    work.finish(bounds[-1])
    return folder.finish(replace(outline, entries=entries))


def _starting(stripes: Sequence[Sequence[Piece]], offset: int, end: int) -> list[Piece]:
    near = (pieces for pieces in stripes if pieces and pieces[0].start < end and offset <= pieces[-1].start)
    return [piece for pieces in near for piece in pieces if offset <= piece.start < end]


def _with_digests(entry: Entry, bounds: Sequence[int], digests: Mapping[tuple[int, int], bytes]) -> Entry:
    if not entry.size:
        return entry
    pieces = tuple(digests[span] for _, span in spans_of(entry, bounds))
    digest = digests[entry.offset, entry.end] if entry.digest == NO_DIGEST else entry.digest
    place = entry.path, entry.kind, entry.mode, entry.mtime_ns, entry.size, entry.offset
    return Entry(*place, digest, pieces if len(pieces) > 1 else ())


def folder_written(
    root: str, sidecar: str, scheme: Scheme, manifest: Manifest, size: int, listing: Listing
) -> Report:
    files = sum(entry.kind == Kind.FILE for entry in manifest.entries)
    report = written(root, "tree", scheme, manifest.bounds[-1], size)
    return replace(report, sidecar=sidecar, intact_files=files, notices=tuple(listing_notices(listing)))


def protect_folder(
    root: str, output: Output, scheme: Scheme, excludes: Sequence[bytes], work: Work
) -> Report:
    listing, entries, end = list_folder(root, excludes, output.name), [], 0
    for path, error in listing.failed.items():
        if not isinstance(error, PermissionError):
            raise StorageError(f"{printable(full_path(root, path))}: cannot list: {error.strerror}")
    for path, found in sorted(listing.found.items()):
        entry = entry_of(path, found)
        if entry.size:
            entry = entry._replace(offset=first_place(end, entry.size))
            end = entry.end
        entries.append(entry)
    outline = Manifest(
        scheme.code.spec, scheme.span, scheme.redundancy, tuple(excludes), scheme.bounds(end), entries
    )
    source = FolderSource(
        root, (Member(entry.offset, entry.size, entry.path) for entry in entries), end, listing
    )
    with drafting(output) as draft:
        size = write_folder_sidecar(draft, source, scheme, outline, OldSidecar(), work)
    output.commit(sidecar_access(root, listing))
    return folder_written(root, output.name, scheme, outline, size, listing)
