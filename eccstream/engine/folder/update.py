"""Taking a folder's edits, renames and new files into its sidecar."""

from __future__ import annotations

import os
import threading
from bisect import bisect_right
from collections import Counter
from dataclasses import replace

from eccstream.engine.file.opening import Protected
from eccstream.engine.file.update import DECAY
from eccstream.engine.folder.findings import Findings
from eccstream.engine.folder.match import digest_of, folders_above
from eccstream.engine.folder.opening import Folder
from eccstream.engine.folder.placement import Plan
from eccstream.engine.folder.protect import (
    DecayError,
    OldSidecar,
    folder_written,
    sidecar_mode,
    write_folder_sidecar,
)
from eccstream.engine.folder.report import folder_report
from eccstream.engine.folder.stripe import PiecesResult
from eccstream.engine.reports import FileState, Report, Status
from eccstream.engine.work import Work
from eccstream.errors import StorageError, UsageError
from eccstream.format.manifest import Kind, stripes_of
from eccstream.storage.atomic import NewFile
from eccstream.storage.folder import FolderSource, Member
from eccstream.storage.ranges import Range
from eccstream.storage.source import FileSource, Source
from eccstream.text import printable

_RESET = (
    "not updated: files that have not changed have new mtimes too, as after a copy, so a new mtime proves "
    "no edit here; if these files were edited on purpose, use -f; if not, repair -f brings them back"
)
_UNKEPT = (
    "not updated: new parity would not protect the missing files; "
    "repair brings back those that it can, and update --prune forgets the rest"
)
_KEPT = "missing files are still protected: repair brings them back, and update --prune forgets them"


def _mtimes_prove_nothing(findings: Findings) -> bool:
    """Whether most unchanged files have a new mtime: in the folder, or in a folder above one that differs."""
    retimed, steady = Counter[bytes](), Counter[bytes]()
    for entry in findings.folder.manifest.entries:
        unchanged = entry.path not in findings.differing and findings.folder.match.origin(entry) == entry.path
        if entry.kind == Kind.FILE and unchanged:
            (retimed if entry.path in findings.folder.match.retimed else steady).update(
                (b"", *folders_above(entry.path))
            )
    around = {folder for path in findings.differing for folder in (b"", *folders_above(path))}
    return any(retimed[folder] > max(steady[folder], bool(folder)) for folder in around)


class _Absentees(Source):
    """The content of missing files, by stream offset. It comes from the old parity when asked for."""

    def __init__(self, findings: Findings, work: Work) -> None:
        super().__init__(findings.folder.protected.name)
        self._findings, self._work = findings, work
        self._recovered: dict[int, PiecesResult] = {}
        self._lock = threading.Lock()

    def _read(self, offset: int, out: memoryview) -> list[Range]:
        findings, bounds = self._findings, self._findings.folder.manifest.bounds
        for index in stripes_of(bounds, offset, len(out)):
            low, high = max(bounds[index], offset), min(bounds[index + 1], offset + len(out))
            with self._lock:
                if index not in self._recovered:  # A new stripe may overlap two old ones.
                    self._recovered = dict(list(self._recovered.items())[-1:])
                    self._recovered[index] = findings.folder.recover(index, self._work)
                result, pieces = self._recovered[index], findings.folder.pieces[index]
            start = pieces[bisect_right(pieces, low, key=lambda piece: piece.start) - 1].start
            if start in result.wrong:
                raise DecayError(_UNKEPT)
            for at, data in result.read(start, [(low, high)]):
                out[at - offset : at - offset + len(data)] = data
        return []


def update_folder(protected: Protected, work: Work, prune: bool, force: bool) -> Report:
    root, stored = protected.name, protected.catalog.source
    if not isinstance(stored, FileSource):
        raise UsageError(f"{printable(root)}: only a sidecar on disk can be updated")
    if not os.path.isdir(root):
        raise StorageError(f"{printable(root)}: is missing; repair may bring it back")
    findings = Findings(Folder(protected, work))
    match, found = findings.folder.match, findings.folder.match.listing.found
    if match.lookalikes:  # Only their parity can tell whether these are renamed files that have decayed.
        findings.read_all(work)
    decayed = any(
        path in match.renamed or (path in findings.hopeless and not force) for path in match.lookalikes
    )
    for entry in findings.folder.manifest.entries:
        if entry.kind == Kind.FILE and match.origin(entry) == entry.path:
            resized = found[entry.path].size != entry.size
            if entry.path not in match.retimed:
                decayed |= resized
            elif resized or digest_of(root, entry.path) != entry.digest:
                findings.differing.add(entry.path)
    changes = folder_report(findings)
    if not force and not decayed and _mtimes_prove_nothing(findings):
        differing = tuple(file for file in changes.files if file.state == FileState.EDITED)
        return replace(changes, status=Status.CHANGED, files=differing, notices=(_RESET,))
    try:
        if decayed:
            raise DecayError(DECAY)
        return _write(findings, changes, stored, prune, work)
    except DecayError as refusal:
        if not match.lookalikes:
            findings.read_all(work)
        report = folder_report(findings)
        status = Status.UNRECOVERABLE if report.status == Status.UNRECOVERABLE else Status.REPAIRABLE
        return replace(report, status=status, notices=(*report.notices, str(refusal)))


def _write(findings: Findings, changes: Report, stored: FileSource, prune: bool, work: Work) -> Report:
    root, listing, scheme = (
        findings.folder.protected.name,
        findings.folder.match.listing,
        findings.folder.scheme(),
    )
    plan = Plan(findings, scheme, prune)
    if not plan.protects_absent(scheme):
        raise DecayError(_UNKEPT)
    outline, absentees = plan.outline, _Absentees(findings, work.quiet())
    if outline == findings.folder.manifest and not findings.sidecar_damaged:
        report = replace(changes, status=Status.INTACT)
    else:
        members = (
            Member(one.offset, one.size, (absentees, one.offset) if one.path in plan.absent else one.path)
            for one in outline.entries
        )
        pieces = [
            [piece for piece in some if piece.entry.path in plan.kept] for some in findings.folder.pieces
        ]
        old = OldSidecar(
            findings.folder.sidecar.inputs().stored, findings.folder.stripes, pieces, plan.touched
        )
        with NewFile(os.path.realpath(stored.name), force=True, name=stored.name) as new:
            size = write_folder_sidecar(
                new, FolderSource(root, members, outline.bounds[-1], listing), scheme, outline, old, work
            )
            new.commit(stored.stat.st_mode & sidecar_mode(root, listing))
        report = folder_written(root, stored.name, scheme, outline, size, listing)
    left = findings.folder.match.missing and not prune
    files = tuple(
        file if file.state == FileState.MISSING and left else replace(file, status=Status.PROTECTED)
        for file in changes.files
    )
    report = replace(report, files=files, intact_files=changes.intact_files)
    return replace(report, status=Status.REPAIRABLE, notices=(*report.notices, _KEPT)) if left else report
