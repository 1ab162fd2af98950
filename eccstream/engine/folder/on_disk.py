"""What reading a folder's files can tell. Each thing is read when it is asked for, and once."""

from __future__ import annotations

import contextlib
import stat
from collections import defaultdict
from collections.abc import Iterator, Mapping
from functools import cached_property

from eccstream.engine.file.verdict import Clock, read_clock
from eccstream.errors import StorageError
from eccstream.format.manifest import FILE, FOLDER, LINK, Entry, Kind
from eccstream.storage import system
from eccstream.storage.folder import READ_FLAGS
from eccstream.storage.listing import Found, Listing, full_path
from eccstream.storage.medium import PageCache, is_denied, is_medium_error
from eccstream.storage.ranges import Range
from eccstream.storage.source import FileSource, Source
from eccstream.storage.undo.identity import digest_of
from eccstream.storage.undo.log import read_log
from eccstream.storage.undo.record import Lookalike, Record, Stamp
from eccstream.storage.undo.stamps import Stamps


def kind_of(found: Found) -> Kind:
    return FOLDER if stat.S_ISDIR(found.mode) else LINK if found.target else FILE


class OnDisk:
    def __init__(self, root: str, listing: Listing, cache: PageCache | None, record: Record | None) -> None:
        self.root, self.listing, self.cache = root, listing, cache
        self._record, self._stamps = record, Stamps(record)
        self._digests: dict[bytes | tuple[int, int], bytes | None] = {}
        self.stamps: dict[bytes, Stamp | None] = {}
        """Of the files whose clock has been asked for."""
        self.denied: set[bytes] = set()
        """The files that we have had no permission to read."""
        self.gaps: dict[bytes, list[Range]] = {}
        """Where files have been found unreadable. A failing disk is not asked again."""

    def file(self, path: bytes) -> Found | None:
        """If a regular file lies there."""
        found = self.listing.found.get(path)
        return found if found and stat.S_ISREG(found.mode) else None

    def is_same_file(self, path: bytes, other: bytes | None) -> bool:
        found = self.file(path)
        return bool(found) and other in self.names(path)

    def open(self, path: bytes) -> FileSource:
        place = full_path(self.root, path)
        with system.naming(place, "open"):
            file = FileSource(system.open_file(place, READ_FLAGS), place, self.cache)
        file.avoid(self.gaps.get(path, []))
        return file

    @contextlib.contextmanager
    def reading(self, path: bytes) -> Iterator[Source]:
        """As `open`; but a file that is closed to us, or lost, reads as one gap."""
        try:
            file = self.open(path)
        except StorageError as error:
            cause = error.__cause__
            if is_denied(cause):
                self.denied.add(path)
            elif not (
                isinstance(cause, FileNotFoundError)
                or (isinstance(cause, OSError) and is_medium_error(cause))
            ):
                raise
            yield _Unreadable(full_path(self.root, path), self.listing.found[path].size)
            return
        with file:
            yield file
            if file.disk.unreadable:
                self.gaps[path] = file.disk.unreadable

    def digest(self, path: bytes) -> bytes | None:
        """None if a part of the file is unreadable."""
        key = self.listing.found[path].file_id or path
        if key not in self._digests:
            with self.reading(path) as file:
                self._digests[key] = None if path in self.gaps else digest_of(file)
        return self._digests[key]

    def clock(self, entry: Entry, path: bytes) -> Clock:
        found = self.listing.found[path]
        if found.mtime_ns != entry.mtime_ns and path not in self.stamps:
            self.stamps[path] = self._stamps.of(full_path(self.root, path), found.inode, found.mtime_ns)
        return read_clock(entry.mtime_ns, found.mtime_ns, self.stamps.get(path))

    @cached_property
    def doubts(self) -> list[Lookalike]:
        """Those that the last change has left open."""
        if not (record := self._record):
            return []
        logs = (read_log(record, path, checked=False) for path in (record.pending, record.done))
        return [one for log in logs if log for one in log.lookalikes]

    @cached_property
    def _names(self) -> Mapping[tuple[int, int] | None, list[bytes]]:
        names: defaultdict[tuple[int, int] | None, list[bytes]] = defaultdict(list)
        for path, found in self.listing.found.items():
            if found.links > 1 and found.file_id:
                names[found.file_id].append(path)
        return names

    def names(self, path: bytes) -> list[bytes]:
        """All that the file has in the folder."""
        return self._names.get(self.listing.found[path].file_id) or [path]


class _Unreadable(Source):
    def __init__(self, name: str, size: int) -> None:
        super().__init__(name)
        self._size = size

    def size(self) -> int:
        return self._size
