"""From what a caller names as an output, a path or a file object, to a new file or a sink."""

from __future__ import annotations

import os
import stat
from functools import partial

from eccstream.errors import UsageError
from eccstream.storage import system
from eccstream.storage.atomic import NewFile, exists_error
from eccstream.storage.opening import Target, binary_file, is_path, name_of
from eccstream.storage.owners import Access
from eccstream.storage.pipe import PipeSink
from eccstream.storage.source import FileSource, Source
from eccstream.text import printable

Output = NewFile | PipeSink


def open_output(target: Target, force: bool, *inputs: Source, mending: bool = False) -> Output:
    """A new file; or, for a file object, a named pipe or a device, a sink that writes into it."""
    name, new_file = name_of(target), partial(NewFile, mending=mending, insist=False)
    if not is_path(target):
        return PipeSink(binary_file(target, "write"), name)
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
    if system.is_terminal(file.fileno()):
        file.close()
        raise UsageError(f"{printable(name)}: binary data is not written to a terminal")
    return PipeSink(file, name, owned=True)


def private_access(source: Source) -> Access | None:
    """For a file made from `source`, which reveals its content: no more readable than it."""
    return Access.of(source.stat, source.name).for_parity() if isinstance(source, FileSource) else None
