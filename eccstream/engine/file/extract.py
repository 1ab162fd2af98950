"""Writing the original of a file or a container somewhere else: `decode`, and `repair -o`."""

from __future__ import annotations

from dataclasses import replace

from eccstream.engine.file.opening import Protected
from eccstream.engine.file.report import refuse_stranger, report_of
from eccstream.engine.file.walk import Walk
from eccstream.engine.recover.output import write_data, write_stored
from eccstream.engine.recover.result import Goal
from eccstream.engine.reports import Report, Status
from eccstream.engine.work import Work
from eccstream.errors import UnrecoverableError
from eccstream.format.header import NO_MTIME
from eccstream.storage.atomic import NewFile
from eccstream.storage.output import Output, private_access
from eccstream.storage.owners import Access
from eccstream.storage.source import FileSource
from eccstream.text import printable

_MOST_ZEROS = 1 << 30
"""What a salvage fills in for lost stripes in a pipe, beyond the size of its input."""


def extract_file(
    protected: Protected, output: Output, work: Work, salvage: bool, stored: bool = False
) -> Report:
    """Write the original data, or with `stored` the original container, to an output.

    Without `salvage` a pipe gets nothing from the first unproved stripe on, and a file is not made.
    """
    walk, reached = Walk(protected, work, Goal.SALVAGE if salvage else Goal.RECOVER), 0
    to_file = isinstance(output, NewFile)
    original = protected.catalog.source if stored else protected.data
    if isinstance(output, NewFile) and isinstance(original, FileSource):
        output.allocate_like(original)
    for result in walk:
        stripe = result.stripe
        # In a file, data without a header can wait for a later digest: nothing is seen before the commit.
        if not salvage and (walk.tally.unproved or not (result.proved or to_file)):
            refuse_stranger(walk)
            return report_of(walk, Status.UNRECOVERABLE, finished=False)
        _skip_to(stripe.start if stored else stripe.offset, reached, output, protected)
        if stored:
            write_stored(result, output, True, work)
        else:
            write_data(result, output, True, work if to_file else None)
        reached = stripe.stored_end if stored else stripe.end
    refuse_stranger(walk)
    if not (walk.proved or salvage):
        return report_of(walk, Status.UNRECOVERABLE)
    end = reached if stored or walk.size is None else walk.size
    _skip_to(end, reached, output, protected)
    output.extend(end)
    mtime = protected.catalog.first.subject.mtime_ns
    output.commit(
        output_access(protected, stored), mtime if protected.form == "sidecar" and mtime != NO_MTIME else None
    )
    status = Status.INTACT if walk.intact else Status.REPAIRED if walk.proved else Status.UNRECOVERABLE
    return replace(report_of(walk, status), output=output.name)


def _skip_to(offset: int, reached: int, output: Output, protected: Protected) -> None:
    """A hole in a file costs nothing, but a pipe would have to be sent every zero."""
    skipped = offset - reached - _MOST_ZEROS
    if skipped > 0 and not isinstance(output, NewFile) and protected.catalog.source.extent(skipped) < skipped:
        raise UnrecoverableError(f"{printable(protected.name)}: too much is lost to salvage it into a pipe")


def output_access(protected: Protected, stored: bool = False) -> Access | None:
    origin = protected.data or protected.catalog.source
    access = private_access(origin)
    if access and (stored or protected.data) and isinstance(origin, FileSource) and not origin.is_device:
        access = access._replace(mode=origin.stat.st_mode & 0o777)
    return access
