"""Searching the bytes of a file for headers, of whatever set and wherever they lie."""

from __future__ import annotations

from collections.abc import Iterator

from eccstream import kernel
from eccstream.errors import FormatError
from eccstream.format.header import MAGIC, Stripe
from eccstream.format.layout import BLOCK, CELL
from eccstream.format.metadata import cells_with_magic, is_sealed, read_header
from eccstream.storage.ranges import Range, merge, outside
from eccstream.storage.source import Source
from eccstream.storage.spool import allocate

STEP = 4 << 20
"""More than twice the distance between two headers."""
_FIRST_TRIES, _TRIES_A_STEP = 256, 16
"""Decoding a damaged header is slow beside reading, so false magic gets only so many tries."""


class HeaderSearch:
    def __init__(self, source: Source) -> None:
        self._source = source
        self._searched: list[Range] = []
        self._buffer = allocate(STEP + len(MAGIC))
        self._tries = _FIRST_TRIES

    def header_at(self, offset: int) -> tuple[Stripe, int] | None:
        """The stripe and the slot, if a header lies there. Raises FormatError on an invalid one."""
        cell = self._source.peek(offset, CELL)
        self._tries -= not is_sealed(cell)
        header = read_header(cell) if self._tries >= 0 or is_sealed(cell) else None
        self._tries = max(self._tries, 0) + bool(header)
        return header

    def likely_offsets(self, start: int, end: int) -> Iterator[int]:
        """Where in a range something like the magic starts. No byte is searched twice."""
        for low, high in outside(self._searched, max(start, 0), end):
            while low < high and (size := self._source.extent(min(high, low + STEP) + CELL)) > low:
                stop = min(high, low + STEP)
                self._tries += _TRIES_A_STEP
                yield from self._magic_within(low, stop, size)
                self._searched = merge([*self._searched, (low, stop)])
                low = stop

    def _magic_within(self, start: int, end: int, size: int) -> list[int]:
        buffer = self._buffer[: min(size, end + len(MAGIC)) - start]
        self._source.read(start, buffer)
        first = -start % CELL
        places = {first + at for at in cells_with_magic(buffer[first:]) if first + at < end - start}
        for skip in (0, 8):  # Off the grid of cells, either half of the magic has to be exact.
            at, stop = skip, min(len(buffer), end - start + skip)
            while (at := at + kernel.find_word(buffer[at:], MAGIC[skip : skip + 8])) < stop:
                places.add(at - skip)
                at += BLOCK
        return [start + at for at in sorted(places)]


def first_header(source: Source) -> Stripe | None:
    """One that lies at the start of a file, or at its own place in the first few MiB.

    Raises FormatError if the file starts with an invalid one.
    """
    for length in (CELL, STEP):
        head = source.peek(0, source.extent(length))
        for at in cells_with_magic(head):
            try:
                header = read_header(head[at : at + CELL].ljust(CELL, b"\0"))
            except FormatError:
                if at:
                    return None
                raise
            if header:
                return header[0] if at in (0, header[0].position(header[1])) else None
    return None


def begins_as_ours(source: Source) -> bool:
    try:
        return first_header(source) is not None
    except FormatError:
        return True
