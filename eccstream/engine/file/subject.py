"""What a sidecar records of a single file, besides its content."""

from __future__ import annotations

import os

from blake3 import blake3

from eccstream.format.header import NO_MTIME
from eccstream.storage.source import FileSource, Source


def name_hash(source: Source) -> bytes:
    named = isinstance(source, FileSource) and not source.is_device
    return blake3(os.fsencode(os.path.basename(source.name))).digest(8) if named else bytes(8)


def storable_mtime(mtime_ns: int) -> int:
    return NO_MTIME + 1 if mtime_ns <= NO_MTIME else mtime_ns if mtime_ns < 1 << 63 else (1 << 63) - 1


def mtime_of(source: Source) -> int:
    return NO_MTIME if source.mtime_ns is None else storable_mtime(source.mtime_ns)
