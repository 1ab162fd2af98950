"""Protecting one file or stream: with a sidecar, or in a container."""

from __future__ import annotations

import contextlib
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import pairwise

from eccstream.engine import names
from eccstream.engine.holders import StoredHolder
from eccstream.engine.reports import Report, Status
from eccstream.engine.scheme import Scheme
from eccstream.engine.view import Placer
from eccstream.engine.work import Work
from eccstream.engine.writer import Draft, Scanner, SidecarWriter, stripe_of, write_metadata, write_parity
from eccstream.errors import UsageError
from eccstream.format.header import Role, Stripe, Subject
from eccstream.storage.atomic import NewFile
from eccstream.storage.opening import Output, private_mode
from eccstream.storage.source import Source
from eccstream.storage.spool import Spool
from eccstream.text import printable


@contextlib.contextmanager
def drafting(output: Output) -> Iterator[Draft]:
    """The output itself if it can be written in any order; or else a spool, poured into it at the end."""
    if isinstance(output, NewFile):
        yield output
    else:
        with Spool() as spool:
            yield spool
            output.pour(spool, spool.size())


def write_sidecar(
    source: Source,
    draft: Draft,
    scheme: Scheme,
    bounds: Sequence[int],
    work: Work,
    old: StoredHolder | None = None,
) -> tuple[SidecarWriter, bytes]:
    """Write all parity, and return the writer, not yet sealed, and the file's digest.

    Stripes that have not changed since the `old` sidecar are copied from it.
    """
    scanner, writer = Scanner(source, work, chained=True), SidecarWriter(draft, Role.FILE, scheme, work)
    work.total = bounds[-1]
    for index, (offset, end) in enumerate(pairwise(bounds)):
        scan = scanner.scan(scheme.layout(end - offset, holds_data=False), offset)
        before = old.catalog.known(Role.FILE, index) if old else None
        same = before and (before.stripe.offset, before.stripe.digest) == (offset, scan.digest)
        if not (old and before and same and writer.adopt(old, before.stripe, scan.chain)):
            writer.encode(scan)
        source.check_unchanged()
    work.finish(bounds[-1])
    return writer, scan.chain


def protect_file(
    source: Source,
    output: Output,
    scheme: Scheme,
    work: Work,
    bounds: Sequence[int] | None = None,
    old: StoredHolder | None = None,
) -> Report:
    if source.streaming:
        raise UsageError(f"{printable(source.name)}: a pipe cannot have a sidecar; use encode")
    size = source.size()
    with drafting(output) as draft:
        writer, digest = write_sidecar(source, draft, scheme, bounds or scheme.bounds(size), work, old)
        subject = Subject(names.mtime_of(source), names.name_hash(source), size, digest)
        writer.seal(scheme.set_id(b"file", digest), subject)
    output.commit(private_mode(source))
    report = written(source.name, "sidecar", scheme, size, writer.end)
    return replace(report, sidecar=output.name, digest=digest.hex())


def written(path: str, form: str, scheme: Scheme, size: int, stored_size: int) -> Report:
    code = scheme.code
    report = Report(path, Status.PROTECTED, form, codec=code.spec, parity_symbols=code.checks)
    return replace(report, size=size, stored_size=stored_size)


def write_container_stripe(
    scanner: Scanner, draft: Draft, scheme: Scheme, like: Stripe | None, length: int, last: bool, work: Work
) -> Stripe:
    """Write the stripe that follows `like`, or the first. In a spool it is written from offset 0."""
    index, offset, start = (like.index + 1, like.end, like.stored_end) if like else (0, 0, 0)
    base = start if isinstance(draft, Spool) else 0
    layout = scheme.layout(length, holds_data=True)
    scan = scanner.scan(layout, offset, copy=Placer(draft, layout.stored_runs(start - base)))
    crcs = write_parity(scan, draft, start - base, work)
    set_id = like.set_id if like else scheme.set_id(b"container", scan.digest, bytes([last]))
    stripe = replace(stripe_of(scan, scheme, Role.CONTAINER, index, start), set_id=set_id, last=last)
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
    scanner, stripe = Scanner(source, work, chained=True), None
    with Spool() as spool:
        draft = output if isinstance(output, NewFile) else spool
        for length, last in stripes:
            stripe = write_container_stripe(scanner, draft, scheme, stripe, length, last, work)
            source.check_unchanged()
            source.release(stripe.end)
            if not isinstance(output, NewFile):
                output.pour(spool, stripe.layout.stored_size)
    assert stripe
    output.commit(private_mode(source))
    work.finish(stripe.end)
    report = written(source.name, "container", scheme, stripe.end, stripe.stored_end)
    return replace(report, output=output.name, digest=stripe.chain.hex())
