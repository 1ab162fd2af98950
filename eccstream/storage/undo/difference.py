"""Old bytes, stored as their difference from the new ones, so that a record is as small as the change."""

from __future__ import annotations

import struct
from collections.abc import Iterator, Sequence
from enum import IntEnum
from itertools import groupby
from typing import NamedTuple

from blake3 import blake3

from eccstream import kernel
from eccstream.kernel.checksums import find_changes, put_changes
from eccstream.storage.medium import PAGE
from eccstream.storage.ranges import Range, chunks, moved, within
from eccstream.storage.source import Source

_HEAD = struct.Struct("<QQIBB")  # the offsets of the old and the new bytes, length, form, guard
_ENTRY_BYTES = 4
"""For one changed byte: 24 bits of place, and its old value."""
_STEP = 256 << 10
"""A replaced file is compared in steps of this. Each place where bytes have shifted costs at most one."""
_REACH = 8 << 20
"""How far from their place the old bytes are looked for, in the file that replaces them."""
_PROBE = 32


class Guard(IntEnum):
    """How a patch knows that a page is still as it was left."""

    NONE = 0
    CRCS = 1
    BLIND = 2
    """Some of the old bytes could not be read, so whatever is there now may be ours."""


class Difference(NamedTuple):
    offset: int
    new_offset: int
    length: int
    sparse: bool
    guard: Guard
    old_crcs: bytes
    new_crcs: bytes
    body: bytes

    def put_back(self, offset: int, part: memoryview) -> None:
        """Turn the new bytes of a part of it into the old ones."""
        skip = offset - self.offset
        if self.sparse:
            put_changes(part, self.body, skip)
        else:
            part[:] = self.body[skip : skip + len(part)]

    def old_bytes(self, new: Source) -> bytes:
        content = bytearray(new.peek(self.new_offset, self.length) if self.sparse else self.length)
        self.put_back(self.offset, memoryview(content))
        return bytes(content)


def unpack_difference(raw: bytes) -> Difference:
    offset, new_offset, length, sparse, guard = _HEAD.unpack_from(raw)
    table = length // PAGE * 4 if guard else 0
    old, new = _HEAD.size + table, _HEAD.size + 2 * table
    return Difference(
        offset, new_offset, length, bool(sparse), Guard(guard), raw[_HEAD.size : old], raw[old:new], raw[new:]
    )


def _pack(offset: int, new_offset: int, old: memoryview, new: memoryview, guard: Guard, crcs: bytes) -> bytes:
    entries = find_changes(old, new, max(len(old) - 1, 0) // _ENTRY_BYTES)
    head = _HEAD.pack(offset, new_offset, len(old), entries is not None, guard)
    return b"".join([head, crcs, old if entries is None else entries])


def _fill(old: memoryview, new: memoryview, gaps: Sequence[Range]) -> None:
    """What could not be read cannot be put back, so an undo leaves the new bytes there."""
    for start, end in gaps:
        old[start:end] = new[start:end]


def patch_difference(offset: int, old: memoryview, new: memoryview, gaps: Sequence[Range]) -> bytes:
    """For whole pages that are written over. `gaps` are offsets in them."""
    crcs = kernel.cell_crcs(old) + kernel.cell_crcs(new)
    _fill(old, new, gaps)
    return _pack(offset, offset, old, new, Guard.BLIND if gaps else Guard.CRCS, crcs)


def _likeness(old: bytes, offset: int, new: Source) -> int:
    """How many of a few samples of `old` lie at this offset in the new file."""
    samples = range(0, len(old), _STEP // 8)
    return sum(new.peek(offset + at, _PROBE).startswith(old[at : at + _PROBE]) for at in samples)


class _Follower:
    """Follows how far the old bytes have moved in the new file."""

    def __init__(self, old: Source, new: Source) -> None:
        self._new, self._usual = new, (0, new.size() - old.size())
        self._shift = self._misses = 0

    def locate(self, old: bytes, offset: int) -> int:
        shifts = dict.fromkeys(shift for shift in (self._shift, *self._usual, -offset) if offset + shift >= 0)
        scores = {shift: _likeness(old, offset + shift, self._new) for shift in shifts}
        self._shift = max(scores, key=scores.__getitem__)
        self._misses = 0 if scores[self._shift] else self._misses + 1
        if self._misses.bit_count() == 1:  # Ever more seldom, in a long run of bytes that are simply gone.
            start = max(offset + self._shift - _REACH, 0)
            found = self._new.peek(start, min(2 * _REACH, max(self._new.size() - start, 0))).find(
                old[:_PROBE]
            )
            self._shift = self._shift if found < 0 else start + found - offset
        return offset + self._shift


def replacement_differences(old: Source, new: Source, hasher: blake3) -> Iterator[bytes]:
    """For a whole file, which `hasher` is given as an undo would write it."""
    follower = _Follower(old, new)
    for start, end in chunks([(0, old.size())], _STEP):
        before = memoryview(bytearray(end - start))
        gaps = old.read(start, before)
        at = follower.locate(bytes(before), start)
        after = memoryview(new.peek(at, end - start))
        _fill(before, after, moved(gaps, -start))
        hasher.update(before)
        pages = chunks([(0, end - start)], PAGE)
        for _, group in groupby(
            pages, key=lambda page: bytes(before[slice(*page)]) == bytes(after[slice(*page)])
        ):
            run = list(group)
            part = slice(run[0][0], run[-1][1])
            blind = bool(within(gaps, start + part.start, start + part.stop))
            crcs = bytes((part.stop - part.start) // PAGE * 8 * blind)  # Only a patch has use for them.
            guard = Guard.BLIND if blind else Guard.NONE
            yield _pack(start + part.start, at + part.start, before[part], after[part], guard, crcs)
