"""Encoding a file or a stream into a container."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from itertools import pairwise

from eccstream.engine.encode.reader import DataReader
from eccstream.engine.encode.writer import stripe_of, write_metadata, write_parity
from eccstream.engine.file.protect import written
from eccstream.engine.reports import Report
from eccstream.engine.stripe.scheme import Scheme
from eccstream.engine.stripe.stored import write_in_order
from eccstream.engine.stripe.view import Placer, Run, View, extents_of
from eccstream.engine.work import Work
from eccstream.format.header import Role, Stripe
from eccstream.format.layout import CELL, Layout
from eccstream.format.metadata import build_cells
from eccstream.storage.atomic import NewFile
from eccstream.storage.output import Output, private_access
from eccstream.storage.source import Source
from eccstream.storage.spool import Spool


def _write_stripe(
    reader: DataReader,
    output: Output,
    scheme: Scheme,
    like: Stripe | None,
    length: int,
    last: bool,
    work: Work,
) -> Stripe:
    """Write the stripe that follows `like`, or the first. For a pipe, its parity waits in a spool."""
    index, offset, start = (like.index + 1, like.end, like.stored_end) if like else (0, 0, 0)
    layout = scheme.layout(length, holds_data=True)
    copy = Placer(output, layout.stored_runs(start)) if isinstance(output, NewFile) else None
    data = reader.read(layout, offset, copy=copy)
    set_id = like.set_id if like else scheme.set_id(b"container", data.digest, bytes([last]))
    stripe = replace(stripe_of(data, scheme, Role.CONTAINER, index, start), set_id=set_id, last=last)
    if isinstance(output, NewFile):
        write_metadata(stripe, write_parity(data, output, start, work), output)
        return stripe
    with Spool() as spool:
        crcs, body = write_parity(data, spool, 0, work), (0, layout.cells * CELL)
        reader.source.check_unchanged()
        view = View(layout, [*data.view.extents, *extents_of(spool, _from(layout.parity_start, layout))])
        metadata = dict(build_cells(stripe, crcs, range(layout.slots)))
        write_in_order(stripe, view, crcs, [body], metadata, output)
    return stripe


def _from(address: int, layout: Layout) -> list[Run]:
    """The stored runs, cut to begin there."""
    runs = layout.stored_runs(0)
    return [(max(low, address), high, at + max(address - low, 0)) for low, high, at in runs if high > address]


def _pipe_stripes(source: Source, span: int) -> Iterator[tuple[int, bool]]:
    """Each stripe's length, and whether it is the last. A tail of under half a span joins the last."""
    offset, ahead = 0, span + span // 2
    while (left := source.extent(offset + ahead) - offset) == ahead:
        yield span, False
        offset += span
    yield left, True


def encode_stream(source: Source, output: Output, scheme: Scheme, piped: bool, work: Work) -> Report:
    if piped:
        stripes = _pipe_stripes(source, scheme.span)
    else:
        stripes = (
            (end - start, end == source.size()) for start, end in pairwise(scheme.bounds(source.size()))
        )
    work.total = None if source.streaming else source.size()
    reader, stripe = DataReader(source, work, chained=True), None
    for length, last in stripes:
        stripe = _write_stripe(reader, output, scheme, stripe, length, last, work)
        source.check_unchanged()
        source.release(stripe.end)
    assert stripe
    output.commit(private_access(source))
    work.finish(stripe.end)
    report = written(source.name, "container", scheme, stripe.end, stripe.stored_end)
    return replace(report, output=output.name, digest=stripe.chain.hex())
