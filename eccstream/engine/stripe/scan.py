"""Sequential passes over a stripe: to hash and checksum it, and to hand on what has been proved."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import NamedTuple

from eccstream import kernel
from eccstream.engine.stripe.view import View
from eccstream.engine.work import Tap, Work
from eccstream.errors import StorageError
from eccstream.format.layout import CELL, ceil_div
from eccstream.storage.opening import Sink
from eccstream.storage.ranges import Range, chunks, merge, total

CHUNK = 1 << 20
"""What one thread reads at a time: long enough to stream, and short enough to stay in the CPU's cache."""
ZEROS_CRC, ONES_CRC = (kernel.crc32c(fill * CELL) for fill in (b"\0", b"\xff"))
"""Of the cells that a wiped disk and erased flash give."""


class Scan(NamedTuple):
    crcs: bytearray
    """The checksum table of the cells as they were read."""
    gaps: list[Range]


def scan(
    view: View,
    work: Work,
    taps: Sequence[Tap] = (),
    ranges: Sequence[Range] | None = None,
    copy: Sink | None = None,
) -> Scan:
    """Read the body, or some ranges of whole cells. The taps are given its data."""
    layout = view.layout
    pieces = chunks([(0, layout.cells * CELL)] if ranges is None else ranges, CHUNK)
    crcs, gaps = bytearray(4 * layout.cells), list[Range]()

    def visit(number: int, scratch: memoryview) -> memoryview:
        start, end = pieces[number]
        piece = scratch[: end - start]
        gaps.extend(view.read(start, piece))
        crcs[start // CELL * 4 : end // CELL * 4] = kernel.cell_crcs(piece)
        if copy:
            copy.write_at(start, piece)
        work.advance(end - start)
        return piece[: max(layout.length - start, 0)]

    work.relay(len(pieces), visit, taps, CHUNK)
    return Scan(crcs, merge(gaps))


def whole_cells(ranges: Sequence[Range]) -> list[Range]:
    return merge((start - start % CELL, ceil_div(end, CELL) * CELL) for start, end in ranges)


def replay(view: View, crcs: bytearray, ranges: Sequence[Range]) -> Iterator[tuple[int, memoryview]]:
    """The addresses and bytes of `ranges`, in order. Each piece is valid until the next is asked for.

    A digest proves the bytes that were read then. A failing disk or another writer may give other
    bytes now, so every cell is held against the checksum that it had when it was proved.
    """
    buffer = memoryview(bytearray(min(CHUNK, total(ranges) + 2 * CELL)))
    held = (0, 0)
    for at, end in ranges:
        while at < end:
            if not held[0] <= at < held[1]:
                low = at - at % CELL
                held = low, min(low + CHUNK, ceil_div(end, CELL) * CELL)
                cells = buffer[: held[1] - low]
                view.read(low, cells)
                if kernel.cell_crcs(cells) != crcs[low // CELL * 4 : held[1] // CELL * 4]:
                    raise StorageError(
                        "the input gave other bytes when it was read again; "
                        "if its disk is failing, copy it off with ddrescue first"
                    )
            stop = min(end, held[1])
            yield at, buffer[at - held[0] : stop - held[0]]
            at = stop
