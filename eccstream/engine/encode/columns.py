"""The strided pass that computes a stripe's parity, from the very bytes that were hashed."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from functools import reduce
from operator import xor

import numpy as np

from eccstream.codec.protocol import Shards
from eccstream.engine.stripe.cells import Numbers, cells_touching, crcs_of
from eccstream.engine.stripe.codecs import codec_of, parity_of
from eccstream.engine.stripe.scan import ZEROS_CRC, whole_cells
from eccstream.engine.stripe.view import View
from eccstream.engine.stripe.windows import Windows
from eccstream.engine.work import Work
from eccstream.format.layout import CELL
from eccstream.kernel import remainders
from eccstream.storage.ranges import Range, merge, outside, within


class OtherBytesError(Exception):
    """The data has not read the same twice. A write through mmap need not even move its mtime."""


def _shares_of_the_rest(view: View, crcs: bytearray, columns: Sequence[Range], end: int) -> Iterator[int]:
    """What must cancel some columns' share in the CRC of the body up to `end`.

    Windows cut through cells, and a CRC is linear. So the cells that they touch are checked all in one: their
    checksums stand against the windows, and against what the windows leave of them.
    """
    layout = view.layout
    starts = range(0, layout.length, max(layout.shard, 1))
    read = within(merge((at + low, at + high) for at in starts for low, high in columns), 0, layout.length)
    cells = whole_cells(read)
    recorded = crcs_of(crcs)[: layout.data_cells] ^ np.uint32(ZEROS_CRC)
    yield remainders.of_parts(
        recorded * cells_touching(cells, len(recorded)), CELL, end - layout.parity_start
    )
    for low, high in (part for one in within(cells, 0, layout.length) for part in outside(read, *one)):
        rest = np.empty((1, high - low), np.uint8)
        view.read(low, rest[0].data)
        yield remainders.of_rows(rest, 0, end - high)


def encode_columns(
    view: View,
    crcs: bytearray,
    work: Work,
    deliver: Callable[[Numbers, Shards], None],
    columns: list[Range] | None = None,
) -> None:
    """Give `deliver` the parity of each window, with the addresses of its rows.

    Raises OtherBytesError at the end, unless all was computed from cells that have these checksums.
    """
    layout, codec = view.layout, codec_of(view.layout.code)
    windows = Windows(layout, work.threads, wide=not any(extent.source.streaming for extent in view.extents))
    spans, end, shares = windows.cover(columns), codec.k * layout.shard + CELL, list[int]()

    def visit(number: int, scratch: memoryview) -> None:
        data = windows.read(view, spans[number], codec.k, scratch)[0]
        shares.append(remainders.of_rows(data, layout.shard, CELL + layout.shard - spans[number][1]))
        deliver(windows.addresses[codec.k :] + spans[number][0], parity_of(data, codec))
        work.advance(data.size)

    work.each(len(spans), visit, windows.scratch)
    if reduce(xor, [*shares, *_shares_of_the_rest(view, crcs, merge(spans), end)]):
        raise OtherBytesError
