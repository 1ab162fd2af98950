"""Proving a view of a stripe: only its digest can."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, NamedTuple, Protocol, Self

from blake3 import blake3

from eccstream.engine.locate.inputs import InputFiles
from eccstream.engine.stripe.scan import CHUNK, ZEROS_CRC, Scan, scan, whole_cells
from eccstream.engine.stripe.view import View
from eccstream.engine.work import Work
from eccstream.format.header import Stripe
from eccstream.format.layout import CELL
from eccstream.storage.ranges import merge, outside, within

_MARK = 16 * CHUNK
"""How often the hasher is saved. A saved one takes 2 KiB, and spares hashing again what lies before it."""


class Hasher(Protocol):
    """BLAKE3; or, where pieces are proved and not stripes, something that holds each against its digest."""

    def update(self, data: Any, /) -> object: ...
    def copy(self) -> Self: ...
    def digest(self) -> bytes: ...


class Reading(NamedTuple):
    """A view, and what came of hashing it."""

    view: View
    scan: Scan
    proved: bool
    hasher: Hasher
    marks: Sequence[Hasher] = ()
    """The hasher as it was at every multiple of 16 MiB, so that the next reading can start at the damage."""


class Prover(NamedTuple):
    """Given `chain`, the hasher of all the stream before the stripe, it uses the chained digest.

    That proves the stripe and the stream so far in one pass.
    """

    stripe: Stripe
    inputs: InputFiles
    chain: Hasher | None
    work: Work

    def prove(self, view: View, earlier: Reading | None = None, same_up_to: int = 0) -> Reading:
        """`earlier` is a reading whose view reads the same as this one below the address `same_up_to`."""
        layout, end = view.layout, view.layout.cells * CELL
        marks = list(earlier.marks[: same_up_to // _MARK + 1]) if earlier else []
        start = at = max(len(marks) - 1, 0) * _MARK
        hasher: Hasher = marks.pop().copy() if marks else self.chain.copy() if self.chain else blake3()

        def tap(piece: memoryview) -> None:
            nonlocal at
            if not at % _MARK:
                marks.append(hasher.copy())
            hasher.update(piece)
            at += len(piece)

        # What lies outside the files is not read as zeros, or a header could ask for any amount of work.
        present = [(0, end)] if view.layers else whole_cells(view.present())
        plausible = bool(view.layers) or self.inputs.could_hold(self.stripe)
        ranges = merge([(0, layout.parity_start), *present]) if plausible else present
        crcs, gaps = scan(view, self.work, [tap] if plausible else [], within(ranges, start, end))
        for low, high in outside(ranges, start, end):
            crcs[low // CELL * 4 : high // CELL * 4] = ZEROS_CRC.to_bytes(4, "little") * (
                (high - low) // CELL
            )
            gaps.append((low, high))
        if earlier:
            crcs[: start // CELL * 4] = earlier.scan.crcs[: start // CELL * 4]
            gaps += within(earlier.scan.gaps, 0, start)
        proved = hasher.digest() == (self.stripe.chain if self.chain else self.stripe.digest)
        return Reading(view, Scan(crcs, merge(gaps)), proved, hasher, marks)
