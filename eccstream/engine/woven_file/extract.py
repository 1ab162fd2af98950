"""Writing the original of a file in format 2 somewhere else: `repair -o`."""

from __future__ import annotations

from dataclasses import replace

from eccstream.engine.file.extract import output_access
from eccstream.engine.file.opening import Protected
from eccstream.engine.pieces.output import write_file
from eccstream.engine.reports import Report, Status
from eccstream.engine.work import Work
from eccstream.engine.woven_file.verify import WovenFile
from eccstream.format.header import NO_MTIME
from eccstream.storage.atomic import NewFile
from eccstream.storage.output import Output
from eccstream.storage.source import FileSource


def extract_woven(protected: Protected, output: Output, work: Work, salvage: bool) -> Report:
    """Without `salvage`, nothing is written unless all of it can be proved."""
    file = WovenFile(protected, work)
    file.recover()
    if file.proved or not salvage:
        file.refuse_stranger()
    report = file.report(Status.REPAIRED if file.status() == Status.REPAIRABLE else file.status())
    if not (file.proved or salvage):
        return report
    if isinstance(output, NewFile) and isinstance(file.data, FileSource):
        output.allocate_like(file.data)
    write_file(file.stream, file.entry, output, work.quiet())
    output.commit(output_access(protected), None if file.entry.mtime_ns == NO_MTIME else file.entry.mtime_ns)
    return replace(report, output=output.name)
