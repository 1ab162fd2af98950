"""Many short rows of a stripe's body, read or written in batches."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from eccstream.codec.protocol import Shards
from eccstream.engine.stripe.cells import Mask, Numbers
from eccstream.engine.stripe.view import Placer, Run, View
from eccstream.storage.atomic import NewFile
from eccstream.storage.opening import Sink
from eccstream.storage.ranges import Range


class _Runs:
    """Where some parts of the body lie in one file."""

    def __init__(self, runs: Sequence[Run]) -> None:
        self._table: Numbers = np.array([(-1, -1, 0), *runs], np.int64)

    def batch(self, rows: Numbers) -> tuple[Mask, memoryview]:
        """Of rows as (address, place in a buffer, size): those that lie in one run, and their batch."""
        low, high, offset = self._table[self._table[:, 0].searchsorted(rows[:, 0], "right") - 1].T
        inside, placed = rows[:, 0] + rows[:, 2] <= high, rows.copy()
        placed[:, 0] += offset - low
        return inside, placed[inside].reshape(-1).data


class RowReader:
    def __init__(self, view: View) -> None:
        self._view = view
        self._sources = {
            source: _Runs([(one.start, one.end, one.offset) for one in view.extents if one.source is source])
            for source in {extent.source for extent in view.extents}
        }

    def read(self, rows: Numbers, out: memoryview) -> list[Range]:
        """As `View.read` for each (address, place in `out`, size), none of which is empty or in padding."""
        left = np.ones(len(rows), bool)
        for source, runs in self._sources.items():
            inside, batch = runs.batch(rows)
            if batch:
                left[inside] = np.frombuffer(source.read_many(batch, out), bool)
        gaps: list[Range] = []
        for start, at, size in rows[left].tolist():
            gaps += self._view.gather(start, out[at : at + size])
        for layer in self._view.layers:
            for start, at, size in rows.tolist():
                layer.overlay(start, out[at : at + size])
        return gaps


class RowWriter(Placer):
    def __init__(self, sink: Sink, runs: Sequence[Run]) -> None:
        super().__init__(sink, runs)
        self._table = _Runs(runs)

    def write(self, addresses: Numbers, shards: Shards) -> None:
        (count, width), left = shards.shape, np.ones(len(shards), bool)
        data = np.ascontiguousarray(shards).reshape(-1).data
        rows = np.column_stack([addresses, np.arange(count) * width, np.full(count, width)])
        if isinstance(self._sink, NewFile):
            inside, batch = self._table.batch(rows)
            left[inside] = np.frombuffer(self._sink.write_many(batch, data), bool)
        for start, at, size in rows[left].tolist():
            self.write_at(start, data[at : at + size])
