"""Reading a folder's files as one stream. Links are never followed."""

from __future__ import annotations

import contextlib
import os
import threading
from bisect import bisect_right
from collections.abc import Iterable
from typing import NamedTuple

from eccstream.errors import StorageError
from eccstream.storage import system
from eccstream.storage.listing import Listing, full_path, is_unchanged
from eccstream.storage.ranges import Range, moved
from eccstream.storage.source import MEDIUM_ERRORS, Source, changed_error, read_sectors
from eccstream.text import printable

READ_FLAGS = os.O_RDONLY | system.BINARY | system.NOFOLLOW | system.NONBLOCK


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
    Without it, whatever cannot be read is a gap.
    """

    def __init__(
        self, root: str, members: Iterable[Member], size: int, listing: Listing | None = None
    ) -> None:
        super().__init__(root)
        self._prefix = os.fsencode(os.path.join(root, ""))
        self._members = sorted(
            (member for member in members if member.size), key=lambda member: member.offset
        )
        self._ends = [member.offset + member.size for member in self._members]
        self._size, self._listing = size, listing
        self._one_at_a_time = threading.Lock()
        self.denied: set[bytes] = set()
        """The files that we have had no permission to read."""

    def size(self) -> int:
        return self._size

    def _read(self, offset: int, out: memoryview) -> list[Range]:
        # Threads that each make many tiny calls would spend their time handing Python's lock to and fro.
        crowded = bisect_right(self._ends, offset + len(out)) - bisect_right(self._ends, offset) > 8
        with self._one_at_a_time if crowded else contextlib.nullcontext():
            return self._read_members(offset, out)

    def _read_members(self, offset: int, out: memoryview) -> list[Range]:
        end = max(min(offset + len(out), self._size), offset)
        gaps = [(end, offset + len(out))] if end < offset + len(out) else []
        at, index = offset, bisect_right(self._ends, offset)
        while index < len(self._members) and self._members[index].offset < end:
            start, size, origin, skip = self._members[index]
            low, high = max(start, offset), min(start + size, end)
            if at < low:
                out[at - offset : low - offset] = bytes(low - at)
            part = out[low - offset : high - offset]
            if origin is None:
                gaps.append((low, high))
            elif isinstance(origin, bytes):
                if missing := self._read_file(origin, low - start + skip, part):
                    gaps += moved(missing, start - skip)
            else:
                gaps += moved(origin[0].read(origin[1] + low - start, part), start - origin[1])
            at, index = high, index + 1
        out[at - offset : end - offset] = bytes(end - at)
        return gaps

    def _read_file(self, path: bytes, offset: int, out: memoryview) -> list[Range]:
        gaps: list[Range] = []
        try:
            fd = os.open(self._prefix + path, READ_FLAGS)
            try:
                count = read_sectors(fd, offset, out, gaps)
                if self._listing and not is_unchanged(os.fstat(fd), self._listing.found[path]):
                    raise changed_error(full_path(self.name, path))
            finally:
                os.close(fd)
        except OSError as error:
            if isinstance(error, PermissionError) and not self._listing:
                self.denied.add(path)
            elif self._listing or not (isinstance(error, FileNotFoundError) or error.errno in MEDIUM_ERRORS):
                with system.naming(full_path(self.name, path), "read"):
                    raise
            count = 0
        if count < len(out):
            gaps.append((offset + count, offset + len(out)))
        if gaps and self._listing:
            raise StorageError(f"{printable(full_path(self.name, path))}: cannot read byte {gaps[0][0]:,}")
        return gaps
