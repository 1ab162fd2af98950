"""Recovered pieces, set aside: to be read when the files beneath have changed, or without decoding again."""

from __future__ import annotations

from array import array
from collections.abc import Iterable, Iterator, Sequence
from itertools import accumulate, pairwise

from eccstream import kernel
from eccstream.engine.pieces.pieces import Piece
from eccstream.errors import StorageError
from eccstream.storage.ranges import Range, chunks, within
from eccstream.storage.spool import Spool

_MEMORY = 4 << 20
"""More goes to a temporary file."""
_STEP = 1 << 20


class Aside:
    """What was proved may rot here too, so it is checked on its way out."""

    def __init__(self) -> None:
        self._spool = Spool(_MEMORY)
        self._places: dict[int, tuple[int, array[int], array[int]]] = {}
        """Where each piece lies in the spool, and the sizes and CRCs of its parts."""

    @property
    def size(self) -> int:
        return self._spool.size()

    def add(self, piece: Piece, parts: Iterable[tuple[int, memoryview]]) -> None:
        """`parts` are all of it, in order."""
        place, sizes, crcs = self.size, array("I"), array("I")
        for _, data in parts:
            self._spool.append(data)
            for start, end in chunks([(0, len(data))], _STEP):
                sizes.append(end - start)
                crcs.append(kernel.crc32c(data[start:end]))
        self._places[piece.start] = place, sizes, crcs

    def read(self, piece: Piece, ranges: Sequence[Range]) -> Iterator[tuple[int, memoryview]]:
        place, sizes, crcs = self._places[piece.start]
        for (start, end), crc in zip(pairwise(accumulate(sizes, initial=piece.start)), crcs, strict=True):
            if wanted := within(ranges, start, end):
                chunk = memoryview(bytearray(end - start))
                self._spool.read(place + start - piece.start, chunk)
                if kernel.crc32c(chunk) != crc:
                    raise StorageError(
                        "a temporary file gave back other bytes; set TMPDIR to a sound disk, and try again"
                    )
                yield from ((low, chunk[low - start : high - start]) for low, high in wanted)
