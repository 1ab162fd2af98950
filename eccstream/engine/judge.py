"""The digest is the judge: holding a view of a stripe against it."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

from blake3 import blake3

from eccstream import kernel
from eccstream.engine.survey import CHUNK, Survey, survey, whole_cells
from eccstream.engine.view import View
from eccstream.engine.work import Work
from eccstream.format.header import Stripe
from eccstream.format.layout import CELL
from eccstream.storage.ranges import merge, outside, total, within

_MARK = 16 * CHUNK


class Trial(NamedTuple):
    """A view, and what came of hashing it."""

    view: View
    survey: Survey
    proved: bool
    hasher: blake3
    marks: Sequence[blake3] = ()
    """The hasher as it was at every multiple of 16 MiB, so that the next trial can start at the damage."""


class Judge(NamedTuple):
    """Given `chain`, the hasher of all the stream before the stripe, it uses the chained digest.

    That proves the stripe and the stream so far in one pass.
    """

    stripe: Stripe
    chain: blake3 | None
    work: Work

    def try_view(self, view: View, earlier: Trial | None = None, same_up_to: int = 0) -> Trial:
        """`earlier` is a trial whose view reads the same as this one below the address `same_up_to`."""
        layout, end = view.layout, view.layout.cells * CELL
        marks = list(earlier.marks[: same_up_to // _MARK + 1]) if earlier else []
        start = at = max(len(marks) - 1, 0) * _MARK
        hasher = marks.pop().copy() if marks else self.chain.copy() if self.chain else blake3()

        def tap(piece: memoryview) -> None:
            nonlocal at
            if not at % _MARK:
                marks.append(hasher.copy())
            hasher.update(piece)
            at += len(piece)

        # What lies outside the files is not read as zeros, or a header could ask for any amount of work.
        present = [(0, end)] if view.layers else whole_cells(view.present())
        needed, sources = layout.length // 4, {extent.source for extent in view.extents}
        plausible = max(total(present), sum(source.extent(needed) for source in sources)) >= needed
        ranges = merge([(0, layout.parity_start), *present]) if plausible else present
        crcs, gaps = survey(view, self.work, [tap] if plausible else [], within(ranges, start, end))
        for low, high in outside(ranges, start, end):
            crcs[low // CELL * 4 : high // CELL * 4] = kernel.cell_crcs(bytes(CELL)) * ((high - low) // CELL)
            gaps.append((low, high))
        if earlier:
            crcs[: start // CELL * 4] = earlier.survey.crcs[: start // CELL * 4]
            gaps += within(earlier.survey.gaps, 0, start)
        proved = hasher.digest() == (self.stripe.chain if self.chain else self.stripe.digest)
        return Trial(view, Survey(crcs, merge(gaps)), proved, hasher, marks)
