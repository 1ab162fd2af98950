"""Listing many folders in one call. Without the C kernel, or on Windows, all are left to the caller."""

from __future__ import annotations

import struct
from collections.abc import Iterable, Sequence
from itertools import compress
from typing import Any, NamedTuple

from .paths import current

_ROW = struct.Struct("=qqqqQqq0sqq")


class Listed(NamedTuple):
    paths: Sequence[bytes]
    """From the root: of all that lies directly in the folders."""
    rows: Iterable[tuple[Any, ...]]
    """For each: mode, size, mtime, ctime, inode, device, links, an empty target, owner, group."""
    left: Sequence[bytes]
    """The folders that have not been listed."""


def list_folders(root: bytes, folders: Sequence[bytes]) -> Listed:
    """The root and the folders end in slashes. Among those, the root itself is empty."""
    quick = getattr(current()[0], "list_folders", None)
    if not quick:
        return Listed((), (), folders)
    rows, paths, left = quick(root, b"".join(folder + b"\0" for folder in folders))
    return Listed(paths.split(b"\0")[:-1], _ROW.iter_unpack(rows), list(compress(folders, left)))
