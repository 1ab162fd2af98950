"""Every error that eccstream raises on purpose. Each owns its exit code and its JSON name."""

from __future__ import annotations

import contextlib
import errno
import os
from collections.abc import Iterator
from typing import Any

from eccstream.text import printable


class Error(Exception):
    """The work could not be done."""

    exit_code = 4
    kind = "error"


class UsageError(Error, ValueError):
    """An argument is wrong: a bad codec spec, an impossible size, options that exclude each other."""

    exit_code = 2
    kind = "usage"


class UnrecoverableError(Error):
    """The damage is beyond repair."""

    exit_code = 3
    kind = "unrecoverable"
    report: Any = None
    """From `decode`, the `Report` that says which ranges are lost."""


class StorageError(Error):
    """A file is missing, locked, in the way, changing, or cannot be read or written."""

    kind = "storage"


class FormatError(Error):
    """A file is not ours, belongs to another file, or breaks the format's limits."""

    kind = "format"


class UnsupportedError(FormatError):
    """A file is sound, but was written by a newer eccstream."""

    kind = "unsupported"


class CodecError(Error):
    """A codec is not installed, or misbehaves."""

    kind = "codec"


@contextlib.contextmanager
def piping() -> Iterator[None]:
    """Around a write to what may be a pipe. Windows calls a closed one an invalid argument."""
    try:
        yield
    except OSError as error:
        if os.name == "nt" and error.errno == errno.EINVAL:
            raise BrokenPipeError(errno.EPIPE, os.strerror(errno.EPIPE)) from error
        raise


def as_error(error: Exception, path: str | None = None) -> Error:
    """Any failure as one of ours, so that no traceback reaches a user."""
    if isinstance(error, Error):
        return error
    name = getattr(error, "filename", None) or path
    where = f"{printable(os.fsdecode(name))}: " if isinstance(name, str | bytes) else ""
    if isinstance(error, OSError):
        wrapped: Error = StorageError(f"{where}{error.strerror or error}")
    elif isinstance(error, MemoryError):
        wrapped = Error(f"{where}out of memory")
    else:
        wrapped = Error(
            f"{where}a bug in eccstream: {error!r}; set ECCSTREAM_DEBUG=1 for a traceback to report"
        )
    if os.environ.get("ECCSTREAM_DEBUG"):
        import traceback

        traceback.print_exception(error)
    wrapped.__cause__ = error
    return wrapped
