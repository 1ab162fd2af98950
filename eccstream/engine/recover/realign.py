"""Finding a file's cells again after bytes have been inserted, dropped or moved."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from eccstream.engine.locate.checksums import read_checksums
from eccstream.engine.locate.inputs import Anchor, DataFile, InputFile, InputFiles
from eccstream.engine.recover.search import FEW, Wanted, search
from eccstream.engine.recover.states import ChecksumTable
from eccstream.engine.stripe.cells import Mask, Numbers, cells_touching, crcs_of, ranges_of, runs_of
from eccstream.engine.stripe.scan import Scan, scan
from eccstream.engine.stripe.view import Extent, Run, View
from eccstream.engine.work import Work
from eccstream.format.header import Stripe
from eccstream.format.layout import CELL, Layout, ceil_div
from eccstream.storage.ranges import Range, merge, outside, total, within
from eccstream.storage.source import Source

_NEAR = 1 << 20
"""How far beyond its own length a stripe is looked for, before the whole file is searched."""
_GLIMPSE = 4 * CELL
"""A first search looks at only this much of every MiB. One hit places all the cells around it."""
_SAMPLE, _RUN = 256 << 20, 4
"""A search of a whole file looks for at most so many bytes of cells, in runs of so many."""


def extents_from(sources: Sequence[Source], origins: Numbers, places: Numbers) -> list[Extent]:
    """Extents, from the source (-1 for none) and the offset of every cell."""
    if not len(origins):
        return []
    firsts = np.flatnonzero(np.r_[True, (np.diff(origins) != 0) | (np.diff(places) != CELL)])
    columns = firsts, np.r_[firsts[1:], len(origins)], origins[firsts], places[firsts]
    return [
        Extent(first * CELL, end * CELL, sources[origin], place)
        for first, end, origin, place in zip(*(column.tolist() for column in columns), strict=True)
        if origin >= 0
    ]


def find_landmarks(inputs: InputFiles) -> None:
    """Search each data file from end to end, once for all stripes, for a sample of their cells."""
    for file in inputs.all:
        if isinstance(file, DataFile) and file.landmarks is None:
            suspect = within(file.suspect, 0, max(file.size, file.source.size()))
            edges, every = (
                np.array(suspect, np.int64).reshape(-1),
                1 + total(within(suspect, 0, file.size)) // _SAMPLE,
            )
            offsets, crcs = [np.zeros(0, np.int64)], [np.zeros(0, np.uint32)]
            for stripe in inputs.stripes() if suspect else ():
                if stripe.layout.length <= 4 * file.source.size():
                    table = ChecksumTable(
                        read_checksums(stripe, [inputs.stored, *inputs.copies]), stripe.layout
                    )
                    cells = np.flatnonzero(table.known[: stripe.layout.data_cells])
                    cells = cells[cells // _RUN % every == 0]
                    places = _nominal(file.runs(stripe), stripe.layout)[cells]
                    inside = edges.searchsorted(places, "right") % 2 == 1
                    offsets.append(places[inside])
                    crcs.append(table.values[cells[inside]])
            wanted = Wanted(np.concatenate(offsets), np.concatenate(crcs))
            found, shifts = search(file.source, within(suspect, 0, file.source.size()), wanted)
            file.landmarks = sorted(zip(wanted.offsets[found].tolist(), shifts.tolist(), strict=True))


def _nominal(runs: Sequence[Run], layout: Layout) -> Numbers:
    """Where each cell belongs in a file, or -1 if it does not."""
    offsets = np.full(layout.cells, -1, np.int64)
    for start, end, offset in runs:
        offsets[start // CELL : ceil_div(end, CELL)] = np.arange(offset, offset + end - start, CELL)
    return offsets


class Placement:
    """Where one file has each cell of a stripe, as far as is known."""

    def __init__(self, file: InputFile, stripe: Stripe, work: Work) -> None:
        self.file, self._stripe, self._work = file, stripe, work
        self._layout: Layout = stripe.layout
        place = file.expected_place(stripe)
        self._nominal = _nominal(place.runs, self._layout)
        self.held: Mask = self._nominal >= 0
        self._first_shift = place.shift
        self.shifts: Numbers = np.full(self._layout.cells, place.shift, np.int64)
        self._anchored: Mask = np.zeros(self._layout.cells, bool)
        self._good: Mask = np.zeros(self._layout.cells, bool)
        self._anchors: list[Anchor] = []
        self._rare = self._good
        """Only these cells anchor others. A cell of zeros matches at any shift, and tells nothing."""

    @property
    def places(self) -> Numbers:
        return self._nominal + self.shifts

    @property
    def moved(self) -> bool:
        return bool(self.shifts[self.held].any())

    def view(self, shifts: Numbers | None = None) -> View:
        places = self.places if shifts is None else self._nominal + shifts
        return View(self._layout, extents_from([self.file.source], self.held.astype(np.int64) - 1, places))

    def scan(self) -> Scan:
        found = scan(self.view(), self._work, ranges=ranges_of(self.held))
        return Scan(found.crcs, merge([*found.gaps, *ranges_of(~self.held)]))

    def realign(self, table: ChecksumTable, anchors: list[Anchor], far: bool) -> None:
        """Place as many cells as can be found. `anchors` are the file's own."""
        if not self.held.any():
            return
        _, which, counts = np.unique(table.values, return_inverse=True, return_counts=True)
        self._rare, self._anchors = counts[which] <= FEW, anchors
        self._try(table, self.shifts, self.held)
        for guess in self.file.guesses():
            self._try(table, np.full_like(self.shifts, guess))
        self._spread(table)
        for glimpse in () if far else (True, False):
            missing = np.flatnonzero(self.held & ~self._good & table.known)
            if not len(missing):
                break
            wanted = Wanted(self._nominal[missing], table.values[missing])
            found, shifts = search(self.file.source, self._unexplained(glimpse), wanted)
            self.shifts[missing[found]] = shifts
            self._good[missing[found]] = self._anchored[missing[found]] = True
            self._spread(table)
            self._anchored &= self._rare
        self._settle()

    def _try(self, table: ChecksumTable, shifts: Numbers, cells: Mask | None = None) -> None:
        """Move the cells that are not yet found to these shifts, if their checksums match there."""
        cells = self.held & ~self._good & (shifts != self.shifts if cells is None else cells)
        if not cells.any():
            return
        found = scan(self.view(shifts), self._work, ranges=ranges_of(cells))
        matched = cells & table.matches(crcs_of(found.crcs)) & ~cells_touching(found.gaps, len(cells))
        self.shifts[matched] = shifts[matched]
        self._good |= matched
        self._anchored |= matched & self._rare

    def _neighbours(self) -> tuple[Numbers, Numbers, Mask] | None:
        """For each cell, the shifts of the anchors on either side, and whether the left is nearer."""
        given = np.array(self._anchors, np.int64).reshape(-1, 2)
        cells = np.r_[np.flatnonzero(self._anchored), given[:, 0]]
        if not len(cells):
            return None
        order = cells.argsort(kind="stable")
        cells, shifts = cells[order], np.r_[self.shifts[self._anchored], given[:, 1]][order]
        every = np.arange(len(self.held))
        after = cells.searchsorted(every, "right")
        left, right = np.maximum(after - 1, 0), np.minimum(after, len(cells) - 1)
        return shifts[left], shifts[right], abs(every - cells[left]) <= abs(cells[right] - every)

    def _spread(self, table: ChecksumTable) -> None:
        for shifts in (self._neighbours() or ())[:2]:
            self._try(table, shifts.astype(np.int64))

    def _settle(self) -> None:
        """A cell that matches nowhere may only be noisy, so it goes with its nearest anchor."""
        if neighbours := self._neighbours():
            left, right, left_is_nearer = neighbours
            self.shifts = np.where(self._good, self.shifts, np.where(left_is_nearer, left, right))

    def seams(self) -> list[tuple[int, int, int, int]]:
        """(first cell, end cell, left shift, right shift) of each run of cells in which the shift may change.

        Where no cell has been found, a file may start in its place and end at its end.
        """
        held, seams = np.flatnonzero(self.held), []
        for first, end in runs_of(self.held & ~self._good).tolist():
            left = self._first_shift if first == held[0] else int(self.shifts[first - 1])
            right = self.file.guesses()[-1] if end > held[-1] else int(self.shifts[end])
            if isinstance(self.file, DataFile):
                seams.append((first, end, left, right))
                continue
            inside = [anchor for anchor in sorted(self._anchors) if first <= anchor[0] <= end]
            points = [(first, left)] * int(first > held[0]) + inside + [(end, right)] * int(end <= held[-1])
            seams += [(a, b, before, after) for (a, before), (b, after) in pairwise(points)]
        return [seam for seam in seams if seam[2] != seam[3]]

    def _unexplained(self, glimpse: bool) -> list[Range]:
        """Where a missing cell could start: near the stripe, and not inside cells that have been found."""
        nominal, missing, near = self._nominal[self.held], ~self._good[self.held], []
        for first, end in pairwise(
            [0, *(np.flatnonzero(np.diff(nominal) > _NEAR) + 1).tolist(), len(nominal)]
        ):
            if missing[first:end].any():  # The extents of a woven stripe lie far apart.
                low, high = int(nominal[first]) + self._first_shift, int(nominal[end - 1]) + self._first_shift
                reach = high - low + _NEAR
                near.append((max(low - reach, 0), self.file.source.extent(high + reach)))
        if isinstance(self.file, DataFile):
            near = [part for one in near for part in within(self.file.suspect, *one)]
        places = np.sort(self.places[self._good])
        joined = runs_of(np.diff(places) == CELL)
        taken = merge(zip(places[joined[:, 0]].tolist(), (places[joined[:, 1]] + 1).tolist(), strict=True))
        free = [part for one in merge(near) for part in outside(taken, *one)]
        if glimpse:
            return [(at, at + _GLIMPSE) for low, high in free for at in range(low, high - _GLIMPSE, _NEAR)]
        return free

    def carry_on(self) -> None:
        """Tell the file where this stripe ended, for the sake of the next."""
        if isinstance(self.file, DataFile) and self.held.any() and not self.file.weave:
            self.file.shift = int(self.shifts[self.held][-1])
