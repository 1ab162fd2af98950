"""A single file as its manifest lists it, in format 2."""

from __future__ import annotations

import os

from eccstream.engine.file.subject import mtime_of, name_hash
from eccstream.engine.pieces.pieces import EMPTY_DIGEST
from eccstream.format.header import NO_DIGEST
from eccstream.format.manifest import FILE, Entry
from eccstream.storage.source import Source

_NAMELESS = b"-"
"""The name of a device or a file object."""


def entry_for(source: Source) -> Entry:
    """Without its digests."""
    name = os.fsencode(os.path.basename(source.name)) if name_hash(source) != bytes(8) else _NAMELESS
    return Entry(
        name,
        FILE,
        0o600,
        mtime_of(source),
        source.size(),
        digest=NO_DIGEST if source.size() else EMPTY_DIGEST,
    )
