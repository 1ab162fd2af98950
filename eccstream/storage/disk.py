"""Reading a disk that may be failing, with few failing reads: each costs it seconds, and wears it.

    at a failure    read on page by page, past the cache, up to the page that fails
    skip            probe 1, 2, 4, ... pages away on either side until one reads, and bisect for the edges
    remember        all between the edges is a gap, and is not asked for again
    dig             only when asked: look inside a gap, ever more closely

So a bad region costs failing reads by the logarithm of its size. A gap may hold good bytes until it is dug.
"""

from __future__ import annotations

import threading
from collections.abc import Iterator, Sequence
from functools import partial, reduce
from typing import Protocol

from eccstream.storage import notices
from eccstream.storage.medium import PAGE, SECTOR
from eccstream.storage.ranges import Range, add, merge, outside, remove, total, within

_FAILING = "its disk has failed to read some sectors, and may lose more; keep a copy on another"
_STRIDES = (1 << 20, 1 << 16, PAGE)
"""How far apart digging probes a gap, in one round after another. The last round goes by sectors."""
_PATIENCE = 64
"""After so many bad sectors in a row, only one in so many is tried until another reads."""
_UNTIDY = 1000
"""Reads that are noted before the notes are merged."""


class Surface(Protocol):
    """What lies on the disk: a file, or the files of a folder laid end to end."""

    name: str

    def size(self) -> int: ...

    def fetch(self, offset: int, out: memoryview, absent: list[Range], direct: bool) -> int:
        """Fill `out` up to where the medium fails, and return that count. What is not there is `absent`."""

    def block(self, offset: int, unit: int) -> Range:
        """The page or sector of the disk that holds `offset`."""


class Disk:
    def __init__(self, surface: Surface) -> None:
        self._size, self._fetch, self._block = surface.size, surface.fetch, surface.block
        self._tell = partial(notices.current().add, surface.name, _FAILING)
        # Other threads read these lists without the lock, so they are replaced and never changed.
        self.unreadable: list[Range] = []
        self._failed: list[Range] = []
        """The pages that have been tried and have failed. Their good sectors cannot be cached."""
        self._scraped: list[Range] = []
        """Those of them that have been tried sector by sector."""
        self._given: list[Range] = []
        """What has been read. Skipping must not take it back, or two passes would see different bytes."""
        self._tidy_at = _UNTIDY
        self._struggling, self._giving = threading.Lock(), threading.Lock()

    @property
    def has_failed(self) -> bool:
        return bool(self._failed)

    def remember(self, unreadable: Sequence[Range], pages: Sequence[Range]) -> None:
        """Before any reading: what is known to be unreadable, and the pages in which that lies."""
        self.unreadable, self._failed = list(unreadable), list(pages)

    def read(self, offset: int, out: memoryview) -> list[Range]:
        """Fill `out`, but for the gaps that are returned."""
        gaps: list[Range] = []
        at, end, closely = offset, offset + len(out), False
        while at < end:
            stop, direct = end, False
            if self._failed:
                low, high = next(iter(within(self.unreadable, at, end)), (end, end))
                if low == at:
                    gaps.append((low, high))
                    at = high
                    continue
                first, last = next(iter(within(self._failed, at, low)), (low, low))
                stop, direct = (last, True) if first == at else (first, False)
            if closely and at < self._size():
                stop = min(stop, self._block(at, PAGE)[1])
                at += self._read_closely(at, out[at - offset : stop - offset], gaps)
            else:
                at += self._fetch(at, out[at - offset : stop - offset], gaps, direct)
                closely = at < stop
        with self._giving:
            if self._failed:  # Another thread may have skipped over some of this meanwhile.
                gaps += within(self.unreadable, offset, end)
            self._given += outside(self.unreadable, offset, end) if self._failed else [(offset, end)]
            if len(self._given) > self._tidy_at:
                self._given = merge(self._given)
                self._tidy_at = 2 * len(self._given) + _UNTIDY
        return gaps

    def _read_closely(self, offset: int, out: memoryview, absent: list[Range]) -> int:
        """Read within one page. If that fails, make a gap of the whole bad region."""
        with self._struggling:
            end = offset + len(out)
            if within(self.unreadable, offset, end):  # Another thread has been here meanwhile.
                return 0
            if self._fetch(offset, out, absent, direct=True) == len(out):
                return len(out)
            page = self._block(offset, PAGE)
            self._failed = add(self._failed, page)
            self._tell()
            region = self._edge(page, -1)[0], self._edge(page, 1)[1]
            with self._giving:
                self.unreadable = reduce(add, [page, *outside(merge(self._given), *region)], self.unreadable)
            return 0

    def _reads(self, block: Range) -> bool:
        start, end = block
        return self._fetch(start, memoryview(bytearray(end - start)), [], direct=True) == end - start

    def _page_reads(self, page: Range) -> bool:
        if within(self._failed, *page):
            return False
        if not (sound := self._reads(page)):
            self._failed = add(self._failed, page)
        return sound

    def _edge(self, bad: Range, direction: int) -> Range:
        """The outermost page of the region around a bad page, on one side."""

        def page(distance: int) -> Range:
            return self._block(bad[0] + direction * distance * PAGE, PAGE)

        def is_bad(distance: int) -> bool:
            inside = 0 <= bad[0] + direction * distance * PAGE < self._size()
            return inside and not self._page_reads(page(distance))

        inner, outer = 0, 1
        while is_bad(outer):
            inner, outer = outer, 2 * outer
        while outer - inner > 1:
            middle = (inner + outer) // 2
            inner, outer = (middle, outer) if is_bad(middle) else (inner, middle)
        return page(inner)

    def dig(self, start: int, end: int) -> bool:
        """Look into the gaps in a range until something more can be read. False if all has been tried."""
        with self._struggling:
            before = total(self.unreadable)
            for stride in _STRIDES:
                for low, high in within(self.unreadable, start, end):
                    self._probe(low, high, stride)
                if total(self.unreadable) < before:
                    return True
            for gap in within(self.unreadable, start, end):
                for low, high in outside(self._scraped, *gap):
                    for sector in self._good_sectors(low, high):
                        self.unreadable = remove(self.unreadable, *within([sector], low, high)[0])
                    self._scraped = add(self._scraped, (low, high))
            return total(self.unreadable) < before

    def _probe(self, low: int, high: int, stride: int) -> None:
        """Try a page every `stride` bytes of a gap. From one that reads, read on both ways."""
        at = low
        while at < high:
            first, last = self._block(at, PAGE)
            if self._page_reads((first, last)):
                while first > low and self._page_reads(before := self._block(first - 1, PAGE)):
                    first = before[0]
                while last < high and self._page_reads(after := self._block(last, PAGE)):
                    last = after[1]
                self.unreadable = remove(self.unreadable, max(first, low), min(last, high))
                low = last
            at = last + stride - PAGE

    def _good_sectors(self, at: int, end: int) -> Iterator[Range]:
        misses = 0
        while at < end:
            # Out of patience, leap ahead, and read backwards from there for as long as that works.
            stop = self._block(min(at + _PATIENCE * SECTOR * (misses >= _PATIENCE), end - 1), SECTOR)[1]
            back, misses = stop, misses + 1
            while back > at and self._reads(sector := self._block(back - 1, SECTOR)):
                yield sector
                back, misses = sector[0], 0
            at = stop
