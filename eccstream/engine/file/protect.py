"""Protecting one file with a sidecar."""

from __future__ import annotations

import contextlib
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import pairwise

from eccstream.engine.encode.reader import DataReader
from eccstream.engine.encode.writer import Draft, SidecarWriter
from eccstream.engine.file.entry import entry_for
from eccstream.engine.file.subject import mtime_of, name_hash
from eccstream.engine.locate.inputs import StoredFile
from eccstream.engine.pieces.survival import Written, survival_of
from eccstream.engine.reports import Report, Status
from eccstream.engine.stripe.erased import longest_burst
from eccstream.engine.stripe.scheme import Scheme
from eccstream.engine.work import Work
from eccstream.errors import UsageError
from eccstream.format.header import WOVEN_FILE, Role, Subject
from eccstream.format.manifest import FILE
from eccstream.storage.atomic import NewFile
from eccstream.storage.output import Output, private_access
from eccstream.storage.padded import Padded
from eccstream.storage.source import Source, changed_error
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
            output.pour(spool)


def write_sidecar(
    source: Source,
    draft: Draft,
    scheme: Scheme,
    bounds: Sequence[int],
    work: Work,
    old: StoredFile | None = None,
) -> tuple[SidecarWriter, bytes]:
    """Write all parity, and return the writer, not yet sealed, and the file's digest.

    Stripes that have not changed since the `old` sidecar are copied from it.
    """
    reader, writer = DataReader(source, work, chained=True), SidecarWriter(draft, Role.FILE, scheme, work)
    work.total = bounds[-1]
    for index, (offset, end) in enumerate(pairwise(bounds)):
        data = reader.read(scheme.layout(end - offset, holds_data=False), offset)
        before = old.catalog.known(Role.FILE, index) if old else None
        same = before and (before.stripe.offset, before.stripe.digest) == (offset, data.digest)
        if not (old and before and same and writer.adopt(old, before.stripe, data.chain)):
            writer.encode(data)
        source.check_unchanged()
    work.finish(bounds[-1])
    return writer, data.chain


def draft_sidecar(
    source: Source,
    output: Output,
    scheme: Scheme,
    work: Work,
    bounds: Sequence[int] | None = None,
    old: StoredFile | None = None,
) -> Report:
    """Write all of it to the output, which is left for the caller to commit."""
    if source.streaming:
        raise UsageError(f"{printable(source.name)}: a pipe cannot have a sidecar; use encode")
    size = source.size()
    if not bounds and scheme.weaves(size):
        return _draft_woven(source, output, scheme, work)
    with drafting(output) as draft:
        writer, digest = write_sidecar(source, draft, scheme, bounds or scheme.bounds(size), work, old)
        subject = Subject(mtime_of(source), name_hash(source), size, digest)
        writer.seal(scheme.set_id(b"file", digest), subject)
    report = written(source.name, "sidecar", scheme, size, writer.end)
    return replace(
        report,
        sidecar=output.name,
        digest=digest.hex(),
        longest_burst=min(map(longest_burst, writer.layouts)),
    )


def _draft_woven(source: Source, output: Output, scheme: Scheme, work: Work) -> Report:
    from eccstream.engine.weave.digests import DecayError
    from eccstream.engine.weave.plan import fresh_plan
    from eccstream.engine.weave.writer import WovenWriter

    plan = fresh_plan(scheme, (), [entry_for(source)])
    stream = Padded(source, source.size(), plan.outline.weave.size, strict=True)
    with drafting(output) as draft:
        try:
            writer = WovenWriter(scheme, plan, WOVEN_FILE, stream, None, work)
            writer.write(draft)
        except DecayError:
            raise changed_error(source.name) from None
        source.check_unchanged()
    return manifest_written(source.name, "sidecar", output.name, scheme, writer.written)


def manifest_written(path: str, form: str, sidecar: str, scheme: Scheme, result: Written) -> Report:
    manifest, layouts, size = result
    survival = survival_of(manifest, layouts)
    report = replace(
        written(path, form, scheme, manifest.data_size, size),
        sidecar=sidecar,
        longest_burst=survival.longest_burst,
    )
    if form == "sidecar":
        return replace(report, digest=manifest.entries[0].digest.hex())
    return replace(
        report,
        intact_files=sum(entry.kind == FILE for entry in manifest.entries),
        too_large=survival.too_large,
    )


def protect_file(source: Source, output: Output, scheme: Scheme, work: Work) -> Report:
    report = draft_sidecar(source, output, scheme, work)
    output.commit(private_access(source))
    return report


def written(path: str, form: str, scheme: Scheme, size: int, stored_size: int) -> Report:
    code = scheme.code
    report = Report(path, Status.PROTECTED, form, codec=code.spec, parity_symbols=code.checks)
    return replace(report, size=size, stored_size=stored_size)
