"""Whether a file is still the one that was protected, going by its name and its mtime."""

from __future__ import annotations

import os

from blake3 import blake3

from eccstream.format.header import NO_MTIME
from eccstream.storage.source import FileSource, Source

_CLOCK_STEPS = (100, 1000, 10**7, 10**9, 2 * 10**9)
"""In nanoseconds: NTFS; many copying tools; exFAT; tar and zip; FAT."""


def name_hash(source: Source) -> bytes:
    named = isinstance(source, FileSource) and not source.is_device
    return blake3(os.fsencode(os.path.basename(source.name))).digest(8) if named else bytes(8)


def storable_mtime(mtime_ns: int) -> int:
    return min(max(mtime_ns, NO_MTIME + 1), (1 << 63) - 1)


def mtime_of(source: Source) -> int:
    return NO_MTIME if source.mtime_ns is None else storable_mtime(source.mtime_ns)


def same_mtime(stored: int, now: int) -> bool:
    """Equal, or cut off by a copy to a file system with a coarser clock."""
    return storable_mtime(now) == stored or any(now == stored - stored % step for step in _CLOCK_STEPS)
