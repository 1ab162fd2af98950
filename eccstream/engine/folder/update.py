"""Taking a folder's edits, renames and new files into its sidecar."""

from __future__ import annotations

import contextlib
import os
import threading
from bisect import bisect_right
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace

from eccstream.engine.file.opening import Protected
from eccstream.engine.folder.access import sidecar_access
from eccstream.engine.folder.findings import Findings, is_below
from eccstream.engine.folder.intake import Intake, RefusalError, UpdateOptions, accepted_paths
from eccstream.engine.folder.opening import Folder
from eccstream.engine.folder.placement import Plan
from eccstream.engine.folder.protect import (
    DecayError,
    OldSidecar,
    folder_written,
    write_folder_sidecar,
)
from eccstream.engine.folder.report import folder_report, listing_notices, statuses_of
from eccstream.engine.folder.stream import PiecesResult
from eccstream.engine.recover.codec_check import refuse_changed_codec
from eccstream.engine.reports import Doubt, Report, Status, worst_status
from eccstream.engine.work import Work
from eccstream.errors import StorageError, UsageError
from eccstream.format.manifest import Entry, Kind, stripes_of
from eccstream.storage.atomic import NewFile, replacement_for
from eccstream.storage.folder import FolderSource, Member
from eccstream.storage.listing import Found, full_path
from eccstream.storage.ranges import Range
from eccstream.storage.source import FileSource, Source, changed_error
from eccstream.storage.undo.change import Change
from eccstream.text import printable

_UNKEPT = "not updated: new parity would not protect the files that are missing or in doubt"
_KEPT = "what is missing or in doubt has not been taken in: the sidecar still has it as it was"


class _HeldContent(Source):
    """The old content of files that are held back, by stream offset. It is recovered when asked for."""

    def __init__(self, findings: Findings, work: Work) -> None:
        super().__init__(findings.folder.root)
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
                    self._recovered[index] = findings.stream.recover(index, self._work)
                seen, pieces = self._recovered[index], findings.folder.pieces[index]
            piece = pieces[bisect_right(pieces, low, key=lambda piece: piece.start) - 1]
            if piece.start in seen.wrong:
                raise RefusalError(_UNKEPT)
            for at, data in seen.read(piece, [(low, high)]):
                out[at - offset : at - offset + len(data)] = data
        return []


def _worth_reading(folder: Folder, stored: FileSource, accept: Sequence[bytes]) -> list[Entry]:
    """The files that a listing gives reason to look at. The rest is what `verify` is for."""
    disk, files = folder.disk, [entry for entry in folder.manifest.entries if entry.kind == Kind.FILE]
    recorded, alike = (
        {entry.path for entry in files},
        Counter((entry.size, entry.mtime_ns) for entry in files),
    )

    def may_have_changed(entry: Entry, found: Found) -> bool:
        # Only the ctime shows that two files of one size and mtime have swapped names.
        swapped = alike[entry.size, entry.mtime_ns] > 1 and found.ctime_ns >= stored.stat.st_mtime_ns
        named = any(is_below(entry.path, path) for path in accept)
        return swapped or named or found.mtime_ns != entry.mtime_ns

    present = [(entry, found) for entry in files if (found := disk.file(entry.path))]
    changed = {entry.path for entry, found in present if may_have_changed(entry, found)}
    return [
        entry
        for entry, found in present
        if entry.path in changed
        or (
            found.links > 1
            and any(name in changed or name not in recorded for name in disk.names(entry.path))
        )
    ]


def update_folder(
    protected: Protected, work: Work, accept: Sequence[str], prune: bool, force: bool
) -> Report:
    root, stored = protected.name, protected.catalog.source
    if not isinstance(stored, FileSource):
        raise UsageError(f"{printable(root)}: only a sidecar on disk can be updated")
    if protected.member:
        raise UsageError(
            f"{printable(full_path(root, protected.member))}: is a part of {printable(root)}, "
            "which is updated as a whole"
        )
    if not os.path.isdir(root):
        raise StorageError(f"{printable(root)}: is missing; repair may bring it back")
    folder = Folder(protected, work)
    known = (
        {*folder.disk.listing.found, *(entry.path for entry in folder.manifest.entries)} if accept else set()
    )
    options = UpdateOptions(accepted_paths(root, accept, known.__contains__), prune, force)
    findings = Findings(folder, work)
    findings.compare_files(_worth_reading(folder, stored, options.accept))
    try:
        with contextlib.suppress(DecayError):
            return _take_in(findings, options, stored, work)
        findings.compare_all()
        return _take_in(findings, options, stored, work)
    except DecayError:
        raise changed_error(root) from None
    except RefusalError as refusal:
        return _refused(findings, str(refusal))


def _refused(findings: Findings, reason: str) -> Report:
    """All is read, so that the advice is complete."""
    if not findings.read_all and not any(one.doubt == Doubt.MOST_CHANGED for one in findings.verdicts):
        findings.compare_all()
        findings.tried.clear()
        findings.judge()
    findings.recover()
    statuses = list(statuses_of(findings))
    report = folder_report(findings, statuses)
    copied = report.status == Status.DOUBTFUL and all(
        one.doubt in (None, Doubt.COPIED) for one, _ in statuses
    )
    return replace(
        report, status=Status.CHANGED if copied else report.status, notices=(*report.notices, reason)
    )


def _take_in(findings: Findings, options: UpdateOptions, stored: FileSource, work: Work) -> Report:
    folder, listing, scheme = findings.folder, findings.folder.disk.listing, findings.folder.scheme()
    findings.judge()
    left = set(Intake(findings, options).left)
    findings.recover(lambda one: one in left or one.doubt == Doubt.LOOKALIKE)
    intake = Intake(findings, options)
    intake.refuse_if_unsafe()
    plan = Plan(findings, intake, scheme)
    if not plan.protects_absent(scheme):
        raise RefusalError(_UNKEPT)
    statuses = [
        (one, Status.PROTECTED if intake.is_taken(one) else status) for one, status in statuses_of(findings)
    ]
    changes = folder_report(findings, statuses)
    if plan.outline == folder.manifest and not findings.sidecar_damaged:
        report = replace(changes, status=Status.INTACT, notices=tuple(listing_notices(listing)))
    else:
        with Change(folder.protected.record, "update") as change, replacement_for(stored) as new:
            size = _write(findings, plan, new, work)
            change.replace(new, stored, mtime_ns=None, access=sidecar_access(folder.root, listing, stored))
        report = folder_written(folder.root, stored.name, scheme, plan.outline, size, listing)
        report = replace(
            report,
            files=changes.files,
            intact_files=changes.intact_files,
            notices=(*report.notices, *change.notices),
        )
    if not intake.left:
        return report
    return replace(
        report, status=worst_status(status for _, status in statuses), notices=(*report.notices, _KEPT)
    )


def _write(findings: Findings, plan: Plan, new: NewFile, work: Work) -> int:
    folder, outline, held = findings.folder, plan.outline, _HeldContent(findings, work.quiet())
    refuse_changed_codec(findings.stream.inputs(), folder.stripes.values())
    members = (
        Member(one.offset, one.size, (held, one.offset) if one.path in plan.absent else one.path)
        for one in outline.entries
    )
    source = FolderSource(folder.root, members, outline.bounds[-1], folder.disk.listing)
    pieces = [[piece for piece in some if piece.entry.path in plan.kept] for some in folder.pieces]
    old = OldSidecar(folder.sidecar.inputs().stored, folder.stripes, pieces, plan.touched)
    return write_folder_sidecar(new, source, folder.scheme(), outline, old, work)
