"""Pairing a manifest with what is on disk: where each file's bytes may lie now. It judges nothing.

A file that is not as recorded at its own path is looked for by its digest, then among the files that
have its mtime. An entry's own path has no privilege: names can be swapped, or moved over one another.
"""

from __future__ import annotations

from collections import Counter, defaultdict
from collections.abc import Callable, Collection, Iterable, Sequence
from dataclasses import dataclass, field
from functools import cache, cached_property
from typing import NamedTuple

from eccstream.engine.file.shape import CrcAt, share_in_place
from eccstream.engine.file.verdict import Clock, Shape
from eccstream.engine.folder.candidates import (
    FEW_CELLS,
    ByMtime,
    copied_along,
    folders_above,
    is_near,
    may_be,
    name_in,
)
from eccstream.engine.folder.on_disk import OnDisk, kind_of
from eccstream.engine.pieces.sidecar import Sidecar
from eccstream.format.layout import CELL
from eccstream.format.manifest import FILE, Entry, Kind
from eccstream.storage.listing import Found

_CHEAP_TO_COMPARE = 1 << 20
"""Larger files that have their own names, sizes and cells are not compared with each other byte by byte."""


class Remembered(NamedTuple):
    like: Entry
    at_home: bool
    """Whether it may as well be the entry whose name it has."""


@dataclass
class Match:
    """All keys are paths in the manifest."""

    questioned: dict[bytes, Entry] = field(default_factory=dict)
    """The entries that are known not to be as recorded at their own paths."""
    moved: dict[bytes, bytes | None] = field(default_factory=dict)
    """Where they have been found unchanged. None for a folder whose files have all gone elsewhere."""
    lookalikes: dict[bytes, list[bytes]] = field(default_factory=dict)
    """Other paths at which a file may lie damaged, the likeliest first. Entries may have some in common."""
    copied: dict[bytes, bytes] = field(default_factory=dict)
    """Those of them that have a new mtime, like the files that they have moved with."""
    remembered: dict[bytes, Remembered] = field(default_factory=dict)
    """By their paths on disk: the files that the last change has left in doubt."""
    rivals: dict[bytes, list[bytes]] = field(default_factory=dict)
    """Other entries' damaged files, at their own paths, which may be this one instead."""
    origins: dict[bytes, bytes | None] = field(default_factory=dict)
    """Where a questioned file is best read, if anywhere. That is a guess, and only ever read."""
    new: set[bytes] = field(default_factory=set)
    """The paths on disk that the manifest does not have."""

    def origin(self, entry: Entry) -> bytes | None:
        return self.origins.get(entry.path, entry.path)

    @cached_property
    def claimants(self) -> dict[bytes, list[Entry]]:
        """By a path on disk: the entries that it may be, if there are others beside that of its own name."""
        claimants: dict[bytes, list[Entry]] = {}
        for own, paths in (*self.lookalikes.items(), *self.rivals.items()):
            for path in paths:
                claimants.setdefault(path, []).append(self.questioned[own])
        for path, entries in claimants.items():
            if (entry := self.questioned.get(path)) and entry.kind == FILE and path not in self.moved:
                entries.append(entry)
        return claimants


def is_in_place(entry: Entry, found: Found | None) -> bool:
    """As far as a listing can tell."""
    if found is None or kind_of(found) != entry.kind:
        return False
    return found.size == entry.size if entry.kind == FILE else found.target == entry.target


def match_folder(sidecar: Sidecar, disk: OnDisk, differing: Collection[bytes]) -> Match:
    """`differing` are the files whose content is known not to be the recorded one."""
    found = disk.listing.found
    match = Match(new=set(found))
    for entry in sidecar.manifest.entries:
        match.new.discard(entry.path)
        if entry.path in differing or not is_in_place(entry, found.get(entry.path)):
            match.questioned[entry.path] = entry
    lost = [entry for entry in match.questioned.values() if entry.kind == Kind.FILE]
    if lost:
        free = {path for path in (*match.new, *match.questioned) if disk.file(path)}
        _by_digest(match, lost, free, disk)
        _by_mtime(
            match, [entry for entry in lost if entry.path not in match.moved], free, disk, sidecar.crc_at
        )
        _share_origins(match, sidecar.pieces.linked, disk)
    _follow_folders(match, disk)
    return match


def _by_digest(match: Match, lost: Sequence[Entry], free: set[bytes], disk: OnDisk) -> None:
    """Of equal files, each goes to the entry that also has its name or its mtime."""
    found = disk.listing.found
    sizes = Counter(entry.size for entry in lost)

    def is_wanted(path: bytes) -> bool:
        own = match.questioned.get(path)
        return sizes[found[path].size] > bool(own and own.kind == Kind.FILE and own.size == found[path].size)

    digests = {path: disk.digest(path) for path in sorted(free, reverse=True) if is_wanted(path)}
    ways = [(True, True), (False, True), (True, False), (False, False)]
    # Empty files are all alike, so they need their mtime, and a path that no other entry has a claim to.
    for empty, by_name, by_mtime in [*((False, *way) for way in ways), *((True, *way) for way in ways[:2])]:
        paths: defaultdict[object, list[bytes]] = defaultdict(list)
        for path, digest in digests.items():
            unclaimed = path in match.new or path in match.moved
            if path in free and (unclaimed and not found[path].size if empty else found[path].size):
                paths[digest, by_name and name_in(path), by_mtime and found[path].mtime_ns].append(path)
        for entry in lost:
            same = paths.get((entry.digest, by_name and name_in(entry.path), by_mtime and entry.mtime_ns))
            if same and entry.path not in match.moved:
                match.moved[entry.path] = match.origins[entry.path] = path = same.pop()
                free.remove(path)


def _by_mtime(match: Match, lost: Sequence[Entry], free: set[bytes], disk: OnDisk, crc_at: CrcAt) -> None:
    """From the surest sign to the least sure: cells that match, then a path, then an mtime alone."""
    if not lost:
        return
    found, index = disk.listing.found, ByMtime(lost, free, disk)
    candidates = {entry.path: index.candidates(entry) for entry in lost}
    moved = ((match.questioned[old], new) for old, new in match.moved.items() if new)
    match.copied = copied_along(lost, moved, free & match.new, disk)
    for own, path in match.copied.items():
        candidates[own] = list(dict.fromkeys([path, *candidates[own]]))
    contested = {path for paths in candidates.values() for path in paths}

    @cache
    def share(entry: Entry, path: bytes) -> float | None:
        with disk.reading(path) as file:
            return share_in_place(file, entry.offset, entry.size, crc_at)

    def has_cells(entry: Entry, path: bytes) -> bool:
        return Shape(likeness=share(entry, path)).is_alike

    def is_surely_own(entry: Entry) -> bool:
        if candidates[entry.path] or entry.path in contested:
            return disk.clock(entry, entry.path) != Clock.NEW and has_cells(entry, entry.path)
        return True

    def is_likely_own(entry: Entry) -> bool:
        size = found[entry.path].size
        taken = size != entry.size and entry.path in contested and size in unplaced_sizes
        return disk.clock(entry, entry.path) != Clock.NEW and not taken

    def is_rival(entry: Entry, path: bytes) -> bool:
        size, other = found[path].size, match.questioned[path].size
        if size == entry.size and (size < FEW_CELLS or entry.path not in owned):
            return True
        if entry.size != size != other and is_near(entry, size):
            return True
        settled = entry.path in sure and path in sure and size == other > _CHEAP_TO_COMPARE
        return not settled and has_cells(entry, path)

    def is_lookalike(entry: Entry, path: bytes) -> bool:
        untold = entry.size < FEW_CELLS or (path in free and entry.path not in sure)
        if untold and may_be(entry, path, found[path]):
            return True
        return has_cells(entry, path) or (share(entry, path) is None and is_near(entry, found[path].size))

    def place(choose: Callable[[Entry], Iterable[bytes]]) -> None:
        for entry in lost:
            if entry.path not in match.origins and (path := next(iter(choose(entry)), None)):
                match.origins[entry.path] = path
                free.discard(path)

    place(lambda entry: [entry.path] * (entry.path in free and is_surely_own(entry)))
    sure = {entry.path for entry in lost if entry.path in match.origins}
    place(lambda entry: (path for path in candidates[entry.path] if path in free and has_cells(entry, path)))
    unplaced_sizes = {entry.size for entry in lost if entry.path not in match.origins}
    place(lambda entry: [entry.path] * (entry.path in free and is_likely_own(entry)))
    owned = {path for path, origin in match.origins.items() if path == origin}
    large = [entry for entry in lost if entry.path not in sure and entry.size >= CELL]
    shifted = _with_shifted_cells(large, index.all_for(large) & free, disk, crc_at)
    for entry in lost:  # Those are but first guesses. Each entry is held against all that may be it.
        paths = dict.fromkeys([*shifted.get(entry.path, ()), *candidates[entry.path]])
        for path in sorted(paths, key=lambda one: one != match.origins.get(entry.path)):
            if entry.path in owned and disk.is_same_file(entry.path, path):
                continue
            if path in owned and is_rival(entry, path):
                match.rivals.setdefault(entry.path, []).append(path)
            elif path not in owned and (path in shifted.get(entry.path, ()) or is_lookalike(entry, path)):
                match.lookalikes.setdefault(entry.path, []).append(path)
        if entry.path not in match.origins:
            likely = [*match.lookalikes.get(entry.path, ()), entry.path]
            match.origins[entry.path] = next((path for path in likely if path in free), None)


def _with_shifted_cells(
    entries: Sequence[Entry], paths: Collection[bytes], disk: OnDisk, crc_at: CrcAt
) -> dict[bytes, list[bytes]]:
    """For each entry, the file of its mtime that has most of it, at any offset. Each file is read once."""
    if not (paths := sorted(path for path in paths if disk.listing.found[path].size >= CELL)):
        return {}
    from eccstream.engine.folder.lenders import find_lenders

    lenders = find_lenders(entries, paths, disk, crc_at)
    pairs = ((one, path) for one in entries if (path := lenders.get(one.path)) and path != one.path)
    return {one.path: [path] for one, path in pairs if disk.clock(one, path) != Clock.NEW}


def _share_origins(match: Match, linked: Iterable[Sequence[Entry]], disk: OnDisk) -> None:
    """Hard links have one place in the stream. It is read under the name likeliest to be right."""

    def rank(entry: Entry) -> tuple[bool, ...]:
        origin = match.origin(entry)
        sound = entry.path not in match.questioned or entry.path in match.moved
        return sound, bool(origin and disk.clock(entry, origin) != Clock.NEW), bool(origin)

    for names in linked:
        if any(entry.path in match.questioned for entry in names):
            best = match.origin(max(names, key=rank))
            match.origins.update((entry.path, best) for entry in names)


def _follow_folders(match: Match, disk: OnDisk) -> None:
    """A folder has been renamed if its files have. Its links and empty folders have then gone with it."""
    found, moves = disk.listing.found, dict[bytes, bytes]()
    astray = ((old, paths[0]) for old, paths in match.lookalikes.items() if match.origins[old] != old)
    gone = {
        **{old: new for old, new in astray if name_in(old) == name_in(new)},
        **match.moved,
    }
    for old, new in gone.items():
        for before, after in zip(folders_above(old), folders_above(new or b""), strict=False):
            moves.setdefault(before, after)
    vacated = {folder for old in gone for folder in folders_above(old)}
    for entry in match.questioned.values():
        if entry.kind != Kind.FILE and entry.path not in found:
            folder = next((one for one in (entry.path, *folders_above(entry.path)) if one in moves), None)
            path = folder and moves[folder] + entry.path[len(folder) :]
            if path and path in match.new and is_in_place(entry, found[path]):
                match.moved[entry.path] = path
            elif entry.path in vacated:
                match.moved[entry.path] = None
