"""From what a caller names, a path or a file object, to a source or a sink."""

from __future__ import annotations

import io
import os
import stat
from functools import partial
from typing import BinaryIO, Protocol, TypeGuard

from eccstream.errors import StorageError, UsageError
from eccstream.storage import system
from eccstream.storage.atomic import NewFile, exists_error
from eccstream.storage.medium import PageCache
from eccstream.storage.owners import Access
from eccstream.storage.pipe import PipeSink, PipeSource
from eccstream.storage.source import FileSource, ObjectSource, Source
from eccstream.text import printable

Path = str | bytes | os.PathLike[str] | os.PathLike[bytes]
Target = Path | BinaryIO
Output = NewFile | PipeSink


class Sink(Protocol):
    def write_at(self, offset: int, data: bytes | memoryview) -> None: ...


def is_path(target: object) -> TypeGuard[Path]:
    return isinstance(target, str | bytes | os.PathLike)


def name_of(target: Target) -> str:
    """A path as text. A file object goes by its own name, or by a dash."""
    name = target if is_path(target) else getattr(target, "name", None)
    return os.fsdecode(name) if is_path(name) else "-"


def _binary(file: Target, method: str) -> BinaryIO:
    if isinstance(file, io.TextIOBase) or not hasattr(file, method):
        raise UsageError(f"expected a path or a binary file object, got {type(file).__name__}")
    return file  # type: ignore[return-value]


def open_source(target: Target, in_order: bool = False, cache: PageCache | None = None) -> Source:
    """With `in_order`, a file object is read like a pipe even if it could seek.

    Given `cache`, the bytes come from the medium, whatever the system has kept of them.
    """
    name = name_of(target)
    with system.naming(name, "open"):
        if not is_path(target):
            file = _binary(target, "read")
            seekable = not in_order and getattr(file, "seekable", bool)()
            if cache and isinstance(getattr(file, "raw", file), io.FileIO) and file.seekable():
                cache.empty(file.fileno())
            return ObjectSource(file, name) if seekable else PipeSource(file, name)
        mode = os.stat(name).st_mode
        if stat.S_ISDIR(mode):
            raise StorageError(f"{printable(name)}: is a folder, where a file is needed")
        if stat.S_ISREG(mode) or stat.S_ISBLK(mode):
            return FileSource(os.open(name, os.O_RDONLY | system.BINARY), name, cache)
        return PipeSource(open(name, "rb", buffering=0), name, owned=True)


def open_output(target: Target, force: bool, *inputs: Source, mending: bool = False) -> Output:
    """A new file; or, for a file object, a named pipe or a device, a sink that writes into it."""
    name, new_file = name_of(target), partial(NewFile, mending=mending, insist=False)
    if not is_path(target):
        return PipeSink(_binary(target, "write"), name)
    try:
        existing = os.stat(name)
    except OSError:
        return new_file(name, force)
    for source in inputs:
        if isinstance(source, FileSource) and os.path.samestat(existing, source.stat):
            raise UsageError(f"{printable(name)}: the output may not be one of the inputs")
    if stat.S_ISDIR(existing.st_mode):
        return new_file(name, force)
    if stat.S_ISREG(existing.st_mode):
        return new_file(os.path.realpath(name), force, name)
    if stat.S_ISBLK(existing.st_mode) and not force:
        raise exists_error(name)
    with system.naming(name, "open"):
        file = open(name, "wb", buffering=0)  # noqa: SIM115
    if file.isatty():
        file.close()
        raise UsageError(f"{printable(name)}: binary data is not written to a terminal")
    return PipeSink(file, name, owned=True)


def private_access(source: Source) -> Access | None:
    """For a file made from `source`, which reveals its content: no more readable than it."""
    return Access.of(source.stat, source.name).for_parity() if isinstance(source, FileSource) else None
