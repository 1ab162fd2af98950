"""What the checksums say of each cell. They are hints: only a digest proves anything."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from eccstream import kernel
from eccstream.engine.checksums import Checksums, Credit
from eccstream.engine.survey import Survey, whole_cells
from eccstream.format.layout import CELL, Layout
from eccstream.storage.ranges import Range, merge

Mask = NDArray[np.bool_]
States = NDArray[np.uint8]
Crcs = NDArray[np.uint32]
Numbers = NDArray[np.int64]

# From the most to the least worth keeping.
GOOD = 0
UNKNOWN = 1  # Its checksum is lost, or cannot be applied since a part of the cell is gone.
BAD = 2
RUN = 3  # One of more bad cells in a row than chance explains: a burst.
WIPED = 4  # Bad, and filled with zeros or ones.
GONE = 5  # Missing or unreadable.

BLANKS = [kernel.crc32c(fill * CELL) for fill in (b"\0", b"\xff")]


def crcs_of(table: bytes | bytearray) -> Crcs:
    return np.frombuffer(table, "<u4")


def nonzero_bytes(array: NDArray[np.uint8] | Mask) -> Numbers:
    """np.flatnonzero of a contiguous array, several times faster where few are: words are sifted first."""
    flat = array.reshape(-1).view(np.uint8)
    whole = len(flat) - len(flat) % 8
    words = np.flatnonzero(flat[:whole].view(np.uint64) != 0)
    inner = np.flatnonzero(flat[:whole].view(np.uint64)[words].view(np.uint8) != 0)
    return np.concatenate([words[inner >> 3] * 8 + (inner & 7), whole + np.flatnonzero(flat[whole:])])


def is_blank(crcs: Crcs) -> Mask:
    return np.asarray((crcs == BLANKS[0]) | (crcs == BLANKS[1]))


def runs_of(mask: Mask) -> Numbers:
    """The (start, end) of every run of true values."""
    return np.flatnonzero(np.diff(mask, prepend=False, append=False)).reshape(-1, 2)


def ranges_of(cells: Mask) -> list[Range]:
    return [(start, end) for start, end in (runs_of(cells) * CELL).tolist()]


def cells_touching(ranges: Sequence[Range], count: int) -> Mask:
    mask = np.zeros(count, bool)
    for start, end in whole_cells(ranges):
        mask[start // CELL : end // CELL] = True
    return mask


class Table:
    """The stored checksums, pieced together from whatever copies are left."""

    def __init__(self, checksums: Checksums, layout: Layout) -> None:
        self.layout = layout
        self._copies = np.zeros((3, layout.cells), np.uint32)
        credits = np.zeros(self._copies.shape, np.uint8)
        for slot, copies in enumerate(checksums.slices):
            cells = layout.slice_cells(slot)
            for row, (credit, table) in enumerate(copies):
                self._copies[row, cells.start : cells.stop] = crcs_of(table)
                credits[row, cells.start : cells.stop] = credit
        blank = (self._copies == 0) | (self._copies == 0xFFFFFFFF)
        self._present = (credits == Credit.SEALED) | ((credits > 0) & ~blank)
        self.values: Crcs = self._copies[0]
        self.known: Mask = self._present[0]
        agreed = self.known & (self._copies[1:] == self.values).any(axis=0)
        self._sealed = bool((credits[0] == Credit.SEALED).all())
        self.exact: Mask = (credits[0] == Credit.SEALED) | agreed
        self.sure: Mask = self.exact | (self.known & (credits[0] == Credit.NOISY))

    def matches(self, crcs: Crcs) -> Mask:
        """A checksum whose copies disagree may have a flipped bit or two of its own."""
        if self._sealed:
            return np.asarray(crcs == self.values)
        near = np.bitwise_count(self._copies ^ crcs) <= np.where(self.exact, 0, 2).astype(np.uint8)
        return np.asarray((near & self._present).any(axis=0))

    def classify(self, found: Survey) -> States:
        crcs = crcs_of(found.crcs)
        good = self.matches(crcs)
        states = np.where(self.sure, np.uint8(BAD), np.uint8(UNKNOWN))
        states[_bursts(good, self.sure & ~good)] = RUN
        states[self.sure & is_blank(crcs)] = WIPED
        states[cells_touching(found.gaps, len(crcs))] = UNKNOWN
        for start, end in merge([*found.gaps, *self.layout.padding]):
            states[-(-start // CELL) : end // CELL] = GONE
        states[good] = GOOD
        return states


def _bursts(good: Mask, bad: Mask) -> Mask:
    """Runs of bad cells so long that, at the rate at which runs start, not even one is to be expected."""
    runs, bursts = runs_of(bad), np.zeros_like(bad)
    rate = (len(runs) + 1) / (np.count_nonzero(good) + 2)
    if len(runs) and rate < 1:
        shortest = 1 + math.log(0.1 / len(runs)) / math.log(rate)
        for start, end in runs[runs[:, 1] - runs[:, 0] >= shortest]:
            bursts[start:end] = True
    return bursts
