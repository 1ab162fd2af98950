"""Sequential passes over a stripe: to hash and checksum it, and to hand on what has been proved."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

from eccstream import kernel
from eccstream.engine.stripe.hashers import Hasher
from eccstream.engine.stripe.view import View
from eccstream.engine.work import Work
from eccstream.errors import StorageError
from eccstream.format.layout import CELL, ceil_div
from eccstream.kernel.hashing import parts_are_small
from eccstream.storage.opening import Sink
from eccstream.storage.ranges import Range, bridged, chunks, merge, within
from eccstream.storage.spool import allocate

CHUNK = 2 << 20
"""What one thread reads at a time: long enough to stream, and short enough to stay in the CPU's cache."""
_FEW_RANGES = 16
ZEROS_CRC, ONES_CRC = (kernel.crc32c(fill * CELL) for fill in (b"\0", b"\xff"))
"""Of the cells that a wiped disk and erased flash give."""


class Scan(NamedTuple):
    crcs: bytearray
    """The checksum table of the cells as they were read."""
    gaps: list[Range]
    hashed: Mapping[Range, Sequence[object]] | None = None
    """What the hashers made of each chunk."""


def scan(
    view: View,
    work: Work,
    hashers: Sequence[Hasher] = (),
    ranges: Sequence[Range] | None = None,
    copy: Sink | None = None,
    *,
    earlier: Scan | None = None,
    changed: Sequence[Range] = (),
) -> Scan:
    """Read the body, or some ranges of whole cells. The hashers are given its data.

    `earlier` had like hashers, and a view that differs only where `changed`. The rest is not read again.
    """
    layout, keeping = view.layout, parts_are_small()
    pieces = chunks([(0, layout.cells * CELL)] if ranges is None else ranges, CHUNK)
    crcs, gaps, hashed = bytearray(4 * layout.cells), list[Range](), dict[Range, Sequence[object]]()

    def visit(number: int, scratch: memoryview) -> tuple[Range, Sequence[object]]:
        start, end = chunk = pieces[number]
        table = slice(start // CELL * 4, end // CELL * 4)
        if earlier and earlier.hashed and chunk in earlier.hashed and not within(changed, start, end):
            crcs[table] = earlier.crcs[table]
            gaps.extend(within(earlier.gaps, start, end))
            return chunk, earlier.hashed[chunk]
        piece = scratch[: end - start]
        gaps.extend(view.read(start, piece))
        if copy:
            copy.write_at(start, piece)
        if hashers and end <= layout.length:
            first, *others = hashers
            parts = [
                first.hash(start, piece, memoryview(crcs)[table]),
                *(one.hash(start, piece) for one in others),
            ]
        else:
            crcs[table], data = kernel.cell_crcs(piece), piece[: max(layout.length - start, 0)]
            parts = [hasher.hash(start, data) for hasher in hashers] if data else []
        work.advance(end - start)
        return chunk, parts

    def join(visited: tuple[Range, Sequence[object]]) -> None:
        chunk, parts = visited
        for hasher, part in zip(hashers, parts, strict=False):
            hasher.join(part)
        if hashers and keeping:
            hashed[chunk] = parts

    work.in_order(len(pieces), visit, join, CHUNK)
    return Scan(crcs, merge(gaps), hashed)


def whole_cells(ranges: Sequence[Range]) -> list[Range]:
    return merge((start - start % CELL, ceil_div(end, CELL) * CELL) for start, end in ranges)


def to_write(damaged: Sequence[Range]) -> list[Range]:
    """Where nearly every cell is damaged, skipping a sound one costs far more than writing it again."""
    return bridged(damaged, 2 * CELL) if len(damaged) > _FEW_RANGES else list(damaged)


def replay(
    view: View, crcs: bytearray, ranges: Sequence[Range], scratch: memoryview | None = None
) -> Iterator[tuple[int, memoryview]]:
    """The addresses and bytes of `ranges`, in order. Each piece is valid until the next is asked for.

    A digest proves the bytes that were read then. A failing disk or another writer may give other
    bytes now, so every cell is held against the checksum that it had when it was proved.
    """
    buffer = scratch or allocate(CHUNK)
    held = (0, 0)
    for at, end in ranges:
        while at < end:
            if not held[0] <= at < held[1]:
                low = at - at % CELL
                held = low, ceil_div(within(ranges, low, low + CHUNK)[-1][1], CELL) * CELL
                cells = buffer[: held[1] - low]
                view.read(low, cells)
                if kernel.cell_crcs(cells) != crcs[low // CELL * 4 : held[1] // CELL * 4]:
                    raise StorageError(
                        "the input gave other bytes when it was read again; unless another program has just "
                        "written to it, its disk is failing: copy it off with ddrescue first"
                    )
            stop = min(end, held[1])
            yield at, buffer[at - held[0] : stop - held[0]]
            at = stop
