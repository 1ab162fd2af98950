"""Telling whether a file is still as we left it."""

from __future__ import annotations

import os
from collections.abc import Callable

from blake3 import blake3

from eccstream import kernel
from eccstream.storage import system
from eccstream.storage.medium import PAGE
from eccstream.storage.ranges import chunks
from eccstream.storage.source import FileSource, Source
from eccstream.storage.undo.difference import Guard
from eccstream.storage.undo.log import Log
from eccstream.text import decoded

_PRIME = 2**64 - 59
_STEP = 1 << 20
_ZEROS = kernel.cell_crcs(bytes(PAGE))


def weighed(crcs: bytes | bytearray, first_page: int) -> int:
    """Some pages' share in a file's table of CRCs, read as one number and reduced by a prime."""
    return int.from_bytes(crcs, "little") % _PRIME * pow(2, 32 * first_page, _PRIME)


def fingerprint(crcs: bytes | bytearray, first_page: int) -> int:
    """Their share in its fingerprint. Shares add up, and zeros have none, so a file may grow or shrink."""
    series = (pow(2, 8 * len(crcs), _PRIME) - 1) * pow(2**32 - 1, -1, _PRIME)
    return weighed(crcs, first_page) - weighed(_ZEROS, first_page) * series % _PRIME


def reduced(shares: int) -> int:
    return shares % _PRIME


def page_crcs(source: Source, offset: int, length: int) -> bytes:
    return kernel.cell_crcs(source.peek(offset, length + -length % PAGE))


def fingerprint_of(source: Source, share: Callable[[bytes, int], int] = fingerprint) -> int:
    steps = chunks([(0, source.size())], _STEP)
    return sum(share(page_crcs(source, start, end - start), start // PAGE) for start, end in steps)


def digest_of(source: Source, extent: tuple[int, int] | None = None) -> bytes | None:
    """Of all of it, or of one extent. None if a part of that is unreadable."""
    low, high = extent or (0, source.size())
    hasher, buffer = blake3(), memoryview(bytearray(min(high - low, _STEP)))
    for start, end in chunks([(low, high)], _STEP):
        if source.read(start, buffer[: end - start]):
            return None
        hasher.update(buffer[: end - start])
    return hasher.digest()


def open_file(path: str) -> FileSource:
    with system.naming(path, "open"):
        return FileSource(system.open_file(path, os.O_RDONLY | system.NONBLOCK), path)


def identity(path: str) -> str:
    """What lies at a path: "folder", "link" and its target, a file's digest, or "" for nothing."""
    if os.path.islink(path):
        return f"link {decoded(system.read_link(path))}"
    if not os.path.isfile(path):
        return "folder" if os.path.isdir(path) else "special" if os.path.lexists(path) else ""
    with open_file(path) as file:
        digest = digest_of(file)
    return digest.hex() if digest else "unreadable"


def is_as_patched(file: FileSource, log: Log, number: int) -> bool:
    """Whether nothing but this patch has written to the file, however far it or its undoing came."""
    step = log.steps[number]
    undone = fingerprint_of(file) if step.before else 0
    edges: dict[int, bytes] = {}  # Pages that an earlier write may have shared, as they were before this one.
    for one in log.differences(number):
        first, now = one.offset // PAGE, bytearray(page_crcs(file, one.offset, one.length))
        for at in {0, len(now) - 4}:
            now[at : at + 4] = edges.get(first + at // 4, now[at : at + 4])
            edges[first + at // 4] = one.old_crcs[at : at + 4]
        pages = (slice(at, at + 4) for at in range(0, len(now), 4))
        if one.guard == Guard.CRCS and any(
            now[page] not in (one.old_crcs[page], one.new_crcs[page]) for page in pages
        ):
            return False
        undone += fingerprint(one.old_crcs, first) - fingerprint(now, first)
    return not step.before or str(reduced(undone)) == step.before
