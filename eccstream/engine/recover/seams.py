"""Finding where a shift begins when noise has spoiled every checksum that could tell: ask the parity."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from eccstream.codec.protocol import Codec, Shards
from eccstream.engine.recover.realign import Placement
from eccstream.engine.stripe.view import View
from eccstream.engine.stripe.windows import Windows
from eccstream.format.layout import CELL, Layout
from eccstream.storage.spool import allocate

_COLUMNS = 32
"""Enough to rank the places for a seam, and few enough to try many."""
_MOST_SEAMS, _MOST_TRIES = 4, 128
"""Each try decodes those columns, so these bound the time."""


def _sample(placements: Sequence[Placement], layout: Layout, windows: Windows) -> Shards:
    view = View(layout, [extent for placement in placements for extent in placement.view().extents])
    columns = 0, min(_COLUMNS, windows.width)
    return windows.read(view, columns, layout.code.n, allocate(windows.scratch))[0].copy()


def find_seams(placements: Sequence[Placement], layout: Layout, codec: Codec) -> bool:
    """Move the widest seams to the shard at which a few columns decode best. True if any has moved."""
    windows, changed = Windows(layout, 1), False
    seams = [(placement, seam) for placement in placements for seam in placement.seams()]
    for placement, (first, end, left, right) in sorted(seams, key=lambda one: one[1][0] - one[1][1])[
        :_MOST_SEAMS
    ]:
        rows = range(*windows.addresses.searchsorted((first * CELL, end * CELL)))
        if len(rows) < 2:
            break
        before, readings = placement.shifts[first:end].copy(), []
        for shift in (left, right):
            placement.shifts[first:end] = shift
            readings.append(_sample(placements, layout, windows))
        costs = {}
        for row in (*rows[:: 1 + len(rows) // _MOST_TRIES], rows.stop):
            spliced = np.vstack([readings[0][:row], readings[1][row:]])
            mended = spliced.copy()
            failed = codec.decode(mended, ()).failed
            if not failed.all():
                costs[row] = np.count_nonzero(mended != spliced) + codec.n * np.count_nonzero(failed)
        placement.shifts[first:end] = before
        if costs:
            row = min(costs, key=costs.__getitem__)
            cut = max(int(windows.addresses[row]) // CELL, first) if row < rows.stop else end
            placement.shifts[first:cut], placement.shifts[cut:end] = left, right
            changed = True
    return changed
