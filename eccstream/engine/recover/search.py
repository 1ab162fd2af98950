"""Finding cells at any offset by a rolling CRC, in time linear in the bytes searched."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from eccstream import kernel
from eccstream.engine.stripe.cells import Crcs, Mask, Numbers
from eccstream.format.layout import CELL
from eccstream.kernel.rolling import sieve_of
from eccstream.storage.ranges import Range, chunks
from eccstream.storage.source import Source

_STEP = 1 << 20
FEW = 4
"""Of cells that are alike, and of the places where one turns up in a step, only so many are paired."""
_MOST_HITS = 32
"""A value that has turned up so often, and placed nothing, is filler."""
_REMEMBERED = 1 << 12
"""Hits that wait for a second one at their shift. More would slow every step."""
_NO_CHANCE = 1 << 24
"""With fewer values times offsets than this, a chance match is rarer than 1 in 256."""


class Wanted(NamedTuple):
    offsets: Numbers
    """Where each cell belongs."""
    crcs: Crcs


def _rank(values: NDArray[np.integer]) -> Numbers:
    """For sorted values: how many equal ones come before each."""
    return np.arange(len(values)) - values.searchsorted(values)


def _paired(cells: Numbers, shifts: Numbers) -> Mask:
    """The hits that share their shift with a hit of another cell."""
    order = np.lexsort((cells, shifts))
    same = (np.diff(shifts[order]) == 0) & (np.diff(cells[order]) != 0)
    paired = np.zeros(len(cells), bool)
    paired[order] = np.r_[same, False] | np.r_[False, same] if len(cells) else False
    return paired


def search(source: Source, ranges: Sequence[Range], wanted: Wanted) -> tuple[Numbers, Numbers]:
    """The wanted cells that start within `ranges`, by their index, and their shifts.

    In a GiB, a CRC matches by chance one time in four. So a hit counts only if a second cell is found
    at the same shift, or if its content repeats both in the original and here; or if there is so
    little to search that chance is out of the question. A value that keeps turning up is given up.
    """
    order = wanted.crcs.argsort(kind="stable")
    values, firsts, counts = np.unique(wanted.crcs[order], return_index=True, return_counts=True)
    certain = len(values) * sum(end - start for start, end in ranges) < _NO_CHANCE
    hits, alive = np.zeros(len(values), np.int64), np.ones(len(values), bool)
    found, shift_of = np.zeros(len(order), bool), np.zeros(len(order), np.int64)
    lone_cells = lone_shifts = np.zeros(0, np.int64)
    sieve, wasted = sieve_of(values), 0
    buffer = memoryview(bytearray(_STEP + CELL - 1))
    for start, end in chunks(ranges, _STEP):
        if not alive.any():
            break
        piece = buffer[: end - start + CELL - 1]
        source.read(start, piece)
        places, crcs = kernel.find_cells(piece, sieve)
        which = np.minimum(values.searchsorted(crcs), len(values) - 1)
        real = values[which] == crcs
        wasted += int(np.count_nonzero(real & ~alive[which]))
        kept = np.flatnonzero(real & alive[which])
        kept = kept[which[kept].argsort(kind="stable")]
        np.add.at(hits, which[kept], 1)
        kept = kept[_rank(which[kept]) < FEW]

        # Pair each hit with the first few cells that have its value.
        hit, nth = np.nonzero(np.arange(FEW) < counts[which[kept]][:, None])
        value = which[kept][hit]
        new = order[firsts[value] + nth]
        cells = np.r_[lone_cells, new]
        shifts = np.r_[lone_shifts, start + places[kept][hit] - wanted.offsets[new]]
        accepted = _paired(cells, shifts) | certain
        accepted[len(lone_cells) :] |= (counts[value] > 2) & (hits[value] > 2)
        fresh = np.flatnonzero(accepted & ~found[cells])[::-1]
        found[cells[fresh]], shift_of[cells[fresh]] = True, shifts[fresh]
        lone_cells, lone_shifts = cells[-_REMEMBERED:], shifts[-_REMEMBERED:]

        unfound = value[~found[new]]
        alive[value] = False
        alive[unfound] = hits[unfound] < _MOST_HITS
        if wasted > len(values):
            sieve, wasted = sieve_of(values[alive]), 0
    return np.flatnonzero(found), shift_of[found]
