"""Bytes that can be read at any offset, some of which may be unreadable."""

from __future__ import annotations

import os
import stat
import threading
from collections.abc import Sequence
from typing import BinaryIO, Self

from eccstream.errors import StorageError
from eccstream.kernel import reads
from eccstream.storage import system
from eccstream.storage.disk import Disk
from eccstream.storage.medium import PAGE, PageCache, read_up_to_failure
from eccstream.storage.ranges import Range, merge, outside
from eccstream.text import printable


class Source:
    """A source with nothing in it, and the base of all others. Reads may come from several threads."""

    streaming = False
    """True if `size` has to wait for the end of a pipe."""
    mtime_ns: int | None = None
    """Only a whole regular file has one that tells an edit."""

    def __init__(self, name: str) -> None:
        self.name = name
        self.erased: Sequence[Range] = []
        """Ranges that are not read, since they are taken to be lost."""
        self.unrescued: Sequence[Range] = []
        """What a rescue map calls lost. A map may be wrong, so these are erased only where that helps."""
        self.disk: Disk | None = None
        """What knows of the read errors so far, if the source is on a disk."""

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

    def read_many(self, batch: memoryview, out: memoryview) -> bytes:
        """A quick way through many reads, as in kernel/reads.py. `read` must make those that it leaves."""
        return reads.all_left(batch)

    def is_cached(self, offset: int) -> bool:
        """True only if reading that byte is known not to take the disk."""
        return False

    def peek(self, offset: int, length: int) -> bytes:
        """A few bytes, with zeros for gaps."""
        out = bytearray(length)
        self.read(offset, memoryview(out))
        return bytes(out)

    def dig(self, start: int, end: int) -> bool:
        """Try harder, at the price of failing reads, where a range is unreadable. True if that gave more."""
        return bool(self.disk and self.disk.dig(start, end))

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


class FileSource(Source):
    """A regular file or a block device."""

    disk: Disk

    def __init__(self, fd: int, name: str, cache: PageCache | None = None) -> None:
        """Given `cache`, the bytes come from the medium, whatever the system has kept of them."""
        super().__init__(name)
        self.fd, self.disk = fd, Disk(self)
        if cache:
            cache.empty(fd)
        self.stat = os.fstat(fd)
        self.is_device = not stat.S_ISREG(self.stat.st_mode)
        self._size = os.lseek(fd, 0, os.SEEK_END) if self.is_device else self.stat.st_size
        self.mtime_ns = None if self.is_device else self.stat.st_mtime_ns
        system.advise(fd, "SEQUENTIAL")

    def size(self) -> int:
        return self._size

    def _read(self, offset: int, out: memoryview) -> list[Range]:
        return self.disk.read(offset, out)

    def avoid(self, gaps: Sequence[Range]) -> None:
        """Take over what another source has found unreadable in this file, so as not to ask again."""
        if gaps:
            self.disk.remember(gaps, merge((low - low % PAGE, high + -high % PAGE) for low, high in gaps))
            system.advise(self.fd, "RANDOM")

    def fetch(self, offset: int, out: memoryview, absent: list[Range], direct: bool) -> int:
        try:
            count, failed = read_up_to_failure(self.fd, offset, out[: max(self._size - offset, 0)], direct)
        except OSError:
            with system.naming(self.name, "read"):
                raise
        if failed:
            return count
        if count < len(out):
            absent.append((offset + count, offset + len(out)))
        return len(out)

    def block(self, offset: int, unit: int) -> Range:
        start = offset - offset % unit
        return start, min(start + unit, self._size)

    def read_many(self, batch: memoryview, out: memoryview) -> bytes:
        if self.erased or self.disk.has_failed:
            return reads.all_left(batch)
        return reads.read_file(self.fd, self._size, batch, out)

    def is_cached(self, offset: int) -> bool:
        return system.is_cached(self.fd, offset)

    def check_unchanged(self) -> None:
        now, then = (
            (one.st_size, one.st_mtime_ns, one.st_ctime_ns) for one in (os.fstat(self.fd), self.stat)
        )
        # Files such as those in /proc claim to be empty, and are not.
        if now != then or (not self._size and system.read_at(self.fd, 0, memoryview(bytearray(1)))):
            raise changed_error(self.name)

    def close(self) -> None:
        system.close(self.fd)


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
