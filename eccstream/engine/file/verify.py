"""Verifying one file or container. Nothing is written."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

from eccstream.engine.file.opening import Protected
from eccstream.engine.file.report import refuse_stranger, report_of
from eccstream.engine.file.walk import Walk
from eccstream.engine.recover.result import Goal, StripeResult
from eccstream.engine.reports import Report, Status
from eccstream.engine.stripe.scan import whole_cells
from eccstream.engine.work import Work
from eccstream.storage.ranges import outside, within


def verify_file(
    protected: Protected,
    work: Work,
    revert: bool = False,
    observe: Callable[[StripeResult], None] | None = None,
) -> tuple[Walk, Report]:
    """A trial repair. An edited file gets none, unless it is to be reverted.

    A new mtime is no edit if the file differs only where a map says that it has not been rescued.
    """
    doubted, edited = protected.retimed and not revert, False
    erased = protected.data.unrescued if protected.data else []
    walk = Walk(protected, work, Goal.COMPARE if doubted and not erased else Goal.RECOVER)
    for result in walk:
        if observe:
            observe(result)
        if doubted and result.checksums:
            excused = whole_cells(within(erased, result.stripe.offset, result.stripe.end))
            edited |= result.data_moved or any(
                outside(excused, *one) for one in result.in_stream(result.damaged)
            )
            edited |= not (result.proved or excused)
            if edited and walk.tally.related:
                break
    refuse_stranger(walk)
    if doubted and protected.data and not edited:
        size = protected.catalog.first.subject.size
        edited = protected.data.size() > size or bool(outside(erased, protected.data.size(), size))
        edited |= walk.headerless and not walk.proved
    if edited:
        blank = Report(protected.name, Status.CHANGED, protected.form, protected.catalog.source.name)
        return walk, replace(blank, codec=protected.catalog.first.layout.code.spec, size=walk.size)
    status = Status.INTACT if walk.intact else Status.REPAIRABLE if walk.proved else Status.UNRECOVERABLE
    return walk, report_of(walk, status)
