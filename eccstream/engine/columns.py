"""Strided passes over a stripe: decoding its doubtful columns, and computing its parity."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from enum import Enum, auto
from itertools import pairwise

import numpy as np

from eccstream.codec.protocol import Codec, Shards
from eccstream.engine.codecs import parity_of
from eccstream.engine.lanes import LaneDecoder
from eccstream.engine.patches import Patches
from eccstream.engine.states import GONE, GOOD, Numbers, States
from eccstream.engine.view import View
from eccstream.engine.windows import Windows
from eccstream.engine.work import Work
from eccstream.format.layout import CELL, Layout
from eccstream.storage.ranges import Range, merge
from eccstream.storage.spool import allocate


class HopelessError(Exception):
    """Most of a lane cannot be decoded, so the stripe cannot be proved."""


class Lanes:
    """Cuts the columns wherever some shard changes its state."""

    def __init__(self, layout: Layout, windows: Windows, states: States, gaps: list[Range]) -> None:
        self._windows, self._states = windows, states
        self._gaps: Numbers = np.array(gaps, np.int64).reshape(-1)
        changes = np.r_[(np.flatnonzero(np.diff(states)) + 1) * CELL, self._gaps, layout.length]
        changes[changes > layout.parity_start] -= layout.parity_start
        # Where every cell is bad, a lost sector shows in no state. Cut where cells end all the same.
        grid = np.arange(
            0, layout.shard, max(math.gcd(layout.shard, CELL), 512 if layout.code.n > 64 else CELL)
        )
        self._edges: Numbers = np.array(
            sorted({*(changes % layout.shard).tolist(), *grid.tolist()}), np.int64
        )

    def within(self, window: Range) -> Iterator[tuple[Range, States]]:
        """The lanes of a window in which any shard is in doubt, each with the state of every shard."""
        low, high = self._edges.searchsorted((window[0] + 1, window[1]))
        edges = np.r_[window[0], self._edges[low:high], window[1]]
        step = max((1 << 18) // len(self._windows.addresses), 1)
        for first in range(0, len(edges) - 1, step):
            batch = edges[first : first + step + 1]
            addresses = batch[:-1, None] + self._windows.addresses
            states = self._states[np.minimum(addresses // CELL, len(self._states) - 1)]
            states[addresses >= self._windows.limits] = GOOD
            if len(self._gaps):
                states[(self._gaps.searchsorted(addresses, "right") % 2 == 1) & (states != GOOD)] = GONE
            for lane, column in zip(pairwise(batch.tolist()), states, strict=True):
                if column.any():
                    yield lane, column


class Manner(Enum):
    HASTY = auto()
    """Believe good checksums without a second look."""
    CAREFUL = auto()
    THOROUGH = auto()
    """Go on with a stripe that cannot be proved, where the others raise HopelessError."""


def decode_columns(
    view: View,
    rival: View | None,
    states: States,
    gaps: list[Range],
    codec: Codec,
    work: Work,
    manner: Manner,
) -> tuple[Patches, int]:
    """The corrections, and the most parity symbols that a column needed."""
    layout = view.layout
    windows = Windows(layout, work.threads * (2 if rival else 1))
    lanes, spans = Lanes(layout, windows, states, gaps), windows.cover()
    patches, used = Patches(layout), [0]

    def visit(number: int, scratch: memoryview) -> None:
        doubtful = list(lanes.within(spans[number]))
        if not doubtful:
            return
        first, end = doubtful[0][0][0], doubtful[-1][0][1]
        shards, _ = windows.read(view, (first, end), codec.n, scratch)
        other = windows.read(rival, (first, end), codec.n, allocate(len(scratch)))[0] if rival else None
        suspects = np.flatnonzero(np.any([column for _, column in doubtful], axis=0))
        rows = slice(suspects[0], suspects[-1] + 1)
        before = shards[rows].copy()
        decoder = LaneDecoder(codec, max(used), manner == Manner.HASTY)
        for (low, high), column in doubtful:
            lane = np.s_[:, low - first : high - first]
            failed = decoder.decode(shards[lane], column, None if other is None else other[lane])
            if failed > max((high - low) // 2, 32) and manner != Manner.THOROUGH:
                raise HopelessError
        patches.record(windows.addresses[rows] + first, windows.limits[rows], before, shards[rows])
        used.append(decoder.used)
        work.advance(0)

    work.each(len(spans), visit, windows.scratch)
    return patches, max(used)


def encode_columns(
    view: View, codec: Codec, work: Work, deliver: Callable[[Numbers, Shards], None]
) -> list[Range]:
    """Give `deliver` the parity of each window, with the addresses of its rows. Return the gaps met."""
    windows = Windows(view.layout, work.threads)
    spans, gaps = windows.cover(), list[Range]()

    def visit(number: int, scratch: memoryview) -> None:
        data, missing = windows.read(view, spans[number], codec.k, scratch)
        gaps.extend(missing)
        deliver(windows.addresses[codec.k :] + spans[number][0], parity_of(data, codec))
        work.advance(data.size)

    work.each(len(spans), visit, windows.scratch)
    return merge(gaps)


def reencode_columns(view: View, states: States, codec: Codec, work: Work) -> Patches:
    """Corrections to the parity cells that are in doubt, computed from data that has been proved."""
    layout = view.layout
    windows, patches = Windows(layout, work.threads), Patches(layout)
    lanes, spans = Lanes(layout, windows, states, []), windows.cover()

    def visit(number: int, scratch: memoryview) -> None:
        if any(lanes.within(spans[number])):
            shards, _ = windows.read(view, spans[number], codec.n, scratch)
            parity = np.s_[codec.k :]
            addresses = windows.addresses[parity] + spans[number][0]
            patches.record(
                addresses, windows.limits[parity], shards[parity], parity_of(shards[: codec.k], codec)
            )

    work.each(len(spans), visit, windows.scratch)
    return patches
