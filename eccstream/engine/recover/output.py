"""Handing a recovered stripe to a sink: its data, or its part of a sidecar or a container."""

from __future__ import annotations

from eccstream.engine.recover.result import StripeResult
from eccstream.engine.stripe.scan import CHUNK, replay, to_write
from eccstream.engine.stripe.stored import write_in_order
from eccstream.engine.work import Work
from eccstream.errors import CodecError, FormatError
from eccstream.format.layout import CELL
from eccstream.format.metadata import build_cells
from eccstream.storage.notices import notice
from eccstream.storage.opening import Sink
from eccstream.storage.ranges import Range, chunks, outside, within

_SHARE = 8 << 20
"""Of a stripe: what one thread writes at a time."""


def _worth_writing(result: StripeResult, end: int) -> list[Range]:
    """All up to `end`; but of a stripe that could not be corrected at all, only what is there."""
    reading = result.reading
    return [(0, end)] if reading.proved or reading.view.layers else outside(reading.scan.gaps, 0, end)


def write_data(result: StripeResult, sink: Sink, whole: bool, work: Work | None = None) -> None:
    """Write the data at its offsets in the stream: all of it, or just what is damaged.

    In order, unless `work` is given. Its threads then write whole cells side by side.
    """
    reading, length = result.reading, result.stripe.layout.length
    ranges = _worth_writing(result, length) if whole else to_write(within(result.damaged, 0, length))
    shares = [within(ranges, *one) for one in chunks([(0, ranges[-1][1] if ranges else 0)], _SHARE)]

    def write(number: int, scratch: memoryview) -> None:
        for address, piece in replay(reading.view, reading.scan.crcs, shares[number], scratch):
            sink.write_at(result.stripe.offset + address, piece)

    shares = list(filter(None, shares))
    (work.for_writing() if work else Work(1)).each(len(shares), write, CHUNK)


def write_stored(result: StripeResult, sink: Sink, whole: bool, work: Work) -> None:
    """Write the stripe as it was first stored, from front to back: all of it, or just what is damaged."""
    from eccstream.engine.recover.parity import with_parity
    from eccstream.engine.recover.states import ChecksumTable

    assert result.checksums
    stripe, layout, checksums = result.stripe, result.stripe.layout, result.checksums
    table = None
    if result.proved:
        try:
            result = with_parity(result, work)
            table = bytes(result.reading.scan.crcs)
        except (CodecError, FormatError) as error:
            if not work.salvaging:
                raise
            notice(result.reading.view.extents[0].source.name, f"its parity is still damaged: {error}")
    if table is None:  # The old checksums, so that what is still wrong is still seen to be.
        table = ChecksumTable(checksums, layout).values.astype("<u4").tobytes()
    ranges = _worth_writing(result, layout.cells * CELL) if whole else to_write(result.damaged)
    cells = build_cells(stripe, table, range(layout.slots) if whole else checksums.spoiled)
    write_in_order(stripe, result.reading.view, result.reading.scan.crcs, ranges, dict(cells), sink)
