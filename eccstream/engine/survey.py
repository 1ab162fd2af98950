"""Sequential passes over a stripe: to hash and checksum it, and to hand on what has been proved."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

from blake3 import blake3

from eccstream import kernel
from eccstream.engine.view import View
from eccstream.engine.work import Work
from eccstream.errors import StorageError
from eccstream.format.header import Stripe
from eccstream.format.layout import CELL, ceil_div
from eccstream.storage.opening import Sink
from eccstream.storage.ranges import Range, chunks, merge, outside, total

CHUNK = 1 << 20
_BLANK_CRC = bytes.fromhex("8941f998")
"""Of a cell of zeros, as it is stored."""
Tap = Callable[[memoryview], object]
"""Is given the data of a stripe, piece by piece and in order."""


@dataclass(frozen=True)
class Survey:
    crcs: bytearray
    """The checksum table of the cells as they were read."""
    gaps: list[Range]


def survey(
    view: View,
    work: Work,
    taps: Sequence[Tap] = (),
    ranges: Sequence[Range] | None = None,
    copy: Sink | None = None,
) -> Survey:
    """Read the body, or some ranges of whole cells. One thread reads ahead while another hashes."""
    layout = view.layout
    pieces = chunks([(0, layout.cells * CELL)] if ranges is None else ranges, CHUNK)
    crcs, gaps = bytearray(4 * layout.cells), list[Range]()
    steps = [work.in_order(tap) for tap in taps]

    def visit(number: int, scratch: memoryview) -> None:
        start, end = pieces[number]
        piece = scratch[: end - start]
        gaps.extend(view.read(start, piece))
        crcs[start // CELL * 4 : end // CELL * 4] = kernel.cell_crcs(piece)
        if copy:
            copy.write_at(start, piece)
        if start < layout.length:
            for step in steps:
                step(number, piece[: layout.length - start])
        work.advance(end - start)

    work.each(len(pieces), visit, CHUNK)
    return Survey(crcs, merge(gaps))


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


@dataclass(frozen=True)
class Trial:
    """A view, and what came of hashing it."""

    view: View
    survey: Survey
    proved: bool
    hasher: blake3


@dataclass(frozen=True)
class Judge:
    """Holds a view against its stripe's digest.

    Given `chain`, the hasher of all the stream before the stripe, it uses the chained digest, which
    proves the stripe and the stream so far in one pass.
    """

    stripe: Stripe
    chain: blake3 | None
    work: Work

    def try_view(self, view: View) -> Trial:
        hasher = self.chain.copy() if self.chain else blake3()
        layout, end = view.layout, view.layout.cells * CELL
        # What lies outside the files is not read as zeros, or a header could ask for any amount of work.
        present = [(0, end)] if view.layers else whole_cells(view.present())
        plausible = total(present) >= layout.length // 4
        ranges = merge([(0, layout.parity_start), *present]) if plausible else present
        found = survey(view, self.work, [hasher.update] if plausible else [], ranges)
        for low, high in (absent := outside(ranges, 0, end)):
            found.crcs[low // CELL * 4 : high // CELL * 4] = _BLANK_CRC * ((high - low) // CELL)
        proved = hasher.digest() == (self.stripe.chain if self.chain else self.stripe.digest)
        return Trial(view, Survey(found.crcs, merge([*found.gaps, *absent])), proved, hasher)
