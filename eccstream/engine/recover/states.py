"""What the checksums say of each cell. They are hints: only a digest proves anything."""

from __future__ import annotations

import math

import numpy as np
from numpy.typing import NDArray

from eccstream.engine.locate.checksums import MOST_COPIES, Checksums
from eccstream.engine.stripe.cells import Crcs, Mask, cells_touching, crcs_of, is_blank, runs_of
from eccstream.engine.stripe.scan import Scan
from eccstream.format.layout import CELL, Layout
from eccstream.format.metadata import Trust
from eccstream.storage.ranges import merge

States = NDArray[np.uint8]

# From the most to the least worth keeping.
GOOD = 0
UNKNOWN = 1  # Its checksum is lost, or cannot be applied since a part of the cell is gone.
BAD = 2
RUN = 3  # One of more bad cells in a row than chance explains: a burst.
WIPED = 4  # Bad, and filled with zeros or ones.
GONE = 5  # Missing or unreadable.


class ChecksumTable:
    """The stored checksums, pieced together from whatever copies are left."""

    def __init__(self, checksums: Checksums, layout: Layout) -> None:
        self.layout = layout
        self._copies = np.zeros((MOST_COPIES, layout.cells), np.uint32)
        trust_of = np.zeros(self._copies.shape, np.uint8)
        for slot, copies in enumerate(checksums.slices):
            cells = layout.slice_cells(slot)
            for row, (trust, table) in enumerate(copies):
                self._copies[row, cells.start : cells.stop] = crcs_of(table)
                trust_of[row, cells.start : cells.stop] = trust
        blank = (self._copies == 0) | (self._copies == 0xFFFFFFFF)
        self._present = (trust_of == Trust.SEALED) | ((trust_of > 0) & ~blank)
        self.values: Crcs = self._copies[0]
        self.known: Mask = self._present[0]
        agreed = self.known & (self._copies[1:] == self.values).any(axis=0)
        self.sealed: Mask = trust_of[0] == Trust.SEALED
        self.exact: Mask = self.sealed | agreed
        """Nearly always right. Under heavy noise, two copies do now and then lose the same bit."""
        self.sure: Mask = self.exact | (self.known & (trust_of[0] == Trust.NOISY))

    def matches(self, crcs: Crcs) -> Mask:
        """A checksum whose copies disagree may have a flipped bit or two of its own."""
        if self.sealed.all():
            return np.asarray(crcs == self.values)
        near = np.bitwise_count(self._copies ^ crcs) <= np.where(self.exact, 0, 2).astype(np.uint8)
        return np.asarray((near & self._present).any(axis=0))

    def classify(self, found: Scan) -> States:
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
