"""Encoding a file or a stream into a container."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from itertools import pairwise

from eccstream.engine.encode.reader import DataReader
from eccstream.engine.encode.writer import Draft, stripe_of, write_metadata, write_parity
from eccstream.engine.file.protect import written
from eccstream.engine.reports import Report
from eccstream.engine.stripe.scheme import Scheme
from eccstream.engine.stripe.view import Placer
from eccstream.engine.work import Work
from eccstream.format.header import Role, Stripe
from eccstream.storage.atomic import NewFile
from eccstream.storage.output import Output, private_access
from eccstream.storage.source import Source
from eccstream.storage.spool import Spool


def _write_stripe(
    reader: DataReader, draft: Draft, scheme: Scheme, like: Stripe | None, length: int, last: bool, work: Work
) -> Stripe:
    """Write the stripe that follows `like`, or the first. In a spool it is written from offset 0."""
    index, offset, start = (like.index + 1, like.end, like.stored_end) if like else (0, 0, 0)
    base = start if isinstance(draft, Spool) else 0
    layout = scheme.layout(length, holds_data=True)
    data = reader.read(layout, offset, copy=Placer(draft, layout.stored_runs(start - base)))
    crcs = write_parity(data, draft, start - base, work)
    set_id = like.set_id if like else scheme.set_id(b"container", data.digest, bytes([last]))
    stripe = replace(stripe_of(data, scheme, Role.CONTAINER, index, start), set_id=set_id, last=last)
    write_metadata(stripe, crcs, draft, base)
    return stripe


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
    with Spool() as spool:
        draft = output if isinstance(output, NewFile) else spool
        for length, last in stripes:
            stripe = _write_stripe(reader, draft, scheme, stripe, length, last, work)
            source.check_unchanged()
            source.release(stripe.end)
            if not isinstance(output, NewFile):
                output.pour(spool, stripe.layout.stored_size)
    assert stripe
    output.commit(private_access(source))
    work.finish(stripe.end)
    report = written(source.name, "container", scheme, stripe.end, stripe.stored_end)
    return replace(report, output=output.name, digest=stripe.chain.hex())
