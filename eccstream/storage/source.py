"""Bytes that can be read at any offset, some of which may be unreadable."""

from __future__ import annotations

import errno
import os
import stat
import threading
from collections.abc import Sequence
from typing import BinaryIO, Self

from eccstream.errors import StorageError
from eccstream.storage import system
from eccstream.storage.ranges import Range, merge, outside
from eccstream.text import printable

SECTOR = 512
PAGE = 4096
# What a drive, or a file system that keeps checksums, answers for data that it has lost.
MEDIUM_ERRORS = {getattr(errno, name, errno.EIO) for name in ("EIO", "EBADMSG", "ENODATA", "EUCLEAN")}


class Source:
    """A source with nothing in it, and the base of all others. Reads may come from several threads."""

    streaming = False
    """True if `size` has to wait for the end of a pipe."""
    mtime_ns: int | None = None
    """Only a whole regular file has one that tells an edit."""

    def __init__(self, name: str) -> None:
        self.name = name
        self.erased: Sequence[Range] = []
        """Ranges that are never read, since they are known to be lost."""

    def size(self) -> int:
        return 0

    def extent(self, limit: int) -> int:
        """The size, or `limit` if that is less."""
        return min(self.size(), limit)

    def read(self, offset: int, out: memoryview) -> list[Range]:
        """Fill `out`. Return the gaps: the ranges that are absent or unreadable, and now hold zeros."""
        end = offset + len(out)
        if offset >= 0 and not self.erased:
            gaps = self._read(offset, out)
        else:
            parts = outside(self.erased, max(offset, 0), end)
            gaps = outside(parts, offset, end)
            for low, high in parts:
                gaps += self._read(low, out[low - offset : high - offset])
        for low, high in gaps:
            out[low - offset : high - offset] = bytes(high - low)
        return merge(gaps) if gaps else gaps

    def _read(self, offset: int, out: memoryview) -> list[Range]:
        return [(offset, offset + len(out))]

    def read_many(self, requests: Sequence[tuple[int, memoryview]]) -> bool:
        """A quick way through many reads that have no gaps. On False, they must be made one by one."""
        return False

    def peek(self, offset: int, length: int) -> bytes:
        """A few bytes, with zeros for gaps."""
        out = bytearray(length)
        self.read(offset, memoryview(out))
        return bytes(out)

    def release(self, offset: int) -> None:
        """Nothing before `offset` will be needed again."""

    def check_unchanged(self) -> None:
        """Raise StorageError if the content has been written to since it was opened."""

    def close(self) -> None:
        pass

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()


def changed_error(name: str) -> StorageError:
    return StorageError(f"{printable(name)}: changed while it was being read; try again when it is at rest")


def read_sectors(fd: int, offset: int, out: memoryview, unreadable: list[Range]) -> int:
    """Read up to the end of the file, and return how far that is into `out`.

    A read that the medium fails is tried page by page, and a failing page sector by sector.
    The sectors that fail are added to `unreadable`.
    """
    done = 0
    while done < len(out):
        try:
            count = system.read_at(fd, offset + done, out[done:])
        except OSError as error:
            if error.errno not in MEDIUM_ERRORS:
                raise
            return done + _narrow(fd, offset + done, out[done:], unreadable)
        if not count:
            break
        done += count
    return done


def _narrow(fd: int, offset: int, out: memoryview, unreadable: list[Range]) -> int:
    end = offset + len(out)
    for unit in (PAGE, SECTOR):
        if offset // unit != (end - 1) // unit:
            for at in range(offset - offset % unit, end, unit):
                low, high = max(at, offset), min(at + unit, end)
                count = read_sectors(fd, low, out[low - offset : high - offset], unreadable)
                if count < high - low:
                    return low - offset + count
            return len(out)
    unreadable.append((offset, end))
    return len(out)


class FileSource(Source):
    """A regular file or a block device."""

    def __init__(self, fd: int, name: str) -> None:
        super().__init__(name)
        self.fd = fd
        self.stat = os.fstat(fd)
        self.is_device = not stat.S_ISREG(self.stat.st_mode)
        self._size = os.lseek(fd, 0, os.SEEK_END) if self.is_device else self.stat.st_size
        self.mtime_ns = None if self.is_device else self.stat.st_mtime_ns
        self._noting = threading.Lock()
        system.advise_sequential(fd)

    def size(self) -> int:
        return self._size

    def _read(self, offset: int, out: memoryview) -> list[Range]:
        gaps: list[Range] = []
        try:
            count = read_sectors(self.fd, offset, out[: max(self._size - offset, 0)], gaps)
        except OSError:
            with system.naming(self.name, "read"):
                raise
        if gaps:
            with self._noting:  # A failing drive takes seconds over a bad sector: ask only once.
                self.erased = merge([*self.erased, *gaps])
        if count < len(out):
            gaps.append((offset + count, offset + len(out)))
        return gaps

    def read_many(self, requests: Sequence[tuple[int, memoryview]]) -> bool:
        try:
            return not self.erased and system.read_many(self.fd, requests)
        except OSError:
            return False

    def check_unchanged(self) -> None:
        now, then = (
            (one.st_size, one.st_mtime_ns, one.st_ctime_ns) for one in (os.fstat(self.fd), self.stat)
        )
        # Files such as those in /proc claim to be empty, and are not.
        if now != then or (not self._size and read_sectors(self.fd, 0, memoryview(bytearray(1)), [])):
            raise changed_error(self.name)

    def close(self) -> None:
        os.close(self.fd)


class ObjectSource(Source):
    """A seekable binary file object, from its present position on."""

    def __init__(self, file: BinaryIO, name: str) -> None:
        super().__init__(name)
        self._file = file
        self._base = file.tell()
        self._size = self._measure()
        self._seeking = threading.Lock()
        self.mtime_ns = self._mtime()

    def _mtime(self) -> int | None:
        try:
            about = os.fstat(self._file.fileno())
        except (AttributeError, OSError):
            return None
        return about.st_mtime_ns if stat.S_ISREG(about.st_mode) and about.st_size == self._size else None

    def _measure(self) -> int:
        self._file.seek(0, os.SEEK_END)
        return max(self._file.tell() - self._base, 0)

    def size(self) -> int:
        return self._size

    def _read(self, offset: int, out: memoryview) -> list[Range]:
        done, wanted = 0, min(len(out), self._size - offset)
        with self._seeking, system.naming(self.name, "read"):
            self._file.seek(self._base + min(offset, self._size))
            while done < wanted and (data := self._file.read(wanted - done)):
                out[done : done + len(data)] = data
                done += len(data)
        return [(offset + done, offset + len(out))] if done < len(out) else []

    def check_unchanged(self) -> None:
        if (self._measure(), self._mtime()) != (self._size, self.mtime_ns):
            raise changed_error(self.name)
