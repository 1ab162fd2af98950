"""The body of a stripe, wherever its bytes lie and whatever corrections have been laid over them."""

from __future__ import annotations

from bisect import bisect_right
from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple, Protocol

from eccstream.format.layout import CELL, Layout
from eccstream.storage.opening import Sink
from eccstream.storage.ranges import Range, merge, moved, outside, within
from eccstream.storage.source import Source

Run = tuple[int, int, int]
"""The first address, the end address, and the offset in a file at which these bytes belong."""


class Extent(NamedTuple):
    start: int
    end: int
    source: Source
    offset: int


class Layer(Protocol):
    def overlay(self, address: int, out: memoryview) -> None:
        """Correct `out`, which holds the body from `address` on."""


class View:
    def __init__(self, layout: Layout, extents: Iterable[Extent], layers: Sequence[Layer] = ()) -> None:
        self.layout = layout
        self.extents = sorted(extents, key=lambda extent: extent.start)
        self.layers = tuple(layers)
        self._ends = [extent.end for extent in self.extents]
        self._padding = merge(layout.padding)

    def plus(self, layer: Layer) -> View:
        return View(self.layout, self.extents, (*self.layers, layer))

    def read(self, address: int, out: memoryview) -> list[Range]:
        """Fill `out`, and return the gaps beneath the layers. Gaps and padding read as zeros."""
        gaps = self.gather(address, out)
        for layer in self.layers:
            layer.overlay(address, out)
        end = address + len(out)
        for low, high in self._padding:
            if low < end and address < high:
                low, high = max(low, address), min(high, end)
                out[low - address : high - address] = bytes(high - low)
                gaps = [part for gap in gaps for part in outside(self._padding, *gap)]
        return gaps

    def gather(self, address: int, out: memoryview) -> list[Range]:
        """As `read`, but what lies beneath the layers, and with the padding as it is stored."""
        gaps: list[Range] = []
        at, end = address, address + len(out)
        index = bisect_right(self._ends, address)
        while at < end:
            if index < len(self.extents) and self.extents[index].start <= at:
                start, stop, source, offset = self.extents[index]
                stop = min(stop, end)
                if missing := source.read(offset + at - start, out[at - address : stop - address]):
                    gaps += moved(missing, start - offset)
                index += 1
            else:
                stop = min(self.extents[index].start, end) if index < len(self.extents) else end
                out[at - address : stop - address] = bytes(stop - at)
                gaps.append((at, stop))
            at = stop
        return gaps

    def present(self) -> list[Range]:
        """The addresses that lie inside their files."""
        return merge(
            (start - min(offset, 0), start + source.extent(offset + end - start) - offset)
            for start, end, source, offset in self.extents
        )

    def spoiled_padding(self) -> list[Range]:
        """The padding that is stored, but does not read as zeros."""
        spoiled = []
        for low, high in within(self._padding, self.layout.first_stored * CELL, self.layout.cells * CELL):
            stored = bytearray(high - low)
            if self.gather(low, memoryview(stored)) or stored.count(0) < len(stored):
                spoiled.append((low, high))
        return spoiled


class Placer:
    """A sink that takes body addresses, and writes to the offsets where they belong."""

    def __init__(self, sink: Sink, runs: Sequence[Run]) -> None:
        self._sink, self._runs = sink, runs
        self._ends = [end for _, end, _ in runs]

    def _parts(self, start: int, end: int) -> Iterator[Run]:
        index = bisect_right(self._ends, start)
        while index < len(self._runs) and self._runs[index][0] < end:
            low, high, offset = self._runs[index]
            yield max(low, start), min(high, end), offset + max(start - low, 0)
            index += 1

    def write_at(self, offset: int, data: bytes | memoryview) -> None:
        for low, high, place in self._parts(offset, offset + len(data)):
            self._sink.write_at(place, data[low - offset : high - offset])


def extents_of(source: Source, runs: Iterable[Run], shift: int = 0) -> list[Extent]:
    return [Extent(start, end, source, offset + shift) for start, end, offset in runs]
