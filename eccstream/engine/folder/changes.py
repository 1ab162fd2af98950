"""The entries of the next manifest: which keep their content, and which have yet to be given a place."""

from __future__ import annotations

import stat
from collections.abc import Iterable

from eccstream.engine.file.subject import storable_mtime
from eccstream.engine.folder.findings import Findings
from eccstream.engine.folder.intake import Intake, RefusalError
from eccstream.engine.folder.on_disk import kind_of
from eccstream.engine.pieces.pieces import EMPTY_DIGEST
from eccstream.format.header import NO_DIGEST
from eccstream.format.manifest import FILE, Entry, Kind, Manifest, folder_of
from eccstream.storage.listing import Found, Listing


def entry_of(path: bytes, found: Found, offset: int = 0) -> Entry:
    """Without a digest, unless it is an empty file."""
    kind, mode, mtime = kind_of(found), stat.S_IMODE(found.mode), storable_mtime(found.mtime_ns)
    if kind == FILE:
        return Entry(path, kind, mode, mtime, found.size, offset, NO_DIGEST if found.size else EMPTY_DIGEST)
    return Entry(path, kind, mode, mtime, target=found.target)


def hard_links(entries: Iterable[Entry], listing: Listing) -> dict[bytes, bytes]:
    """For each further name of a file, its first. One that has its digest already counts as the first."""
    first: dict[tuple[int, int], bytes] = {}
    linked = [
        one for one in entries if one.size and (found := listing.found.get(one.path)) and found.links > 1
    ]
    same_as = {}
    for entry in sorted(linked, key=lambda one: one.digest == NO_DIGEST):
        file_id = listing.found[entry.path].file_id
        if file_id and first.setdefault(file_id, entry.path) != entry.path and entry.digest == NO_DIGEST:
            same_as[entry.path] = first[file_id]
    return same_as


class Changes:
    def __init__(self, findings: Findings, intake: Intake) -> None:
        match, old, found = findings.match, findings.folder.manifest, intake.listing.found
        self.kept: dict[bytes, Entry] = {}
        """By old path: the files whose content stays."""
        self.absent = {path: entry for path, entry in intake.held.items() if entry.size}
        """Those of them whose content has to come from the old parity."""
        self.former: dict[bytes, Entry] = {}
        """The old entries whose content goes."""
        entries = {path: entry_of(path, one) for path, one in found.items() if path not in intake.skipped}
        for entry in old.entries:
            path = match.moved.get(entry.path) if entry.path in match.questioned else entry.path
            if entry.path in intake.held:
                self._hold(entry, entries, old)
            elif path in intake.skipped:
                raise RefusalError("not updated: a file has been moved to the name of one that is in doubt")
            elif entry.size and path in entries:
                kept = entries[path]._replace(offset=entry.offset, digest=entry.digest, pieces=entry.pieces)
                self.kept[entry.path] = entries[path] = kept
            elif entry.size:
                self.former[entry.path] = entry
        folders = {b"", *(path for path, entry in entries.items() if entry.kind == Kind.FOLDER)}
        if any(folder_of(path) not in folders for path in entries):
            raise RefusalError("not updated: a file and a folder, one of them in doubt, would share a name")
        self.entries = [entry for _, entry in sorted(entries.items())]
        """Those that are kept have their places and digests."""

    def _hold(self, entry: Entry, entries: dict[bytes, Entry], old: Manifest) -> None:
        folder = folder_of(entry.path)
        if folder and folder not in entries:  # It has been renamed or pruned, without this.
            self._hold(old.entry(folder), entries, old)
        entries[entry.path] = entry
        if entry.size:
            self.kept[entry.path] = entry
