"""Pairing a manifest with what is on disk: what is where it was, renamed, missing or new."""

from __future__ import annotations

import os
import stat
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from blake3 import blake3

from eccstream.engine.file.identity import same_mtime
from eccstream.engine.stripe.scan import CHUNK
from eccstream.format.manifest import Entry, Kind, Manifest, folder_of
from eccstream.storage import system
from eccstream.storage.folder import READ_FLAGS, FolderSource, Member
from eccstream.storage.inplace import mtime_before_repair
from eccstream.storage.listing import Found, Listing, full_path
from eccstream.storage.medium import PageCache
from eccstream.storage.ranges import chunks
from eccstream.storage.source import FileSource


def kind_of(found: Found) -> Kind:
    return Kind.FOLDER if stat.S_ISDIR(found.mode) else Kind.LINK if found.target else Kind.FILE


def open_member(root: str, path: bytes, cache: PageCache | None = None) -> FileSource:
    place = full_path(root, path)
    with system.naming(place, "open"):
        return FileSource(os.open(place, READ_FLAGS), place, cache)


def digest_of(root: str, path: bytes, cache: PageCache | None = None) -> bytes | None:
    """None if a part of the file is unreadable."""
    hasher = blake3()
    with open_member(root, path, cache) as file:
        buffer = memoryview(bytearray(min(file.size(), CHUNK)))
        for start, end in chunks([(0, file.size())], CHUNK):
            if file.read(start, buffer[: end - start]):
                return None
            hasher.update(buffer[: end - start])
    return hasher.digest()


def folders_above(path: bytes) -> Iterator[bytes]:
    while path := folder_of(path):
        yield path


@dataclass
class Match:
    """All keys are paths in the manifest."""

    root: str
    listing: Listing
    cache: PageCache | None
    missing: dict[bytes, Entry] = field(default_factory=dict)
    renamed: dict[bytes, bytes | None] = field(default_factory=dict)
    """To None for a folder whose files have all gone elsewhere."""
    replaced: set[bytes] = field(default_factory=set)
    """Now another kind of thing, or a link to somewhere else."""
    retimed: set[bytes] = field(default_factory=set)
    """Files with a new mtime: edited, unless their content is the same."""
    lookalikes: dict[bytes, bytes] = field(default_factory=dict)
    """For a missing file, a new one of its size and mtime: maybe the same, renamed and damaged."""
    new: set[bytes] = field(default_factory=set)
    """Paths on disk."""

    def origin(self, entry: Entry) -> bytes | None:
        """The path on disk at which to read a file."""
        if entry.path in self.missing:
            return self.lookalikes.get(entry.path)
        return None if entry.path in self.replaced else self.renamed.get(entry.path, entry.path)

    def sources(self, manifest: Manifest) -> list[FolderSource]:
        """The stream as it is on disk. If files have grown, also a second one, that holds their ends."""
        members = [Member(one.offset, one.size, self.origin(one)) for one in manifest.entries if one.size]
        found, size = self.listing.found, manifest.bounds[-1]
        extras = [
            found[one.origin].size - one.size if isinstance(one.origin, bytes) else 0 for one in members
        ]
        if max(extras, default=0) <= 0:
            return [FolderSource(self.root, members, size, cache=self.cache)]
        pairs = zip(members, extras, strict=True)
        ends = (one._replace(skip=extra) if extra > 0 else one._replace(origin=None) for one, extra in pairs)
        return [FolderSource(self.root, some, size, cache=self.cache) for some in (members, ends)]

    def rename(self, old: bytes, new: bytes | None) -> None:
        del self.missing[old]
        self.renamed[old] = new
        self.new.discard(new or b"")


def match_folder(root: str, manifest: Manifest, listing: Listing, cache: PageCache | None) -> Match:
    match = Match(root, listing, cache, new=set(listing.found))
    special = set(listing.special)
    for entry in manifest.entries:
        found = listing.found.get(entry.path)
        match.new.discard(entry.path)
        if found is None and entry.path not in special:
            match.missing[entry.path] = entry
        elif found is None or kind_of(found) != entry.kind or found.target != entry.target:
            match.replaced.add(entry.path)
        elif entry.kind == Kind.FILE and not same_mtime(entry.mtime_ns, found.mtime_ns):
            match.retimed.add(entry.path)
            if listing.journals:
                with open_member(root, entry.path) as file:
                    if same_mtime(entry.mtime_ns, mtime_before_repair(file)):
                        match.retimed.discard(entry.path)
    if match.missing and match.new:
        _find_renamed_files(match)
        _find_renamed_folders(match)
    return match


class _Traits(NamedTuple):
    size: int
    digest: bytes | None
    mtime_ns: int | None
    name: bytes | None


# From the surest sign of a rename to the least sure. The last one is no proof, and only lends its bytes.
_IGNORED: tuple[dict[str, Any], ...] = (
    {},
    {"name": None},
    {"mtime_ns": None},
    {"mtime_ns": None, "name": None},
    {"digest": None, "name": None},
)


def _find_renamed_files(match: Match) -> None:
    def traits(path: bytes, size: int, digest: bytes | None, mtime_ns: int) -> _Traits:
        return _Traits(size, digest, mtime_ns, path.rpartition(b"/")[2])

    files = (entry for entry in match.missing.values() if entry.kind == Kind.FILE)
    gone = {one.path: traits(one.path, one.size, one.digest, one.mtime_ns) for one in files}
    sizes, come = {one.size for one in gone.values()}, {}
    for path in sorted(match.new, reverse=True):
        found = match.listing.found[path]
        if (
            kind_of(found) == Kind.FILE
            and found.size in sizes
            and os.access(full_path(match.root, path), os.R_OK)
        ):
            come[path] = traits(path, found.size, digest_of(match.root, path, match.cache), found.mtime_ns)
    for ignored in _IGNORED:
        free: defaultdict[_Traits, list[bytes]] = defaultdict(list)
        for path, its in come.items():
            if path in match.new and (its.size or "mtime_ns" not in ignored):  # All empty files are alike.
                free[its._replace(**ignored)].append(path)
        for path, its in gone.items():
            if path in match.missing and (paths := free.get(its._replace(**ignored))):
                if "digest" in ignored:
                    match.lookalikes[path] = paths.pop()
                else:
                    match.rename(path, paths.pop())


def _find_renamed_folders(match: Match) -> None:
    """A folder has been renamed if its files have. Its links and empty folders have then gone with it."""
    moves: dict[bytes, bytes] = {}
    for old, new in (*match.renamed.items(), *match.lookalikes.items()):
        for before, after in zip(folders_above(old), folders_above(new or b""), strict=False):
            moves.setdefault(before, after)
    vacated = {folder for old in (*match.renamed, *match.lookalikes) for folder in folders_above(old)}
    for entry in [entry for entry in match.missing.values() if entry.kind != Kind.FILE]:
        folder = next((one for one in (entry.path, *folders_above(entry.path)) if one in moves), None)
        path = folder and moves[folder] + entry.path[len(folder) :]
        if path and path in match.new:
            there = match.listing.found[path]
            if (kind_of(there), there.target) == (entry.kind, entry.target):
                match.rename(entry.path, path)
    for folder in vacated & match.missing.keys():
        match.rename(folder, None)
