"""From what a caller names, a path or a file object, to a source."""

from __future__ import annotations

import io
import os
import stat
from typing import BinaryIO, Protocol, TypeGuard

from eccstream.errors import StorageError, UsageError
from eccstream.storage import system
from eccstream.storage.medium import PageCache
from eccstream.storage.source import FileSource, ObjectSource, Source
from eccstream.text import printable

Path = str | bytes | os.PathLike[str] | os.PathLike[bytes]
Target = Path | BinaryIO


class Sink(Protocol):
    def write_at(self, offset: int, data: bytes | memoryview) -> None: ...


def is_path(target: object) -> TypeGuard[Path]:
    return isinstance(target, str | bytes | os.PathLike)


def name_of(target: Target) -> str:
    """A path as text. A file object goes by its own name, or by a dash."""
    name = target if is_path(target) else getattr(target, "name", None)
    return os.fsdecode(name) if is_path(name) else "-"


def binary_file(file: Target, method: str) -> BinaryIO:
    if isinstance(file, io.TextIOBase) or not hasattr(file, method):
        raise UsageError(f"expected a path or a binary file object, got {type(file).__name__}")
    return file  # type: ignore[return-value]


def _pipe(file: BinaryIO, name: str, owned: bool = False) -> Source:
    from eccstream.storage.pipe import PipeSource

    return PipeSource(file, name, owned=owned)


def _can_seek(file: BinaryIO) -> bool:
    """On Windows a pipe says that it can."""
    raw = getattr(file, "raw", file)
    is_pipe = isinstance(raw, io.FileIO) and stat.S_ISFIFO(os.fstat(raw.fileno()).st_mode)
    return not is_pipe and getattr(file, "seekable", bool)()


def open_source(target: Target, in_order: bool = False, cache: PageCache | None = None) -> Source:
    """With `in_order`, a file object is read like a pipe even if it could seek.

    Given `cache`, the bytes come from the medium, whatever the system has kept of them.
    """
    name = name_of(target)
    with system.naming(name, "open"):
        if not is_path(target):
            file = binary_file(target, "read")
            seekable = not in_order and _can_seek(file)
            if cache and isinstance(getattr(file, "raw", file), io.FileIO) and _can_seek(file):
                cache.empty(file.fileno())
            return ObjectSource(file, name) if seekable else _pipe(file, name)
        mode = os.stat(name).st_mode
        if stat.S_ISDIR(mode):
            raise StorageError(f"{printable(name)}: is a folder, where a file is needed")
        if stat.S_ISREG(mode) or stat.S_ISBLK(mode):
            return FileSource(system.open_file(name, os.O_RDONLY), name, cache)
        return _pipe(open(name, "rb", buffering=0), name, owned=True)
