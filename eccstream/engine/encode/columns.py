"""The strided pass that computes a stripe's parity, from the very bytes that were hashed."""

from __future__ import annotations

from collections.abc import Callable, Sequence

import numpy as np

from eccstream import kernel
from eccstream.codec.protocol import Shards
from eccstream.engine.stripe.cells import Numbers, crcs_of
from eccstream.engine.stripe.codecs import codec_of, parity_of
from eccstream.engine.stripe.view import View
from eccstream.engine.stripe.windows import Windows
from eccstream.engine.work import Work
from eccstream.format.layout import CELL, ceil_div
from eccstream.storage.ranges import Range

_ROWS_AT_ONCE = 64
"""Where shards do not start on cells, so many are read in whole cells and then cut to the window."""


class OtherBytesError(Exception):
    """The data has not read the same twice. A write through mmap need not even move its mtime."""


class _CheckedWindows:
    """Reads the data shards of a window, and holds every cell of them against the first pass's checksum."""

    def __init__(self, view: View, crcs: bytearray, threads: int) -> None:
        self._view, self._layout = view, view.layout
        self._crcs = crcs_of(crcs)[: view.layout.data_cells]
        self.windows = Windows(view.layout, threads)

    def _require(self, first_cell: int, cells: memoryview) -> None:
        expected = self._crcs[first_cell : first_cell + len(cells) // CELL]
        if kernel.cell_crcs(cells[: len(expected) * CELL]) != expected.tobytes():
            raise OtherBytesError

    def read(self, window: Range, scratch: memoryview) -> Shards:
        layout, (first, end) = self._layout, window
        if end - first == layout.shard:  # The whole stripe, in one piece.
            data = np.zeros(max(layout.code.k * layout.shard, layout.parity_start), np.uint8)
            self._view.read(0, data.data[: layout.length])
            self._require(0, data.data[: layout.parity_start])
            return data[: layout.code.k * layout.shard].reshape(layout.code.k, -1)
        starts = (self.windows.addresses[: layout.code.k] + first).tolist()
        if not (layout.shard % CELL or first % CELL or end % CELL):
            shards = self.windows.read(self._view, window, layout.code.k, scratch)[0]
            for start, row in zip(starts, shards, strict=True):
                self._require(start // CELL, row.data)
            return shards
        shards = self.windows.rows(layout.code.k, end - first, scratch)
        for row in range(0, len(starts), _ROWS_AT_ONCE):
            self._read_in_cells(starts[row : row + _ROWS_AT_ONCE], shards[row : row + _ROWS_AT_ONCE])
        return shards

    def _read_in_cells(self, starts: Sequence[int], shards: Shards) -> None:
        width, length = shards.shape[1], self._layout.length
        room = (ceil_div(width - 1, CELL) + 1) * CELL
        padded = np.zeros((len(starts), room), np.uint8)
        lows = [start - start % CELL for start in starts]
        sizes = [
            min(ceil_div(start + width, CELL) * CELL, length) - low
            for start, low in zip(starts, lows, strict=True)
        ]
        self._view.read_many(
            [(low, row.data[:size]) for low, size, row in zip(lows, sizes, padded, strict=True) if size > 0]
        )
        offsets = np.arange(0, room, CELL)
        read = offsets < np.array(sizes)[:, None]
        found = crcs_of(kernel.cell_crcs(padded.reshape(-1).data)).reshape(read.shape)
        if (found[read] != self._crcs[((np.array(lows)[:, None] + offsets) // CELL)[read]]).any():
            raise OtherBytesError
        slides = np.lib.stride_tricks.sliding_window_view(padded, width, axis=1)
        shards[:] = slides[np.arange(len(starts)), np.array(starts) % CELL]


def encode_columns(
    view: View,
    crcs: bytearray,
    work: Work,
    deliver: Callable[[Numbers, Shards], None],
    columns: list[Range] | None = None,
) -> None:
    """Give `deliver` the parity of each window, with the addresses of its rows. Raises OtherBytesError."""
    codec, reader = codec_of(view.layout.code), _CheckedWindows(view, crcs, work.threads)
    spans = reader.windows.cover(columns)

    def visit(number: int, scratch: memoryview) -> None:
        data = reader.read(spans[number], scratch)
        deliver(reader.windows.addresses[codec.k :] + spans[number][0], parity_of(data, codec))
        work.advance(data.size)

    work.each(len(spans), visit, reader.windows.scratch)
