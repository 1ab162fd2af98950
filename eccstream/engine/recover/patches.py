"""Corrections, held back until a digest has proved them.

They arise column by column but are hashed and written in stream order, so they are filed by address.
They take about the room of the damage, and never more than the stripe.
"""

from __future__ import annotations

import threading
from array import array
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from eccstream.codec.protocol import Shards
from eccstream.engine.stripe.cells import Mask, Numbers, nonzero_bytes
from eccstream.format.layout import CELL, Layout
from eccstream.kernel.checksums import put_changes
from eccstream.storage.spool import Spool, room

_BUCKET = 1 << 20
"""Corrections are filed by the MiB, so that a place and a value fit in 32 bits."""
_MEMORY = 8 << 20
"""Holds a bit error rate of 2e-4 in the longest usual stripe. More goes to a temporary file."""
_MEMORY_IN_NEED = 64 << 20
"""Where temporary files have little room. It holds a 5% burst in such a stripe."""
_RUN, _RUN_GAP = 32, 8
"""So many changed bytes, none further apart than this, take less room as a run than one by one."""
_PROBE = 4
"""One byte in 256 is right by chance, but hardly so many in a row."""
_DENSE = 0
"""In place of a count: the piece is a run of bytes, not a list of places and values."""


def _all_over(changed: Mask) -> bool:
    """Whether every row has changed at both ends, and in every quarter of a cell."""
    if (width := changed.shape[1]) < _RUN:
        return False
    places = np.r_[0 : width - _PROBE : CELL // 4, width - _PROBE][:, None] + np.arange(_PROBE)
    return bool(changed[:, places].any(axis=2).all())


class Patches:
    def __init__(self, layout: Layout) -> None:
        self.touched: Mask = np.zeros(layout.cells, bool)
        self.data_bytes = 0
        """How many bytes of the data have been changed."""
        self._length = layout.length
        size = layout.cells * CELL
        self._spool = Spool(_MEMORY if size <= _MEMORY or size <= room() else _MEMORY_IN_NEED)
        self._buckets: defaultdict[int, array[int]] = defaultdict(lambda: array("q"))
        self._filing = threading.Lock()

    def record(self, addresses: Numbers, limits: Numbers, before: Shards, after: Shards) -> None:
        """Note how rows have changed. Row i starts at addresses[i], and is stored up to limits[i]."""
        width = before.shape[1]
        step = max(_BUCKET // width, 1)
        for first in range(0, len(before), step):
            rows = slice(first, first + step)
            changed = before[rows] != after[rows]
            for row in np.flatnonzero(limits[rows] < addresses[rows] + width).tolist():
                changed[row, max(limits[first + row] - addresses[first + row], 0) :] = False
            count = np.count_nonzero(changed)
            if count > 0.98 * changed.size and _all_over(changed):
                self._file_runs(addresses[rows].tolist(), after[rows])
                continue
            if count > changed.size // 128:
                for row, mask in enumerate(changed, first):
                    self._take_runs(int(addresses[row]), mask, after[row])
            row_of, column_of = np.divmod(nonzero_bytes(changed), width)
            self.record_bytes(addresses[rows][row_of] + column_of, after[rows][row_of, column_of])

    def _take_runs(self, address: int, changed: Mask, values: Shards) -> None:
        """File the stretches of a row that are mostly changed, and strike them from `changed`."""
        count = np.count_nonzero(changed)
        if count < _RUN:
            return
        if count > 0.98 * len(changed) and len(changed) - count < CELL // 2:
            runs = [(int(changed.argmax()), changed.tobytes().rindex(1) + 1)]
        else:
            places = np.flatnonzero(changed)
            breaks = np.flatnonzero(np.diff(places) > _RUN_GAP)
            starts, ends = places[np.r_[0, breaks + 1]], places[np.r_[breaks, -1]] + 1
            long = ends - starts >= _RUN
            runs = list(zip(starts[long].tolist(), ends[long].tolist(), strict=True))
        for start, end in runs:
            self._file_runs([address + start], values[None, start:end])
            changed[start:end] = False

    def record_bytes(self, places: Numbers, values: Shards) -> None:
        """Note what single bytes are to be. Their addresses rise."""
        if not len(places):
            return
        self.touched[places // CELL] = True
        at = self._spool.append((places % _BUCKET << 8 | values).astype("<u4").tobytes())
        edges = np.r_[0, np.flatnonzero(np.diff(places // _BUCKET)) + 1, len(places)]
        low, high = edges[:-1], edges[1:]
        entries = np.column_stack([places[low], places[high - 1] + 1, at + 4 * low, high - low]).tolist()
        with self._filing:
            self.data_bytes += int(places.searchsorted(self._length))
            for entry in entries:
                self._buckets[entry[0] // _BUCKET].extend(entry)

    def _file_runs(self, starts: Sequence[int], rows: Shards) -> None:
        first, width = self._spool.append(rows.tobytes()), rows.shape[1]
        with self._filing:
            for at, start in zip(range(first, first + rows.size, width), starts, strict=True):
                self.touched[start // CELL : (start + width - 1) // CELL + 1] = True
                self.data_bytes += width * (start < self._length)
                for bucket in range(start // _BUCKET, (start + width - 1) // _BUCKET + 1):
                    self._buckets[bucket].extend((start, start + width, at, _DENSE))

    def overlay(self, address: int, out: memoryview) -> None:
        end = address + len(out)
        for bucket in range(address // _BUCKET, (end - 1) // _BUCKET + 1):
            fields, scattered = iter(self._buckets.get(bucket, ())), []
            for start, stop, at, count in zip(fields, fields, fields, fields, strict=True):
                if stop <= address or end <= start:
                    continue
                if count == _DENSE:
                    low, high = max(start, address), min(stop, end)
                    self._spool.read(at + low - start, out[low - address : high - address])
                else:
                    scattered.append(self._spool.peek(at, 4 * count))
            if scattered:
                put_changes(out, b"".join(scattered), address - bucket * _BUCKET)


@dataclass(frozen=True)
class PatchLayer:
    """A layer: patches, applied only to some cells."""

    patches: Patches
    cells: Mask

    @property
    def touched(self) -> Mask:
        return self.patches.touched & self.cells

    def overlay(self, address: int, out: memoryview) -> None:
        span = slice(address // CELL, (address + len(out) - 1) // CELL + 1)
        touched, allowed = self.patches.touched[span], self.cells[span]
        if not (touched & allowed).any():
            return
        spared = []
        for cell in np.flatnonzero(touched & ~allowed).tolist():
            start = (span.start + cell) * CELL - address
            part = slice(max(start, 0), start + CELL)
            spared.append((part, bytes(out[part])))
        self.patches.overlay(address, out)
        for part, content in spared:
            out[part] = content
