"""Many reads in one call. Threads that each make small calls spend their time waiting for the GIL.

A batch is three 64-bit numbers for each read: the offset, the place in the buffer, and the size. The answer
has a byte for each: 1 if that read is left to the caller. Without the C kernel, or on Windows, all are.
"""

from __future__ import annotations

import struct
from array import array
from collections.abc import Iterable, Sequence

from .paths import current

FileRow = tuple[int, int, int, bytes | None, int, int, int]
"""A file's offset and size in the stream, how far into it those bytes start, and its path, if it has one.
Then the size, mtime and ctime that it must still have after it is read; a size of -1 if any will do."""

_ROW = struct.Struct("=7q")
_WRAP = 1 << 63
_WORTH_THE_GIL = 128 << 10


def all_left(batch: memoryview) -> bytes:
    return b"\1" * (len(batch) // 3)


def read_file(fd: int, size: int, batch: memoryview, out: memoryview) -> bytes:
    read = getattr(current()[0], "read_file", None)
    return read(fd, size, batch, out) if read else all_left(batch)


def write_file(fd: int, batch: memoryview, data: memoryview) -> bytes:
    """The other way."""
    write = getattr(current()[0], "write_file", None)
    return write(fd, batch, data) if write else all_left(batch)


def copy_many(source: bytes | memoryview, batch: Sequence[int], out: memoryview) -> None:
    """Reads of memory, none of which is left."""
    if quick := getattr(current()[0], "copy_many", None):
        quick(source, array("q", batch), out)
        return
    for offset, at, size in zip(batch[::3], batch[1::3], batch[2::3], strict=True):
        out[at : at + size] = memoryview(source)[offset : offset + size]


def copy(source: bytes | memoryview, out: memoryview) -> None:
    """As `out[:] = source`, which holds the GIL."""
    if len(out) < _WORTH_THE_GIL:
        out[:] = source
    else:
        copy_many(source, (0, 0, len(out)), out)


class FolderReader:
    """Files laid end to end in the order given, with zeros between them."""

    def __init__(self, files: Iterable[FileRow], size: int) -> None:
        self._backend, self._folder = current()[0], None
        if hasattr(self._backend, "folder"):
            rows, names = bytearray(), bytearray(1)
            for offset, length, skip, path, listed, mtime, ctime in files:
                if path and -_WRAP <= mtime < _WRAP > ctime >= -_WRAP:
                    rows += _ROW.pack(offset, length, skip, len(names), listed, mtime, ctime)
                    names += path + b"\0"
                else:
                    rows += _ROW.pack(offset, length, skip, -1, -1, 0, 0)
            self._folder = self._backend.folder(rows, names, size)

    @property
    def is_quick(self) -> bool:
        """False if it leaves every read."""
        return self._folder is not None

    def read(self, batch: memoryview, out: memoryview) -> bytes:
        return self._backend.read_folder(self._folder, batch, out) if self._folder else all_left(batch)
