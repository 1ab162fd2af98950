"""BLAKE3, shared out: any part of a message can be hashed on any thread, and the parts are joined in order.

BLAKE3 is a tree over chunks of 1 KiB, so a part comes down to a few subtrees. The library gives no access to
those. Without the C kernel a part is just its bytes, and the library hashes them as they are joined.
"""

from __future__ import annotations

from array import array
from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

from blake3 import blake3

from .checksums import cell_crcs
from .paths import current, name

_CHUNK = 1024
_WHOLE = -1
"""In place of a subtree's first chunk: it is a message of its own."""

Subtree = tuple[int, bytes]
"""How many chunks it has, and its chaining value."""


class Part(NamedTuple):
    start: int
    end: int
    head: bytes
    """What comes before the subtrees. A message's first chunk always does, since it may be the root."""
    subtrees: Sequence[Subtree] = ()
    tail: bytes = b""


def parts_are_small() -> bool:
    """Whether a part takes a few KiB at most, however long it is."""
    return name() != "numpy"


def _values(data: bytes | memoryview, subtrees: array[int], crcs: memoryview | None = None) -> list[bytes]:
    backend, path = current()
    values = backend.blake3(path, data, subtrees, crcs)
    return [values[at : at + 32] for at in range(0, len(values), 32)]


def _cut(start: int, end: int) -> list[int]:
    """The chunks at which the largest subtrees within a part of a message start, and where the last ends."""
    edges, last = [max(-(-start // _CHUNK), 1)], end // _CHUNK
    while (chunk := edges[-1]) < last:
        edges.append(chunk + min(chunk & -chunk, 1 << (last - chunk).bit_length() - 1))
    return edges


def hash_within(
    data: bytes | memoryview,
    messages: Sequence[tuple[int, int]],
    parts: Sequence[tuple[int, int, int]],
    crcs: memoryview | None = None,
) -> tuple[list[bytes], list[Part]]:
    """The digests of some ranges of a buffer; and others as parts, each so far into its message.

    Short ones share the lanes of a vector. `crcs` gets those of the buffer's cells, nearly for free.
    """
    if not parts_are_small():
        if crcs is not None:
            crcs[:] = cell_crcs(data)
        whole = [blake3(data[low:high]).digest() for low, high in messages]
        return whole, [Part(start, start + high - low, bytes(data[low:high])) for low, high, start in parts]
    cuts = [_cut(start, start + high - low) for low, high, start in parts]
    subtrees = array("q", [one for low, high in messages for one in (low, high - low, _WHOLE)])
    for (low, _, start), edges in zip(parts, cuts, strict=True):
        for first, end in pairwise(edges):
            subtrees.extend((low + first * _CHUNK - start, (end - first) * _CHUNK, first))
    values = _values(data, subtrees, crcs)
    others, done = iter(values[len(messages) :]), []
    for (low, high, start), edges in zip(parts, cuts, strict=True):
        head, tail = (min(low + edge * _CHUNK - start, high) for edge in (edges[0], edges[-1]))
        inner = [(end - first, next(others)) for first, end in pairwise(edges)]
        done.append(Part(start, start + high - low, bytes(data[low:head]), inner, bytes(data[tail:high])))
    return values[: len(messages)], done


def digests(
    data: memoryview, ranges: Sequence[tuple[int, int]], crcs: memoryview | None = None
) -> list[bytes]:
    return hash_within(data, ranges, (), crcs)[0]


def part_of(data: bytes | memoryview, start: int, crcs: memoryview | None = None) -> Part:
    """`data` lies so far into its message."""
    return hash_within(data, (), [(0, len(data), start)], crcs)[1][0]


class Hasher:
    """Joins the parts of one message."""

    def __init__(self) -> None:
        self.length = 0
        self._backend, self._path = current()
        self._library = None if parts_are_small() else blake3()
        self._stack: list[Subtree] = []
        """The last two are not yet joined, since their parent may be the root."""
        self._chunks = 0
        self._pending = b""
        """The last chunk, until more follows it."""

    def copy(self) -> Hasher:
        twin = Hasher()
        vars(twin).update(
            vars(self), _stack=list(self._stack), _library=self._library and self._library.copy()
        )
        return twin

    def update(self, data: bytes | memoryview) -> None:
        self.add(part_of(data, self.length))

    def add(self, part: Part) -> None:
        assert part.start == self.length
        self.length = part.end
        if self._library:
            self._library.update(part.head)
            return
        self._add_bytes(part.head)
        for subtree in part.subtrees:
            self._end_chunk()
            self._push(subtree)
        self._add_bytes(part.tail)

    def _add_bytes(self, data: bytes) -> None:
        while data:
            if len(self._pending) == _CHUNK:
                self._end_chunk()
            room = _CHUNK - len(self._pending)
            self._pending, data = self._pending + data[:room], data[room:]

    def _end_chunk(self) -> None:
        if self._pending:
            [value] = _values(self._pending, array("q", (0, len(self._pending), self._chunks)))
            self._push((1, value))
            self._pending = b""

    def _parent(self, left: bytes, right: bytes, root: bool = False) -> bytes:
        value: bytes = self._backend.blake3_parent(self._path, left + right, root)
        return value

    def _push(self, subtree: Subtree) -> None:
        stack = self._stack
        while len(stack) > 1 and stack[-2][0] == stack[-1][0]:
            (size, left), (_, right) = stack[-2:]
            stack[-2:] = [(2 * size, self._parent(left, right))]
        stack.append(subtree)
        self._chunks += subtree[0]

    def digest(self) -> bytes:
        if self._library:
            return self._library.digest()
        if not self._stack:
            return blake3(self._pending).digest()
        ended = self.copy()
        ended._end_chunk()
        value = ended._stack.pop()[1]
        while ended._stack:
            value = self._parent(ended._stack.pop()[1], value, root=not ended._stack)
        return value
