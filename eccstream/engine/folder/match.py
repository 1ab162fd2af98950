"""Pairing a manifest with what is on disk: where each file's bytes may lie now. It judges nothing.

A file that is not as recorded at its own path is looked for by its digest, then among the files that
have its mtime. An entry's own path has no privilege: names can be swapped, or moved over one another.
"""

from __future__ import annotations

from collections import Counter, defaultdict
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field

from eccstream.engine.file.shape import CrcAt, share_in_place
from eccstream.engine.file.verdict import Clock, Shape, is_precise, phase_of, roundings
from eccstream.engine.folder.on_disk import OnDisk, kind_of
from eccstream.engine.pieces.sidecar import Sidecar
from eccstream.format.layout import CELL
from eccstream.format.manifest import FILE, Entry, Kind, folder_of
from eccstream.storage.listing import Found

_MOST_LOOKALIKES = 8
"""For one entry. All files from one archive may share an mtime, and each candidate has to be read."""
_FEW_CELLS = 3 * CELL
"""One fault may spoil every whole cell of a smaller file. Only its bytes, from the parity, can then tell."""


def folders_above(path: bytes) -> Iterator[bytes]:
    while path := folder_of(path):
        yield path


def name_in(path: bytes) -> bytes:
    return path.rpartition(b"/")[2]


@dataclass
class Match:
    """All keys are paths in the manifest."""

    questioned: dict[bytes, Entry] = field(default_factory=dict)
    """The entries that are known not to be as recorded at their own paths."""
    moved: dict[bytes, bytes | None] = field(default_factory=dict)
    """Where they have been found unchanged. None for a folder whose files have all gone elsewhere."""
    lookalikes: dict[bytes, list[bytes]] = field(default_factory=dict)
    """Other paths at which a file may lie damaged, the likeliest first."""
    rivals: dict[bytes, list[bytes]] = field(default_factory=dict)
    """For a file whose cells do not tell: other entries' damaged files of its mtime, which may be it."""
    contested: set[bytes] = field(default_factory=set)
    """All of those."""
    origins: dict[bytes, bytes | None] = field(default_factory=dict)
    """Where a questioned file is best read, if anywhere. That is a guess, and only ever read."""
    new: set[bytes] = field(default_factory=set)
    """The paths on disk that the manifest does not have."""

    def origin(self, entry: Entry) -> bytes | None:
        return self.origins.get(entry.path, entry.path)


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


def _candidates(lost: Sequence[Entry], free: Collection[bytes], disk: OnDisk) -> dict[bytes, list[bytes]]:
    """For each entry, other files that have its mtime: those of its name and its size first."""
    found, index = disk.listing.found, defaultdict[object, list[bytes]](list)
    for path in sorted(free):
        disk.clock(lost[0], path)
        stamp, size = disk.stamps.get(path), found[path].size
        phase = phase_of(stamp.before_ns if stamp else found[path].mtime_ns)
        for key in ((phase, name_in(path)), (phase, size), phase):
            index[key].append(path)
    candidates = {}
    for entry in lost:
        phases = set(map(phase_of, roundings(entry.mtime_ns)))
        keys = [*((phase, trait) for trait in (name_in(entry.path), entry.size) for phase in phases), *phases]
        near = dict.fromkeys(path for key in keys for path in index.get(key, ())[: _MOST_LOOKALIKES + 1])
        alike = [path for path in near if path != entry.path and disk.clock(entry, path) != Clock.NEW]
        candidates[entry.path] = alike[:_MOST_LOOKALIKES] if entry.size else []
    return candidates


def _by_mtime(match: Match, lost: Sequence[Entry], free: set[bytes], disk: OnDisk, crc_at: CrcAt) -> None:
    """From the surest sign to the least sure: cells that match, then a path, then an mtime alone."""
    if not lost:
        return
    found, candidates = disk.listing.found, _candidates(lost, free, disk)
    contested = {path for paths in candidates.values() for path in paths}

    def has_cells(entry: Entry, path: bytes) -> bool:
        with disk.reading(path) as file:
            return Shape(likeness=share_in_place(file, entry.offset, entry.size, crc_at)).is_alike

    def is_surely_own(entry: Entry) -> bool:
        if candidates[entry.path] or entry.path in contested:
            return disk.clock(entry, entry.path) != Clock.NEW and has_cells(entry, entry.path)
        return True

    def is_likely_own(entry: Entry) -> bool:
        size = found[entry.path].size
        taken = size != entry.size and entry.path in contested and size in unplaced_sizes
        return disk.clock(entry, entry.path) != Clock.NEW and not taken

    def is_rival(entry: Entry, path: bytes) -> bool:
        if match.origins.get(path) != path:
            return False
        size = found[path].size
        if size == entry.size:
            return size < _FEW_CELLS
        return (
            entry.path not in match.origins and size != match.questioned[path].size and _is_near(entry, size)
        )

    def place(choose: Callable[[Entry, list[bytes]], list[bytes]]) -> None:
        for entry in lost:
            if entry.path not in match.origins:
                paths = choose(entry, [path for path in candidates[entry.path] if path in free])
                if paths:
                    match.origins[entry.path] = paths[0]
                    free.discard(paths[0])
                    if paths[0] != entry.path:
                        match.lookalikes[entry.path] = paths

    place(lambda entry, _: [entry.path] if entry.path in free and is_surely_own(entry) else [])
    place(lambda entry, others: [path for path in others if has_cells(entry, path)])
    unplaced_sizes = {entry.size for entry in lost if entry.path not in match.origins}
    place(lambda entry, _: [entry.path] if entry.path in free and is_likely_own(entry) else [])
    for entry in lost:
        if rivals := [path for path in candidates[entry.path] if is_rival(entry, path)]:
            match.rivals[entry.path] = rivals
            match.contested.update(rivals)
    left = {
        entry: [path for path in candidates[entry.path] if path in free]
        for entry in lost
        if entry.path not in match.origins
    }
    shifted = _with_shifted_cells(left, disk, crc_at)
    for entry, others in left.items():
        likely = [
            path for path in others if _may_be(entry, path, found[path]) or shifted.get(entry.path) == path
        ]
        if likely:
            match.lookalikes[entry.path] = likely
        match.origins[entry.path] = likely[0] if likely else entry.path if entry.path in free else None


def _is_near(entry: Entry, size: int) -> bool:
    return entry.size <= 2 * size <= 4 * entry.size


def _may_be(entry: Entry, path: bytes, found: Found) -> bool:
    """Whether a listing shows more in common than a whole-second mtime."""
    near = entry.size < _FEW_CELLS and _is_near(entry, found.size)
    return (
        near or found.size == entry.size or is_precise(entry.mtime_ns) or name_in(path) == name_in(entry.path)
    )


def _with_shifted_cells(
    candidates: Mapping[Entry, Sequence[bytes]], disk: OnDisk, crc_at: CrcAt
) -> dict[bytes, bytes]:
    """For each entry, which of the files that a listing does not suspect has most of it, at any offset."""
    found = disk.listing.found
    pairs = [
        (entry, path)
        for entry, paths in candidates.items()
        for path in paths
        if min(entry.size, found[path].size) >= CELL and not _may_be(entry, path, found[path])
    ]
    if not pairs:
        return {}
    from eccstream.engine.folder.lenders import find_lenders

    return find_lenders(list(dict(pairs)), sorted({path for _, path in pairs}), disk, crc_at)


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
    gone = {
        **{old: paths[0] for old, paths in match.lookalikes.items() if name_in(old) == name_in(paths[0])},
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
