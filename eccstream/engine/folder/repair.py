"""Repairing a folder and its sidecar where they lie."""

from __future__ import annotations

import contextlib
import itertools
import os
from collections import defaultdict
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import replace

from eccstream.engine.encode.reader import StripeData
from eccstream.engine.file.opening import Protected
from eccstream.engine.file.repair import replacing
from eccstream.engine.folder.doubts import standing
from eccstream.engine.folder.entry_writer import EntryWriter
from eccstream.engine.folder.file_writer import Job
from eccstream.engine.folder.findings import Choice, Findings, find_out, is_below, is_suspect
from eccstream.engine.folder.names import Renamer, misnamed
from eccstream.engine.folder.opening import Folder
from eccstream.engine.folder.report import folder_report, shown, statuses_of, with_errors
from eccstream.engine.folder.sidecar_writer import FolderSidecarWriter
from eccstream.engine.folder.verdicts import Finding
from eccstream.engine.recover.result import StripeResult
from eccstream.engine.reports import Doubt, FileReport, FileState, Report, Status, worst_status
from eccstream.engine.stripe.scheme import Scheme
from eccstream.engine.stripe.view import View
from eccstream.engine.work import Work
from eccstream.errors import StorageError
from eccstream.format.manifest import Entry, Kind
from eccstream.storage.listing import full_path
from eccstream.storage.places import is_about_a_name
from eccstream.storage.source import FileSource
from eccstream.storage.undo.change import Change
from eccstream.text import printable

_UNFIT = (
    "a name that cannot be had here stays protected: repair it on a system that can hold it; or give it up, "
    "with update --prune if it is missing, or update --accept PATH if it is damaged"
)


def _reverted_by_force(member: bytes | None) -> Choice:
    """Whatever has been edited or is in doubt at its own path. A file elsewhere has to be named itself."""

    def is_reverted(one: Finding) -> bool:
        if one.doubt == Doubt.LOOKALIKE:
            return one.at == member
        return one.state == FileState.MISSING or (
            one.state in (FileState.EDITED, FileState.DOUBTFUL) and one.at is not None
        )

    return is_reverted


def _jobs(findings: Findings, statuses: Sequence[tuple[Finding, Status]]) -> dict[bytes, Job]:
    """By the path of each finding that is to be repaired.

    Damage is mended under every name of a file. An edit is reverted under those that were protected.
    """
    disk, jobs = findings.folder.disk, dict[bytes, Job]()
    groups: defaultdict[object, list[tuple[Finding, Entry]]] = defaultdict(list)
    shared = {entry.path for names in findings.folder.sidecar.pieces.linked for entry in names}
    for one, status in statuses:
        if status == Status.REPAIRABLE and one.entry:
            together = is_suspect(one) or one.entry.path in shared
            file_id = disk.listing.found[one.at].file_id if one.at and together else None
            groups[file_id or one.path, one.entry.digest].append((one, one.entry))
    for group in groups.values():
        (first, entry), names = group[0], [one.at for one, _ in group if one.at]
        links = disk.names(first.at) if first.at and first.state == FileState.DAMAGED else names
        job = Job(
            entry,
            first.at or first.path,
            first.state if first.at else None,
            tuple(name for name in links if name != first.at),
        )
        jobs.update((one.path, job) for one, _ in group)
    for linked in findings.folder.sidecar.pieces.linked:
        _link_up(linked, jobs, findings)
    return jobs


def _link_up(names: Sequence[Entry], jobs: dict[bytes, Job], findings: Findings) -> None:
    """Of a file's names, those that are missing come back as links to one that is right."""
    missing = [one.path for one in names if one.path in jobs and jobs[one.path].over is None]
    if not missing:
        return
    match, disk = findings.match, findings.folder.disk
    standing = (match.moved.get(one.path) if one.path in match.questioned else one.path for one in names)
    sound = (
        path for path in standing if path and (findings.read_all or disk.digest(path) == names[0].digest)
    )
    mended = (jobs[one.path].path for one in names if one.path in jobs and jobs[one.path].over)
    like = next(itertools.chain(sound, mended, missing))
    jobs.update((path, jobs[path]._replace(like=like)) for path in missing if path != like)


def _let_go(findings: Findings, done: Mapping[bytes, Status], kept: Collection[bytes]) -> dict[bytes, bytes]:
    """The files that are no longer in doubt, each with the one that it resembles and that is back."""
    pairs = [(one, one.entry.path) for one in findings.everywhere if one.entry]
    back = {own for one, own in pairs if done.get(one.path) == Status.REPAIRED}
    doubts = {one.path: own for one, own in pairs if one.doubt == Doubt.LOOKALIKE and own in back}
    return {path: own for path, own in doubts.items() if not (path in done or path in kept)}


def _after(
    statuses: Sequence[tuple[Finding, Status]], done: Mapping[bytes, Status], let_go: Collection[bytes]
) -> list[tuple[Finding, Status]]:
    return [
        (Finding(one.path, FileState.NEW, at=one.at), Status.CHANGED)
        if one.doubt == Doubt.LOOKALIKE and one.path in let_go
        else (one, done.get(one.path, status) if status == Status.REPAIRABLE else status)
        for one, status in statuses
    ]


def _examine(protected: Protected, work: Work, force: bool) -> tuple[Findings, list[tuple[Finding, Status]]]:
    reverted = _reverted_by_force(protected.member) if force else None
    findings = find_out(
        Folder(protected, work), work, lambda one: is_suspect(one) or bool(reverted and reverted(one))
    )
    return findings, list(statuses_of(findings, reverted))


def _with_names(report: Report, findings: Findings, restored: Mapping[bytes, bytes]) -> Report:
    """What has needed nothing but its name looks intact by now."""
    listed, files, intact = {file.path for file in report.files}, list(report.files), report.intact_files
    for home, was in sorted(restored.items()):
        kind = findings.folder.manifest.entry(home).kind
        if shown(home, kind) not in listed:
            files.append(FileReport(shown(home, kind), FileState.RENAMED, Status.REPAIRED, shown(was, kind)))
            intact -= kind == Kind.FILE and is_below(home, findings.folder.protected.member or b"")
    status = worst_status([report.status, Status.REPAIRED]) if restored else report.status
    return replace(report, status=status, files=tuple(files), intact_files=intact)


def repair_folder(protected: Protected, work: Work, force: bool, restore_names: bool) -> Report:
    findings, statuses = _examine(protected, work, force)
    jobs, repaired = _jobs(findings, statuses), False
    with Change(
        protected.record, "repair", sum(job.entry.size for job in jobs.values() if not (job.over or job.like))
    ) as change:
        notes = findings.lookalikes(job.entry for job in jobs.values())
        doubts = standing(notes, findings.folder.manifest.entries)
        change.lookalikes = set(doubts.values())
        renamer = Renamer(findings, change)
        if restore_names and (places := misnamed(findings, force)):
            renamer.restore(places)
            findings, statuses = _examine(protected, work.quiet(), force)
            jobs = _jobs(findings, statuses)
        if jobs and not os.path.isdir(protected.name):
            change.make_folder(protected.name)
        writer = EntryWriter(findings, protected.name, change, work.quiet())
        writer.write(list(dict.fromkeys(jobs.values())))
        if findings.sidecar_damaged and isinstance(protected.catalog.source, FileSource):
            try:
                repaired = _repair_sidecar(findings, bool(jobs), change, work.quiet())
            except StorageError as error:
                writer.errors.append(error)
    done = {path: writer.done[job.path] for path, job in jobs.items()}
    let_go = _let_go(findings, done, doubts if change.is_recorded else ())
    report = folder_report(findings, _after(statuses, done, let_go), repaired)
    report = with_errors(_with_names(report, findings, renamer.restored), [*renamer.errors, *writer.errors])
    notices = [*_now_new(findings, let_go), *(_not_reverted(findings) if force else ())]
    if any(map(is_about_a_name, writer.errors)):
        notices.append(_UNFIT)
    return replace(report, notices=(*report.notices, *notices, *change.notices))


def _now_new(findings: Findings, let_go: Mapping[bytes, bytes]) -> Iterator[str]:
    for pair in let_go.items():
        path, back = (printable(full_path(findings.folder.root, one)) for one in pair)
        yield (
            f"warning: {path} now counts as a new file, and differs from {back}, which is back; if it "
            "is that file, moved and damaged, put the restored one in its place before you update"
        )


def _not_reverted(findings: Findings) -> Iterator[str]:
    owners = {one.at: one.path for one in findings.verdicts if one.entry and one.at and one.at != one.path}
    for one in findings.verdicts:
        if one.state in (FileState.EDITED, FileState.DOUBTFUL) and one.at is None:
            why = "something else stands in its place; move that away, and repair again"
            if one.path in owners:
                owner = printable(full_path(findings.folder.root, owners[one.path]))
                why = f"it holds what was {owner}; repair again with --restore-names"
            yield f"{printable(full_path(findings.folder.root, one.path))} is not reverted, since {why}"


class _UnprovedError(Exception):
    """A stripe's parity is damaged, and so is the data to compute it from."""


def _repair_sidecar(findings: Findings, written: bool, change: Change, work: Work) -> bool:
    """Write it again, copying the stripes that are sound and encoding the others from proved data."""
    from eccstream.engine.recover.codec_check import refuse_changed_codec
    from eccstream.engine.weave.repair import repair_woven_sidecar

    folder, unsound = findings.folder, dict(findings.damage.unsound)
    if written:  # The files are no longer where, or as, they were read.
        before, findings = findings, Findings(folder := Folder(folder.protected, work), work)
        findings.compare_files(before.match.questioned.values())
        findings.damage.unsound, findings.damage.stored_moved = dict(unsound), before.damage.stored_moved
    sidecar, stream = folder.sidecar, findings.stream
    if sidecar.manifest.woven:
        return repair_woven_sidecar(stream, change, work)
    scheme, old = sidecar.scheme(), sidecar.inputs().stored
    refuse_changed_codec(stream.inputs())
    with contextlib.suppress(_UnprovedError), replacing(folder.protected.catalog.source, change) as new:
        draft = FolderSidecarWriter(new, scheme, folder.manifest, work)
        for index in range(sidecar.manifest.weave.stripes):
            stripe = sidecar.stripes.get(index)
            if not (stripe and index not in unsound and draft.stripes.adopt(old, stripe)):
                draft.stripes.encode(_proved_data(stream.recover(index, work).result, scheme))
        draft.finish(folder.manifest)
        return True
    return False


def _proved_data(result: StripeResult, scheme: Scheme) -> StripeData:
    if not result.proved:
        raise _UnprovedError
    reading, view = result.reading, result.reading.view
    if not result.checksums:  # Not even its layout is left.
        view = View(scheme.layout(view.layout.length, holds_data=False), view.extents)
    return StripeData(view, result.stripe.offset, reading.scan.crcs, reading.hasher.digest())
