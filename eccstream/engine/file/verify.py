"""Verifying one file or container. Nothing is written."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

from eccstream.engine.file.opening import Protected
from eccstream.engine.file.report import RUN_UPDATE, refuse_stranger, report_of
from eccstream.engine.file.verdict import Clock, Evidence, Shape, Verdict, is_rounded_up, judge, read_clock
from eccstream.engine.file.walk import Walk
from eccstream.engine.recover.result import Goal, StripeResult
from eccstream.engine.reports import Doubt, FileState, Report, Status
from eccstream.engine.stripe.scan import replay, whole_cells
from eccstream.engine.work import Work
from eccstream.storage.ranges import outside, within
from eccstream.storage.source import FileSource, Source

Observer = Callable[[StripeResult], None]


class Verified(NamedTuple):
    walk: Walk
    report: Report
    clock: Clock
    """Of the protected file. SAME for anything that has no mtime."""


def clock_of(protected: Protected, recorded: int) -> Clock:
    data = protected.data
    if not isinstance(data, FileSource) or data.is_device:
        return Clock.SAME
    if (now := data.stat.st_mtime_ns) == recorded:
        return read_clock(recorded, now, None)
    from eccstream.storage.undo.stamps import Stamps

    return read_clock(recorded, now, Stamps(protected.record).of(data.name, data.stat.st_ino, now))


def require_at_rest(protected: Protected) -> None:
    """An edit that was made while the file was read would pass for damage."""
    if isinstance(protected.data, FileSource) and not protected.data.is_device:
        protected.data.check_unchanged()


def _trial_repair(protected: Protected, work: Work, observe: Observer | None) -> Walk:
    walk = Walk(protected, work, Goal.RECOVER)
    for result in walk:
        if observe:
            observe(result)
    refuse_stranger(walk)
    return walk


def _compare(protected: Protected, data: Source, work: Work) -> tuple[Walk, bool]:
    """Whether a file differs anywhere but where it is unreadable, or a map says that it was not rescued."""
    size, differs = protected.catalog.first.subject.size, False
    walk = Walk(protected, work, Goal.RECOVER if data.unrescued else Goal.COMPARE)
    for result in walk:
        if result.checksums:
            unreadable = within(result.in_stream(result.found.gaps), 0, data.size())
            excused = whole_cells(
                [*within(data.unrescued, result.stripe.offset, result.stripe.end), *unreadable]
            )
            differs |= result.data_moved or not (result.proved or excused)
            differs |= any(outside(excused, *one) for one in result.in_stream(result.damaged))
            if differs and walk.tally.related:
                break
    refuse_stranger(walk)
    resized = data.size() > size or bool(outside(data.unrescued, data.size(), size))
    return walk, differs or resized or (walk.headerless and not walk.proved)


def _shape(protected: Protected, data: Source) -> Shape:
    from eccstream.engine.file.shape import shape_by_checksums
    from eccstream.engine.locate.recorded import recorded_in

    inputs, size = protected.inputs(), protected.catalog.first.subject.size
    return shape_by_checksums(data, 0, size, recorded_in(inputs.stored, inputs.stripes()))


def _shape_beside_original(walk: Walk, data: Source, work: Work) -> Shape:
    """Cell checksums say nothing of a tiny or a noisy file."""
    from eccstream.engine.file.shape import Comparison

    size = walk.protected.catalog.first.subject.size
    comparison = Comparison(size)
    for result in Walk(walk.protected, work, Goal.RECOVER, walk.tally.latest):
        reading = result.reading
        for address, original in replay(reading.view, reading.scan.crcs, [(0, result.stripe.layout.length)]):
            comparison.add(data, result.stripe.offset + address, original)
    return comparison.refine(_shape(walk.protected, data), data)


def verify_file(
    protected: Protected, work: Work, revert: bool = False, observe: Observer | None = None
) -> Verified:
    """An edited file gets no trial repair, unless it is to be reverted. `observe` sees each stripe of one."""
    data, clock = protected.data, clock_of(protected, protected.catalog.first.subject.mtime_ns)
    verdict: Verdict = FileState.DAMAGED
    if data and clock != Clock.SAME and not revert:
        walk, differs = _compare(protected, data, work)
        verdict = judge(Evidence(clock, _shape(protected, data))) if differs else FileState.DAMAGED
        if verdict != FileState.EDITED and (differs or not walk.intact):
            walk = _trial_repair(protected, work.quiet(), observe)
        if verdict == Doubt.BLANKED and walk.proved:
            verdict = judge(Evidence(clock, _shape_beside_original(walk, data, work.quiet())))
    else:
        walk = _trial_repair(protected, work, observe)
        if (
            isinstance(data, FileSource)
            and walk.proved
            and not (revert or walk.data_intact or data.is_device)
        ):
            late = is_rounded_up(protected.catalog.first.subject.mtime_ns, data.stat.st_mtime_ns)
            if late or (walk.data_resized and not walk.tally.related):
                verdict = judge(
                    Evidence(clock, _shape_beside_original(walk, data, work.quiet()), rounded_up=late)
                )
    if verdict == FileState.EDITED:
        blank = Report(protected.name, Status.CHANGED, protected.form, protected.catalog.source.name)
        return Verified(
            walk, replace(blank, codec=protected.catalog.first.layout.code.spec, size=walk.size), clock
        )
    if not walk.data_intact:
        require_at_rest(protected)
    if isinstance(verdict, Doubt):
        return Verified(walk, replace(report_of(walk, Status.DOUBTFUL), doubt=verdict), clock)
    report = report_of(
        walk, Status.INTACT if walk.intact else Status.REPAIRABLE if walk.proved else Status.UNRECOVERABLE
    )
    if walk.data_intact and clock != Clock.SAME:
        report = replace(report, notices=(*report.notices, f"warning: it has a new mtime; {RUN_UPDATE}"))
    return Verified(walk, report, clock)
