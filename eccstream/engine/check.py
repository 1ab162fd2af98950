"""Verifying one file or container, and extracting from it. Neither writes to it."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

from eccstream.engine.outcome import Effort, Outcome
from eccstream.engine.reports import Report, Status
from eccstream.engine.restore import write_data, write_stored
from eccstream.engine.scrub import Scrub
from eccstream.engine.session import Session
from eccstream.engine.survey import whole_cells
from eccstream.engine.work import Work
from eccstream.errors import UnrecoverableError
from eccstream.format.header import NO_MTIME
from eccstream.storage.atomic import NewFile
from eccstream.storage.opening import Output, private_mode
from eccstream.storage.ranges import outside, within
from eccstream.storage.source import FileSource
from eccstream.text import printable

_MOST_ZEROS = 1 << 30
"""What a salvage fills in for lost stripes in a pipe, beyond the size of its input."""


def check(
    session: Session, work: Work, revert: bool = False, observe: Callable[[Outcome], None] | None = None
) -> tuple[Scrub, Report]:
    """A trial repair. An edited file gets none, unless it is to be reverted.

    A new mtime is no edit if the file differs only where a map says that it has not been rescued.
    """
    doubted, edited = session.retimed and not revert, False
    erased = session.data.erased if session.data else []
    scrub = Scrub(session, work, Effort.LOOK if doubted and not erased else Effort.PROVE)
    for outcome in scrub:
        if observe:
            observe(outcome)
        if doubted and outcome.checksums:
            excused = whole_cells(within(erased, outcome.stripe.offset, outcome.stripe.end))
            edited |= outcome.data_moved or any(
                outside(excused, *one) for one in outcome.in_stream(outcome.damaged)
            )
            edited |= not (outcome.proved or excused)
            if edited and scrub.tally.related:
                break
    scrub.refuse_stranger()
    if doubted and session.data and not edited:
        size = session.catalog.first.subject.size
        edited = session.data.size() > size or bool(outside(erased, session.data.size(), size))
        edited |= scrub.headerless and not scrub.proved
    if edited:
        blank = Report(session.name, Status.CHANGED, session.form, session.catalog.source.name)
        return scrub, replace(blank, codec=session.catalog.first.layout.code.spec, size=scrub.size)
    status = Status.INTACT if scrub.intact else Status.REPAIRABLE if scrub.proved else Status.UNRECOVERABLE
    return scrub, scrub.report(status)


def extract(session: Session, output: Output, work: Work, salvage: bool, stored: bool = False) -> Report:
    """Write the original data, or with `stored` the original container, to an output.

    Without `salvage` a pipe gets nothing from the first unproved stripe on, and a file is not made.
    """
    scrub, reached = Scrub(session, work, Effort.SALVAGE if salvage else Effort.PROVE), 0
    to_file = isinstance(output, NewFile)
    for outcome in scrub:
        stripe = outcome.stripe
        # In a file, data without a header can wait for a later digest: nothing is seen before the commit.
        if not salvage and (scrub.tally.unproved or not (outcome.proved or to_file)):
            scrub.refuse_stranger()
            return scrub.report(Status.UNRECOVERABLE, finished=False)
        _skip_to(stripe.start if stored else stripe.offset, reached, output, session)
        if stored:
            write_stored(outcome, output, True, work)
        else:
            write_data(outcome, output, whole=True)
        reached = stripe.stored_end if stored else stripe.end
    scrub.refuse_stranger()
    if not (scrub.proved or salvage):
        return scrub.report(Status.UNRECOVERABLE)
    end = reached if stored or scrub.size is None else scrub.size
    _skip_to(end, reached, output, session)
    output.extend(end)
    output.commit(*_mode_and_mtime(session, stored))
    status = Status.INTACT if scrub.intact else Status.REPAIRED if scrub.proved else Status.UNRECOVERABLE
    return replace(scrub.report(status), output=output.name)


def _skip_to(offset: int, reached: int, output: Output, session: Session) -> None:
    """A hole in a file costs nothing, but a pipe would have to be sent every zero."""
    skipped = offset - reached - _MOST_ZEROS
    if skipped > 0 and not isinstance(output, NewFile) and session.catalog.source.extent(skipped) < skipped:
        raise UnrecoverableError(f"{printable(session.name)}: too much is lost to salvage it into a pipe")


def _mode_and_mtime(session: Session, stored: bool) -> tuple[int | None, int | None]:
    origin = session.data or session.catalog.source
    same_kind = (stored or session.data) and isinstance(origin, FileSource) and not origin.is_device
    mode = origin.stat.st_mode & 0o777 if same_kind else private_mode(origin)  # type: ignore[attr-defined]
    mtime = session.catalog.first.subject.mtime_ns
    return mode, mtime if session.form == "sidecar" and mtime != NO_MTIME else None
