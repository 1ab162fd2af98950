"""A stripe as a matrix of shards, read in windows of columns."""

from __future__ import annotations

import numpy as np

from eccstream.codec.protocol import Shards
from eccstream.engine.stripe.cells import Numbers
from eccstream.engine.stripe.view import View
from eccstream.format.layout import CELL, Layout, ceil_div
from eccstream.storage.ranges import Range, chunks
from eccstream.storage.source import Source

_MEMORY = 32 << 20
"""For the windows of all threads together. Long codes get more, or their reads would be tiny."""
_WIDEST = 32 << 10
"""Reads of this length cost hardly more a byte than longer ones."""
_WORTH_SHARING = 2 << 20
"""A stripe above this gets a window for every thread. Below it, starting them costs more."""


class Windows:
    def __init__(self, layout: Layout, threads: int) -> None:
        code = layout.code
        self._layout = layout
        self._extents: dict[View, tuple[list[Source], Numbers]] = {}
        self.addresses: Numbers = np.arange(code.n, dtype=np.int64) * layout.shard
        """Where each shard starts in the body."""
        self.addresses[code.k :] += layout.parity_start - code.k * layout.shard
        self.limits: Numbers = np.where(np.arange(code.n) < code.k, layout.length, layout.parity_end)
        """Where the stored bytes of each shard's part of the body end. Data shards go on as zeros."""
        share = max(_MEMORY // threads // code.n, 1)
        width = min(share, _WIDEST) if share >= CELL else min(3 * share // 2, CELL)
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
        return shards, self._read_rows(view, starts, lengths, scratch)

    def _extents_of(self, view: View) -> tuple[list[Source], Numbers]:
        """Its sources; and each extent's start, end, offset and source, after one that holds nothing."""
        if view not in self._extents:
            sources = list(dict.fromkeys(extent.source for extent in view.extents))
            table = [(one.start, one.end, one.offset, sources.index(one.source)) for one in view.extents]
            self._extents[view] = sources, np.array([(-1, -1, 0, 0), *table], np.int64)
        return self._extents[view]

    def _read_rows(self, view: View, starts: Numbers, lengths: Numbers, out: memoryview) -> list[Range]:
        """As `View.read` for each row, none of which takes in padding. Most go to a source in one batch."""
        sources, table = self._extents_of(view)
        low, high, offset, number = table[table[:, 0].searchsorted(starts, "right") - 1].T
        rows = np.column_stack([starts, np.arange(len(starts)) * self._stride, lengths])
        reads, left = rows.copy(), lengths > 0
        reads[:, 0] += offset - low
        for index, source in enumerate(sources):
            if (its := left & (starts + lengths <= high) & (number == index)).any():
                left[its] = np.frombuffer(source.read_many(reads[its].reshape(-1).data, out), bool)
        gaps = [
            gap for start, at, size in rows[left].tolist() for gap in view.gather(start, out[at : at + size])
        ]
        for layer in view.layers:
            for start, at, size in rows[lengths > 0].tolist():
                layer.overlay(start, out[at : at + size])
        return gaps
