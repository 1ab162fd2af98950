"""Reading a folder's files as one stream. Links are never followed."""

from __future__ import annotations

import contextlib
import os
import threading
from array import array
from bisect import bisect_left, bisect_right
from collections.abc import Iterable
from functools import cached_property
from typing import NamedTuple

from eccstream.errors import StorageError
from eccstream.kernel.reads import FileRow, FolderReader, all_left
from eccstream.storage import system
from eccstream.storage.disk import Disk
from eccstream.storage.listing import Listing, full_path, is_unchanged
from eccstream.storage.medium import EVICTION_LASTS, PageCache, is_medium_error, read_up_to_failure
from eccstream.storage.ranges import Range, moved, within
from eccstream.storage.source import Source, changed_error
from eccstream.text import printable

READ_FLAGS = os.O_RDONLY | system.BINARY | system.NOFOLLOW | system.NONBLOCK
_CROWD = 8
"""Reads of more files than this take turns: threads that each make many tiny calls would spend their time
handing Python's lock to and fro."""
_TOGETHER, _SMALL = 4, 256 << 10
"""A thread asks the disk for so many files at once, if they are no larger than this. More would be quicker,
but each that lies in a bad region costs a failing read."""


class Member(NamedTuple):
    """A file's place in the stream, and where its bytes are to be had."""

    offset: int
    size: int
    origin: bytes | tuple[Source, int] | None
    """A path from the root; or a source and an offset in it; or nowhere."""
    skip: int = 0
    """How far into the file at that path the bytes start."""


class FolderSource(Source):
    """Files laid end to end, with zeros between them. No file stays open, so there may be any number.

    Given `listing`, a file that cannot be read whole, or is no longer as listed, is an error.
    Without it, whatever cannot be read is a gap. Neighbours in a folder tend to be neighbours on the disk,
    so a bad region is skipped across files as it is within one.
    """

    disk: Disk

    def __init__(
        self,
        root: str,
        members: Iterable[Member],
        size: int,
        listing: Listing | None = None,
        cache: PageCache | None = None,
    ) -> None:
        """Given `cache`, the bytes come from the medium, whatever the system has kept of them."""
        super().__init__(root)
        self._prefix = os.fsencode(os.path.join(root, ""))
        self._members = sorted((one for one in members if one.size), key=lambda one: one.offset)
        self._starts = array("q", [member.offset for member in self._members])
        self._ends = array("q", [member.offset + member.size for member in self._members])
        self._size, self._listing, self._cache = size, listing, cache
        self._stale = bytearray(isinstance(one.origin, bytes) for one in self._members if cache)
        """For each member, 1 until the cache has been emptied of it."""
        self._one_at_a_time = threading.Lock()
        self._unopened: set[bytes] = set()
        """The files that have vanished, or whose inode the medium has lost."""
        self.denied: set[bytes] = set()
        """The files that we have had no permission to read."""
        self.disk = Disk(self)

    def size(self) -> int:
        return self._size

    def _read(self, offset: int, out: memoryview) -> list[Range]:
        end = offset + len(out)
        gaps = self.disk.read(offset, out)
        if self._listing and (lost := within(self.disk.unreadable, offset, end)):
            member = self._members[bisect_right(self._ends, lost[0][0])]
            assert isinstance(member.origin, bytes)
            raise self._unreadable_error(member.origin, max(lost[0][0] - member.offset, 0))
        return gaps

    def _row(self, member: Member) -> FileRow:
        offset, size, origin, skip = member
        if not isinstance(origin, bytes):
            return offset, size, skip, None, -1, 0, 0
        if not self._listing:
            return offset, size, skip, self._prefix + origin, -1, 0, 0
        found = self._listing.found[origin]
        return offset, size, skip, self._prefix + origin, found.size, found.mtime_ns, found.ctime_ns

    @cached_property
    def _reader(self) -> FolderReader:
        return FolderReader(map(self._row, self._members), self._size)

    @property
    def _is_untroubled(self) -> bool:
        return not (self.erased or self.disk.has_failed or self._unopened)

    def read_many(self, batch: memoryview, out: memoryview) -> bytes:
        if self._is_untroubled and 1 not in self._stale:
            return self._reader.read(batch, out)
        return all_left(batch)

    def is_cached(self, offset: int) -> bool:
        index = bisect_right(self._ends, offset)
        if index == len(self._members):
            return True
        start, _, origin, skip = self._members[index]
        with contextlib.suppress(OSError), contextlib.ExitStack() as stack:
            if isinstance(origin, bytes):
                stack.callback(system.close, fd := self._open(origin))
                return system.is_cached(fd, max(offset - start, 0) + skip)
        return False

    def _unreadable_error(self, path: bytes, offset: int) -> StorageError:
        return StorageError(f"{printable(full_path(self.name, path))}: cannot read byte {offset:,}")

    def block(self, offset: int, unit: int) -> Range:
        """The zeros after a file go with its last block."""
        index = bisect_right(self._starts, offset)
        following = self._starts[index] if index < len(self._starts) else self._size
        if not index:
            return 0, following
        first, size, _, skip = self._members[index - 1]
        inside = min(offset - first, size - 1)
        start = inside - (inside + skip) % unit
        return first + max(start, 0), first + start + unit if start + unit < size else following

    def fetch(self, offset: int, out: memoryview, absent: list[Range], direct: bool) -> int:
        done = 0 if direct else self._fetch_quickly(offset, out)
        if done == len(out):
            return done
        offset, out = offset + done, out[done:]
        crowded = bisect_right(self._ends, offset + len(out)) - bisect_right(self._ends, offset) > _CROWD
        with self._one_at_a_time if crowded else contextlib.nullcontext():
            return done + self._fetch_each(offset, out, absent, direct)

    def _fetch_quickly(self, offset: int, out: memoryview) -> int:
        """As far as nothing is amiss. From the medium, that goes by a few files at a time."""
        at, end = offset, offset + len(out)
        while at < end and self._is_untroubled:
            first, last, stop = bisect_right(self._ends, at), bisect_left(self._starts, end), end
            if 1 in self._stale[first:last]:
                if first + _TOGETHER < last:
                    last, stop = first + _TOGETHER, self._starts[first + _TOGETHER]
                if not self._empty_cache(first, last):
                    break
            if self._reader.read(memoryview(array("q", (at, at - offset, stop - at))), out) != b"\0":
                break
            at = stop
        return at - offset

    def _empty_cache(self, first: int, last: int) -> bool:
        """Of these members. The disk is then asked for all the small ones at once."""
        if not (self._cache and EVICTION_LASTS and self._reader.is_quick):
            return False
        with self._one_at_a_time:
            for index in range(first, last):
                _, size, path, skip = self._members[index]
                if self._stale[index] and isinstance(path, bytes):
                    try:
                        fd = self._open(path)
                        try:
                            self._cache.empty(fd)
                            if size <= _SMALL and not self.disk.has_failed:
                                system.advise(fd, "WILLNEED", skip, skip + size)
                        finally:
                            system.close(fd)
                    except OSError:
                        return False
                    self._stale[index] = 0
        return True

    def _fetch_each(self, offset: int, out: memoryview, absent: list[Range], direct: bool) -> int:
        end = max(min(offset + len(out), self._size), offset)
        at, index = offset, bisect_right(self._ends, offset)
        while index < len(self._members) and self._members[index].offset < end:
            start, size, origin, skip = self._members[index]
            low, high = max(start, offset), min(start + size, end)
            if at < low:
                out[at - offset : low - offset] = bytes(low - at)
            part = out[low - offset : high - offset]
            if origin is None:
                absent.append((low, high))
            elif isinstance(origin, bytes):
                count, failed = self._read_file(origin, low - start + skip, direct, part)
                if failed:
                    return low + count - offset
                if count < len(part):
                    absent.append((low + count, high))
            else:
                absent += moved(origin[0].read(origin[1] + low - start, part), start - origin[1])
            at, index = high, index + 1
        out[at - offset : end - offset] = bytes(end - at)
        if end < offset + len(out):
            absent.append((end, offset + len(out)))
        return len(out)

    def _open(self, path: bytes) -> int:
        return system.open_file(
            full_path(self.name, path) if os.name == "nt" else self._prefix + path, READ_FLAGS
        )

    def _read_file(self, path: bytes, offset: int, direct: bool, out: memoryview) -> tuple[int, bool]:
        """As `read_up_to_failure`. A file that cannot be opened is like an empty one."""
        if path in self._unopened:
            return 0, False
        try:
            fd = self._open(path)
            try:
                if self._cache:
                    self._cache.empty(fd)
                if self.disk.has_failed:
                    system.advise(fd, "RANDOM")
                count, failed = read_up_to_failure(fd, offset, out, direct)
                if self._listing and not is_unchanged(os.fstat(fd), self._listing.found[path]):
                    raise changed_error(full_path(self.name, path))
            finally:
                system.close(fd)
        except OSError as error:
            lost = isinstance(error, FileNotFoundError) or is_medium_error(error)
            if self._listing or not (lost or isinstance(error, PermissionError)):
                with system.naming(full_path(self.name, path), "read"):
                    raise
            (self._unopened if lost else self.denied).add(path)
            return 0, False
        if self._listing and count < len(out) and not failed:
            raise self._unreadable_error(path, offset + count)
        return count, failed
