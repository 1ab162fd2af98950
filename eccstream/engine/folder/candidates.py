"""Which files a lost entry may have become, as far as a listing can tell."""

from __future__ import annotations

from collections import Counter, defaultdict
from collections.abc import Collection, Iterable, Iterator, Sequence

from eccstream.engine.file.verdict import Clock, is_precise, phase_of, roundings
from eccstream.engine.folder.on_disk import OnDisk
from eccstream.format.layout import CELL
from eccstream.format.manifest import Entry, folder_of
from eccstream.storage.listing import Found

_PAIRS, _FOR_EACH = 1024, 8
"""All files from one archive may share an mtime, and a candidate has to be read for each entry."""
FEW_CELLS = 3 * CELL
"""One fault may spoil every whole cell of a smaller file. Only its bytes, from the parity, can then tell."""


def folders_above(path: bytes) -> Iterator[bytes]:
    while path := folder_of(path):
        yield path


def name_in(path: bytes) -> bytes:
    return path.rpartition(b"/")[2]


class ByMtime:
    """Some files, by what a copy leaves of their mtimes."""

    def __init__(self, lost: Sequence[Entry], paths: Collection[bytes], disk: OnDisk) -> None:
        self._lost, self._disk, self._index = lost, disk, defaultdict[object, list[bytes]](list)
        for path in sorted(paths):
            disk.clock(lost[0], path)
            stamp, found = disk.stamps.get(path), disk.listing.found[path]
            phase = phase_of(stamp.before_ns if stamp else found.mtime_ns)
            for key in ((phase, name_in(path)), (phase, found.size), phase):
                self._index[key].append(path)

    def candidates(self, entry: Entry) -> list[bytes]:
        """Other files that have its mtime: those of its name and its size first, and not without end."""
        most, phases = max(_PAIRS // len(self._lost), _FOR_EACH), _phases([entry])
        keys = [*((phase, trait) for trait in (name_in(entry.path), entry.size) for phase in phases), *phases]
        near = dict.fromkeys(path for key in keys for path in self._index.get(key, ())[: most + 1])
        alike = [path for path in near if path != entry.path and self._disk.clock(entry, path) != Clock.NEW]
        return alike[:most] if entry.size else []

    def all_for(self, entries: Iterable[Entry]) -> set[bytes]:
        return {path for phase in _phases(entries) for path in self._index.get(phase, ())}


def _phases(entries: Iterable[Entry]) -> set[int]:
    return {phase_of(mtime) for entry in entries for mtime in roundings(entry.mtime_ns)}


def is_near(entry: Entry, size: int) -> bool:
    return entry.size <= 2 * size <= 4 * entry.size


def may_be(entry: Entry, path: bytes, found: Found) -> bool:
    """Whether a listing shows more in common than a whole-second mtime."""
    near = entry.size < FEW_CELLS and is_near(entry, found.size)
    return (
        near or found.size == entry.size or is_precise(entry.mtime_ns) or name_in(path) == name_in(entry.path)
    )


def copied_along(
    lost: Sequence[Entry], moved: Iterable[tuple[Entry, bytes]], free: Collection[bytes], disk: OnDisk
) -> dict[bytes, bytes]:
    """Where entries would lie that went with their neighbours, in a copy that gave those new mtimes."""
    balance = Counter[tuple[bytes, bytes]]()
    for entry, new in moved:
        old, vote = entry.path, 1 if disk.clock(entry, new) == Clock.NEW else -1
        while old and name_in(old) == name_in(new):
            old, new = folder_of(old), folder_of(new)
            balance[old, new] += vote
    copies = defaultdict[bytes, list[bytes]](list)
    for (old, new), count in balance.most_common():
        copies[old] += [new] * (count > 0)
    places = {}
    for entry in lost:
        paths = (
            b"/".join([copy, entry.path[len(top) :].lstrip(b"/")]).lstrip(b"/")
            for top in (*folders_above(entry.path), b"")
            for copy in copies.get(top, ())
        )
        is_gone = entry.size and entry.path not in disk.listing.found
        if is_gone and (path := next((one for one in paths if one in free), None)):
            places[entry.path] = path
    return places
