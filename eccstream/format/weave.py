"""Which bytes of a stream each stripe is made of.

A *span* is a run of the stream that shares parity. It is written out as rows, and each of its stripes takes
one *extent* from every row. In format 1 a span is one row and one stripe.
"""

from __future__ import annotations

from bisect import bisect_right
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import accumulate, pairwise
from typing import NamedTuple

from eccstream.format.layout import CELL, ceil_div

MOST_ROWS = 4096
LONGEST_EXTENT = 16 << 20
"""In format 2. A reader can so hold any piece in memory."""


class Span(NamedTuple):
    rows: int
    row: int
    """Bytes in a row."""
    stripes: int

    @property
    def size(self) -> int:
        return self.rows * self.row

    def edge(self, stripe: int) -> int:
        """Where in a row the extent of one of its stripes starts. They are equal, as near as cells allow."""
        return self.row if stripe == self.stripes else stripe * (self.row // CELL) // self.stripes * CELL


class Extent(NamedTuple):
    number: int
    """Extents are counted in the order of the stream."""
    start: int
    end: int
    stripe: int
    address: int
    """Of its first byte, in that stripe."""


@dataclass(frozen=True)
class Weave:
    spans: tuple[Span, ...]

    @staticmethod
    def plain(bounds: Sequence[int]) -> Weave:
        """Stripe i is the stream from bounds[i] to bounds[i + 1]."""
        return Weave(tuple(Span(1, end - start, 1) for start, end in pairwise(bounds)))

    @cached_property
    def bounds(self) -> tuple[int, ...]:
        """Where each span starts, and where the last one ends."""
        return (0, *accumulate(span.size for span in self.spans))

    @cached_property
    def first_stripes(self) -> tuple[int, ...]:
        return (0, *accumulate(span.stripes for span in self.spans))

    @cached_property
    def _first_extents(self) -> tuple[int, ...]:
        return (0, *accumulate(span.stripes * span.rows for span in self.spans))

    @property
    def size(self) -> int:
        return self.bounds[-1]

    @property
    def stripes(self) -> int:
        return self.first_stripes[-1]

    @property
    def longest_extent(self) -> int:
        return max((ceil_div(span.row, span.stripes * CELL) * CELL for span in self.spans), default=0)

    def number_at(self, offset: int) -> int:
        """Of the extent that holds a byte."""
        which = bisect_right(self.bounds, offset) - 1
        span = self.spans[which]
        row, column = divmod(offset - self.bounds[which], span.row)
        stripe = ((column // CELL + 1) * span.stripes - 1) // (span.row // CELL) if span.stripes > 1 else 0
        return self._first_extents[which] + row * span.stripes + stripe

    def numbers(self, start: int, end: int) -> range:
        """Of the extents that hold a part of these bytes."""
        return range(self.number_at(start), self.number_at(end - 1) + 1) if start < end else range(0)

    def extent(self, number: int) -> Extent:
        which = bisect_right(self._first_extents, number) - 1
        span = self.spans[which]
        row, stripe = divmod(number - self._first_extents[which], span.stripes)
        start, width = (
            self.bounds[which] + row * span.row + span.edge(stripe),
            span.edge(stripe + 1) - span.edge(stripe),
        )
        return Extent(number, start, start + width, self.first_stripes[which] + stripe, row * width)

    def extents_of(self, stripe: int) -> list[Extent]:
        which = bisect_right(self.first_stripes, stripe) - 1
        first = self._first_extents[which] + stripe - self.first_stripes[which]
        return list(map(self.extent, range(first, self._first_extents[which + 1], self.spans[which].stripes)))

    def runs(self, stripe: int) -> list[tuple[int, int, int]]:
        """(first address, end address, offset in the stream) of each run of a stripe's data."""
        extents = self.extents_of(stripe)
        if extents[-1].start - extents[0].start == extents[-1].address:  # It is alone in its span.
            return [(0, extents[-1].end - extents[0].start, extents[0].start)]
        return [(one.address, one.address + one.end - one.start, one.start) for one in extents]

    def lengths(self) -> list[int]:
        """Of each stripe's data."""
        return [
            span.rows * (span.edge(j + 1) - span.edge(j)) for span in self.spans for j in range(span.stripes)
        ]


class Cursor:
    """For many files in a row. Most lie in the same extent as the one before, and need no arithmetic."""

    def __init__(self, weave: Weave) -> None:
        self._weave, self._start, self._end = weave, 0, 0

    def is_divided(self, start: int, end: int) -> bool:
        """Whether these bytes lie in several extents."""
        if start == end:
            return False
        if not self._start <= start < self._end:
            _, self._start, self._end, _, _ = self._weave.extent(self._weave.number_at(start))
        return end > self._end
