"""A stripe as a matrix of shards, read in windows of columns."""

from __future__ import annotations

import numpy as np

from eccstream.codec.protocol import Shards
from eccstream.engine.stripe.cells import Numbers
from eccstream.engine.stripe.rows import RowReader
from eccstream.engine.stripe.view import View
from eccstream.format.layout import CELL, Layout, ceil_div
from eccstream.storage.ranges import Range, chunks

_MEMORY = 32 << 20
"""For the windows of all threads together. Long codes get more, or their reads would be tiny."""
_WIDEST = 32 << 10
"""Reads of this length cost hardly more a byte than longer ones."""
_WORTH_SHARING = 2 << 20
"""A stripe above this gets a window for every thread. Below it, starting them costs more."""


class Windows:
    def __init__(self, layout: Layout, threads: int, wide: bool = False) -> None:
        """`wide` ones halve the time spent in Python, for a caller that needs little other memory."""
        code = layout.code
        self._layout = layout
        self._readers: dict[View, RowReader] = {}
        self.addresses: Numbers = np.arange(code.n, dtype=np.int64) * layout.shard
        """Where each shard starts in the body."""
        self.addresses[code.k :] += layout.parity_start - code.k * layout.shard
        self.limits: Numbers = np.where(np.arange(code.n) < code.k, layout.length, layout.parity_end)
        """Where the stored bytes of each shard's part of the body end. Data shards go on as zeros."""
        share = max(_MEMORY // threads // code.n, 1)
        width = min(share, _WIDEST << wide) if share >= CELL // 2 else min(3 * share // 2, CELL // 2)
        if code.n * layout.shard > _WORTH_SHARING:
            width = min(width, ceil_div(layout.shard, threads) + 63, max(layout.shard // 8, _WIDEST // 2))
        unit = CELL if width >= CELL else 64
        self.width = max(min(width - width % unit or width, layout.shard), 1)
        # Rows that lie a power of two apart fight over the same cache sets.
        self._stride = self.width if self.width == layout.shard else self.width + 64 * (not self.width % 128)
        self.scratch = code.n * self._stride

    def cover(self, columns: list[Range] | None = None) -> list[Range]:
        return chunks([(0, self._layout.shard)] if columns is None else columns, self.width)

    def rows(self, count: int, width: int, scratch: memoryview) -> Shards:
        return np.frombuffer(scratch, np.uint8, count * self._stride).reshape(count, self._stride)[:, :width]

    def read(self, view: View, window: Range, rows: int, scratch: memoryview) -> tuple[Shards, list[Range]]:
        """The first `rows` shards in a window, and the gaps in them."""
        layout, stride = self._layout, self._stride
        first, width = window[0], window[1] - window[0]
        shards = self.rows(rows, width, scratch)
        if width == stride == layout.shard:
            split = layout.code.k * stride
            shards.reshape(-1)[layout.length : split] = 0
            gaps = view.read(0, scratch[: layout.length])
            return shards, gaps + view.read(layout.parity_start, scratch[split : rows * stride])
        starts = self.addresses[:rows] + first
        lengths = np.clip(self.limits[:rows] - starts, 0, width)
        shards[lengths < width] = 0
        if view not in self._readers:
            self._readers[view] = RowReader(view)
        places = np.column_stack([starts, np.arange(rows) * stride, lengths])
        return shards, self._readers[view].read(places[lengths > 0], scratch)
