"""What a walk over a file or a container has found, as a report."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

from eccstream.engine.file.opening import Protected
from eccstream.engine.file.subject import name_hash
from eccstream.engine.file.walk import Walk
from eccstream.engine.recover.result import Goal
from eccstream.engine.reports import Report, Status
from eccstream.errors import FormatError
from eccstream.storage.source import Source
from eccstream.text import printable, size_text

RUN_UPDATE = "run update, or later damage will pass for an edit"


def refuse_stranger(walk: Walk) -> None:
    """A file of another name that has nothing in common with the original is not a damaged original."""
    data, related = walk.protected.data, walk.tally.related or (walk.proved and walk.headerless)
    if not data or related or (walk.goal == Goal.SALVAGE and not walk.proved):
        return
    if name_hash(data) != walk.protected.catalog.first.subject.name_hash:
        raise stranger_error(walk.protected)


def stranger_error(protected: Protected) -> FormatError:
    return FormatError(
        f"{printable(protected.catalog.source.name)}: is the sidecar of another file, unless "
        f"{printable(protected.name)} has been renamed and then damaged past recognition"
    )


def size_notice(what: str, source: Source | None, size: int | None) -> Iterator[str]:
    if source and size is not None and (extra := source.size() - size):
        yield f"the {what} is {size_text(abs(extra))} {'longer' if extra > 0 else 'shorter'} than it was"


def _notices(walk: Walk) -> Iterator[str]:
    data, stored = walk.protected.data, walk.protected.catalog.source
    if walk.protected.form == "sidecar" and data is None:
        yield "the file is missing"
    if walk.size is None:
        yield f"the container is cut short: all from byte {walk.reached:,} of its content on is missing"
    yield from size_notice("file", data, walk.size)
    yield from size_notice(walk.protected.form, stored, walk.stored_size)
    if walk.other_container is not None:
        yield f"a second container, at byte {walk.other_container}, has been left out"
    if walk.headerless:
        yield f"whole stripes of the {walk.protected.form} are lost"


def report_of(walk: Walk, status: Status, finished: bool = True) -> Report:
    """Without `finished`, the pass has been broken off, and what follows is not known."""
    protected = walk.protected
    report = Report(
        protected.name,
        status,
        protected.form,
        codec=walk.protected.catalog.first.layout.code.spec,
        size=walk.size,
    )
    return replace(
        walk.tally.into(report),
        sidecar=protected.catalog.source.name if walk.protected.form == "sidecar" else None,
        stored_size=walk.stored_size,
        digest=walk.chain.hexdigest() if walk.proved else None,
        parity_symbols=walk.protected.catalog.first.layout.code.checks,
        notices=tuple(_notices(walk)) if finished else (),
    )
