"""Protecting a folder: laying its files out from the start, in the format that they need."""

from __future__ import annotations

import stat
from collections.abc import Mapping, Sequence
from dataclasses import replace

from eccstream.engine.encode.writer import Draft
from eccstream.engine.file.protect import drafting, manifest_written
from eccstream.engine.folder.access import sidecar_access
from eccstream.engine.folder.changes import entry_of
from eccstream.engine.folder.plain import OldSidecar, write_folder_sidecar
from eccstream.engine.folder.report import listing_notices
from eccstream.engine.pieces.survival import Written
from eccstream.engine.reports import Report
from eccstream.engine.stripe.scheme import Scheme
from eccstream.engine.weave.digests import DecayError
from eccstream.engine.weave.plan import first_place, fresh_plan
from eccstream.engine.weave.writer import WovenWriter
from eccstream.engine.work import Work
from eccstream.errors import StorageError
from eccstream.format.header import WOVEN_FOLDER
from eccstream.format.manifest import Entry, Manifest
from eccstream.format.weave import Weave
from eccstream.storage.folder import FolderSource, Member
from eccstream.storage.listing import Listing, full_path, list_folder
from eccstream.storage.medium import is_denied, is_name_refused
from eccstream.storage.output import Output
from eccstream.storage.source import Source, changed_error
from eccstream.text import counted, printable


def stream_of(
    root: str, outline: Manifest, listing: Listing, held: Mapping[bytes, tuple[Source, int]] | None = None
) -> FolderSource:
    """The stream that is to be protected. `held` gives the content of entries that is not on disk."""
    members: dict[int, Member] = {}
    for entry in outline.entries:
        origin = held.get(entry.path, entry.path) if held else entry.path
        if entry.size and (entry.offset not in members or isinstance(members[entry.offset].origin, tuple)):
            members[entry.offset] = Member(entry.offset, entry.size, origin)
    return FolderSource(root, members.values(), outline.weave.size, listing)


def placed_entries(listing: Listing, with_links: bool) -> tuple[list[Entry], bool]:
    """End to end. And whether any are hard links, which share a place."""
    entries, end, linked = [], 0, False
    places: dict[tuple[int, int], int] = {}
    for path in sorted(listing.found):
        found, offset = listing.found[path], 0
        if found.size and stat.S_ISREG(found.mode):
            offset = first_place(end, found.size)
            file_id = with_links and found.links > 1 and found.file_id
            if file_id and file_id in places:
                offset, linked = places[file_id], True
            else:
                end = offset + found.size
                if file_id:
                    places[file_id] = offset
        entries.append(entry_of(path, found, offset))
    return entries, linked


def _size_of(entries: Sequence[Entry]) -> int:
    return max((entry.offset + entry.size for entry in entries), default=0)


def plain_outline(scheme: Scheme, excludes: Sequence[bytes], entries: Sequence[Entry]) -> Manifest:
    weave = Weave.plain(scheme.bounds(_size_of(entries)))
    return Manifest(scheme.code.spec, scheme.span, scheme.redundancy, tuple(excludes), weave, entries)


def lay_out(
    root: str,
    listing: Listing,
    scheme: Scheme,
    excludes: Sequence[bytes],
    draft: Draft,
    work: Work,
    woven: bool | None = None,
) -> Written:
    """Write a sidecar of all that is listed: in format 1 if that will do, unless `woven` says which."""
    entries, linked = placed_entries(listing, with_links=woven is not False)
    try:
        if linked or scheme.weaves(_size_of(entries)) if woven is None else woven:
            plan = fresh_plan(scheme, tuple(excludes), entries)
            writer = WovenWriter(
                scheme, plan, WOVEN_FOLDER, stream_of(root, plan.outline, listing), None, work
            )
            writer.write(draft)
            return writer.written
        outline = plain_outline(scheme, excludes, entries)
        return write_folder_sidecar(
            draft, stream_of(root, outline, listing), scheme, outline, OldSidecar(), work
        )
    except DecayError:
        raise changed_error(root) from None


def protect_folder(
    root: str, output: Output, scheme: Scheme, excludes: Sequence[bytes], work: Work
) -> Report:
    listing = list_folder(root, excludes, output.name, work.in_order)
    for path, error in listing.failed.items():
        if not (is_denied(error) or is_name_refused(error)):
            raise StorageError(f"{printable(full_path(root, path))}: cannot list: {error.strerror}")
    with drafting(output) as draft:
        result = lay_out(root, listing, scheme, excludes, draft, work)
    output.commit(sidecar_access(root, listing))
    report, notices = manifest_written(root, "tree", output.name, scheme, result), listing_notices(listing)
    if links := sum(bool(found.target) for found in listing.found.values()):
        notices.append(
            "warning: "
            * (not report.intact_files)
            + f"{counted(links, 'symbolic link')} recorded and not followed; "
            "what a link points to is protected only if it lies in the folder itself"
        )
    return replace(report, notices=tuple(notices))
