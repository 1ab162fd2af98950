"""Writing a folder, or a part of it, as it was protected, somewhere else: `repair -o`."""

from __future__ import annotations

import contextlib
import os
from collections.abc import Iterator, Mapping
from dataclasses import replace

from eccstream.engine.file.opening import Protected
from eccstream.engine.folder.access import copy_access
from eccstream.engine.folder.entry_writer import EntryWriter
from eccstream.engine.folder.file_writer import Job
from eccstream.engine.folder.findings import Findings, find_out, is_below
from eccstream.engine.folder.opening import Folder
from eccstream.engine.folder.report import folder_report, listing_notices, with_errors
from eccstream.engine.folder.verdicts import Finding
from eccstream.engine.pieces.output import write_file
from eccstream.engine.reports import FileState, Report, Status, worst_status
from eccstream.engine.work import Work
from eccstream.errors import StorageError, UsageError
from eccstream.format.manifest import Entry, Kind
from eccstream.storage import system
from eccstream.storage.atomic import discard_folder, exists_error
from eccstream.storage.listing import full_path
from eccstream.storage.names import trimmed
from eccstream.storage.notices import collecting
from eccstream.storage.opening import Target, is_path, name_of
from eccstream.storage.output import Output, open_output
from eccstream.storage.owners import hand_over
from eccstream.storage.places import is_about_a_name
from eccstream.storage.source import Source
from eccstream.storage.undo.change import Change
from eccstream.storage.working import working_path
from eccstream.text import printable


def _is_wanted(one: Finding) -> bool:
    return one.entry is not None and one.state != FileState.RENAMED and one.entry.path == one.path


def _report(findings: Findings, done: Mapping[bytes, Status], output: str) -> Report:
    """`done` has all that was asked for. A file that has only been moved into the part is not among that."""
    statuses = [(one, done[one.path]) for one in findings.verdicts if one.entry and one.path in done]
    report = folder_report(findings, statuses)
    notices = tuple(listing_notices(findings.folder.disk.listing))
    return replace(
        report, status=worst_status(status for _, status in statuses), output=output, notices=notices
    )


def _refuse_misplaced(root: str, output: str, force: bool) -> None:
    inside, outside = os.path.realpath(root), os.path.realpath(output)
    if any(
        os.path.join(a, "").startswith(os.path.join(b, "")) for a, b in ((inside, outside), (outside, inside))
    ):
        raise UsageError(f"{printable(output)}: the output must lie outside {printable(root)}")
    if os.path.lexists(output) and not os.path.isdir(output):
        raise StorageError(f"{printable(output)}: is not a folder")
    if os.path.isdir(output) and os.listdir(output) and not force:
        raise exists_error(output)


@contextlib.contextmanager
def _new_folder(output: str, original: str) -> Iterator[str]:
    """Where to write. A new folder appears whole or not at all, as private as `original`."""
    if os.path.lexists(output):
        yield output
        return
    root = working_path(output, "tmp")
    try:
        with system.naming(output, "create"):
            discard_folder(root)
            like = os.stat(original) if os.path.isdir(original) else None
            os.mkdir(root, like.st_mode & 0o777 | 0o700 if like else 0o777)
            hand_over(root, *((like.st_uid, like.st_gid) if like else ()))
            yield root
            os.rename(root, output)
            system.sync_folder(os.path.dirname(output) or ".")
    finally:
        discard_folder(root)


def _extract_one(findings: Findings, entry: Entry, output: Output, work: Work) -> None:
    write_file(findings.stream, entry, output, work)
    disk = findings.folder.disk
    output.commit(
        copy_access(disk.root, entry.path, disk.file(entry.path), entry.mode & 0o777), entry.mtime_ns
    )


def extract_folder(protected: Protected, output: Target, work: Work, salvage: bool, force: bool) -> Report:
    """A file beyond repair is left out, except with `salvage`."""
    folder, top = Folder(protected, work), protected.member or b""
    entries = [one for one in folder.manifest.entries if is_below(one.path, top)]
    if top and not (entries or folder.disk.file(top)):
        name = printable(full_path(folder.root, top))
        raise StorageError(
            f"{name}: nothing is protected under that name; if it was renamed, give the old one"
        )
    if top and (not entries or (entries[0].path, entries[0].kind) == (top, Kind.FILE)):
        with folder.disk.reading(top) if folder.disk.file(top) else Source("") as own:
            sink = open_output(output, force, own, *protected.sources, mending=True)
        with sink:
            findings = find_out(folder, work, _is_wanted if entries else lambda one: one.at == top)
            entry = entries[0] if entries else next(one.entry for one in findings.verdicts if one.entry)
            lost = entry.path in findings.hopeless
            done = dict.fromkeys((top, entry.path), Status.UNRECOVERABLE if lost else Status.REPAIRED)
            if lost and not salvage:
                return replace(_report(findings, done, ""), output=None)
            _extract_one(findings, entry, sink, work.quiet())
        return _report(findings, done, sink.name)
    if not is_path(output):
        raise UsageError("the output for a folder must be a path")
    name = trimmed(name_of(output))
    _refuse_misplaced(protected.name, name, force)
    findings, fresh = find_out(folder, work, _is_wanted), not os.path.lexists(name)
    jobs = {
        one.path: Job(one, one.path[len(top) :].lstrip(b"/"))
        for one in entries
        if salvage or one.path not in findings.hopeless
    }
    for names in folder.sidecar.pieces.linked:
        first, *others = [one.path for one in names if one.path in jobs] or [b""]
        jobs.update((path, jobs[path]._replace(like=jobs[first].path)) for path in others)
    with collecting() as notices, _new_folder(name, full_path(protected.name, top)) as root:
        writer = EntryWriter(findings, root, Change(None, "repair"), work.quiet(), replacing=True)
        writer.write([job for job in jobs.values() if job.path])
        if fresh and (failure := next((one for one in writer.errors if not is_about_a_name(one)), None)):
            raise StorageError(str(failure).replace(printable(root), printable(name))) from failure
    done = {one.path: Status.UNRECOVERABLE for one in entries}
    done.update((path, writer.done.get(job.path, Status.REPAIRED)) for path, job in jobs.items())
    notices.rename(root, name)
    errors = [StorageError(str(one).replace(printable(root), printable(name))) for one in writer.errors]
    report = with_errors(_report(findings, done, name), errors)
    return replace(report, notices=(*report.notices, *notices))
