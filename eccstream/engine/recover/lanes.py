"""Lanes: neighbouring columns, in all of which each shard is in the same state."""

from __future__ import annotations

import math
from collections.abc import Iterator
from itertools import pairwise

import numpy as np

from eccstream.engine.recover.states import GONE, GOOD, States
from eccstream.engine.stripe.cells import Numbers
from eccstream.engine.stripe.windows import Windows
from eccstream.format.layout import CELL, Layout
from eccstream.storage.medium import SECTOR
from eccstream.storage.ranges import Range

_BATCH = 1 << 18
"""States that are looked up at a time, to bound the memory."""


class Lanes:
    """Cuts the columns wherever some shard changes its state."""

    def __init__(self, layout: Layout, windows: Windows, states: States, gaps: list[Range]) -> None:
        self._windows, self._states = windows, states
        self._gaps: Numbers = np.array(gaps, np.int64).reshape(-1)
        changes = np.r_[(np.flatnonzero(np.diff(states)) + 1) * CELL, self._gaps, layout.length]
        changes[changes > layout.parity_start] -= layout.parity_start
        # Where every cell is bad, a lost sector shows in no state. Cut where cells end all the same.
        grid = np.arange(
            0, layout.shard, max(math.gcd(layout.shard, CELL), SECTOR if layout.code.n > 64 else CELL)
        )
        self._edges: Numbers = np.array(
            sorted({*(changes % layout.shard).tolist(), *grid.tolist()}), np.int64
        )

    def within(self, window: Range, fillable: int = 0) -> Iterator[tuple[Range, States]]:
        """The lanes of a window in which any shard is in doubt, each with the state of every shard.

        With no more than `fillable` in doubt there is nothing to guess, so like neighbours are one lane.
        """
        low, high = self._edges.searchsorted((window[0] + 1, window[1]))
        edges = np.r_[window[0], self._edges[low:high], window[1]]
        step = max(_BATCH // len(self._windows.addresses), 1)
        for first in range(0, len(edges) - 1, step):
            batch = edges[first : first + step + 1]
            addresses = batch[:-1, None] + self._windows.addresses
            states = self._states[np.minimum(addresses // CELL, len(self._states) - 1)]
            states[addresses >= self._windows.limits] = GOOD
            if len(self._gaps):
                states[(self._gaps.searchsorted(addresses, "right") % 2 == 1) & (states != GOOD)] = GONE
            doubts = np.count_nonzero(states, axis=1)
            firsts = np.flatnonzero(
                np.r_[True, (states[1:] != states[:-1]).any(axis=1) | (doubts[1:] > fillable)]
            )
            lanes = pairwise([*batch[firsts].tolist(), int(batch[-1])])
            yield from ((lane, states[at]) for lane, at in zip(lanes, firsts, strict=True) if doubts[at])
