"""Recovered pieces, set aside: to be read when the files beneath have changed, or without decoding again."""

from __future__ import annotations

from array import array
from collections.abc import Iterable, Iterator, Sequence

from eccstream import kernel
from eccstream.engine.pieces.pieces import Piece
from eccstream.engine.stripe.scan import CHUNK
from eccstream.errors import StorageError
from eccstream.storage.ranges import Range, chunks, within
from eccstream.storage.spool import Spool

_MEMORY = 4 << 20
"""More goes to a temporary file."""


class Aside:
    """What was proved may rot here too, so it is checked on its way out."""

    def __init__(self) -> None:
        self._spool = Spool(_MEMORY)
        self._places: dict[int, tuple[int, array[int]]] = {}

    @property
    def size(self) -> int:
        return self._spool.size()

    def add(self, piece: Piece, parts: Iterable[tuple[int, memoryview]]) -> None:
        """`parts` are all of it, in order."""
        place, crcs, rest = self.size, array("I"), bytearray()
        for offset, data in parts:
            self._spool.append(data)
            rest += data
            while len(rest) >= CHUNK or (rest and offset + len(data) == piece.end):
                crcs.append(kernel.crc32c(rest[:CHUNK]))
                del rest[:CHUNK]
        self._places[piece.start] = place, crcs

    def read(self, piece: Piece, ranges: Sequence[Range]) -> Iterator[tuple[int, memoryview]]:
        place, crcs = self._places[piece.start]
        for (start, end), crc in zip(chunks([piece[:2]], CHUNK), crcs, strict=True):
            if wanted := within(ranges, start, end):
                chunk = memoryview(self._spool.peek(place + start - piece.start, end - start))
                if kernel.crc32c(chunk) != crc:
                    raise StorageError(
                        "a temporary file gave back other bytes; set TMPDIR to a sound disk, and try again"
                    )
                yield from ((low, chunk[low - start : high - start]) for low, high in wanted)
