"""Taking a folder's edits, renames and new files into its sidecar."""

from __future__ import annotations

import contextlib
import os
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace

from eccstream.engine.file.opening import Protected
from eccstream.engine.file.options import UpdateOptions
from eccstream.engine.file.protect import manifest_written
from eccstream.engine.file.update import with_repack_hint
from eccstream.engine.folder.findings import Findings, is_below
from eccstream.engine.folder.intake import Intake, RefusalError, accepted_paths
from eccstream.engine.folder.opening import Folder
from eccstream.engine.folder.report import folder_report, listing_notices, statuses_of
from eccstream.engine.folder.sidecar_update import SidecarUpdate
from eccstream.engine.reports import NOT_UPDATED, Doubt, Report, Status, worst_status
from eccstream.engine.stripe.scheme import Scheme
from eccstream.engine.weave.digests import DecayError
from eccstream.engine.work import Work
from eccstream.errors import StorageError, UsageError
from eccstream.format.manifest import Entry, Kind
from eccstream.storage.listing import Found, full_path, lies_in_excluded
from eccstream.storage.source import FileSource, changed_error
from eccstream.storage.undo.change import Change
from eccstream.text import counted, printable

_KEPT = "what is missing or in doubt has not been taken in: the sidecar still has it as it was"


def _worth_reading(folder: Folder, stored: FileSource, accept: Sequence[bytes]) -> list[Entry]:
    """The files that a listing gives reason to look at. The rest is what `verify` is for."""
    disk, files = folder.disk, [entry for entry in folder.manifest.entries if entry.kind == Kind.FILE]
    recorded = {entry.path for entry in files}
    alike = Counter((entry.size, entry.mtime_ns) for entry in folder.sidecar.pieces.files)

    def may_have_changed(entry: Entry, found: Found) -> bool:
        # Only the ctime shows that two files of one size and mtime have swapped names.
        swapped = alike[entry.size, entry.mtime_ns] > 1 and found.ctime_ns >= stored.stat.st_mtime_ns
        named = any(is_below(entry.path, path) for path in accept)
        return swapped or named or found.mtime_ns != entry.mtime_ns

    present = [(entry, found) for entry in files if (found := disk.file(entry.path))]
    changed = {entry.path for entry, found in present if may_have_changed(entry, found)}

    def is_linked_to_a_change(path: bytes) -> bool:
        """In format 2, a new name just shares the old one's place, and takes in no bytes."""
        return any(
            name in changed or not (name in recorded or folder.manifest.woven) for name in disk.names(path)
        )

    return [
        one
        for one, found in present
        if one.path in changed or (found.links > 1 and is_linked_to_a_change(one.path))
    ]


def update_folder(protected: Protected, work: Work, options: UpdateOptions) -> Report:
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
        {*folder.disk.listing.found, *(entry.path for entry in folder.manifest.entries)}
        if options.accept
        else set()
    )
    accepted, findings = accepted_paths(root, options.accept, known.__contains__), Findings(folder, work)
    afresh = options.repack.scheme(folder.sidecar.scheme()) if options.repack else None
    try:
        if not afresh:
            findings.compare_files(_worth_reading(folder, stored, accepted))
            with contextlib.suppress(DecayError):
                return _take_in(findings, options, accepted, None, work)
        findings.compare_all()
        return _take_in(findings, options, accepted, afresh, work)
    except DecayError:
        raise changed_error(root) from None
    except RefusalError as refusal:
        return _refused(findings, str(refusal))


def _refused(findings: Findings, reason: str) -> Report:
    """All is read, so that the advice is complete."""
    if not findings.read_all and not any(one.doubt == Doubt.MOST_CHANGED for one in findings.verdicts):
        findings.compare_the_rest()
    findings.recover()
    statuses = list(statuses_of(findings))
    report = folder_report(findings, statuses)
    copied = report.status == Status.DOUBTFUL and all(
        one.doubt in (None, Doubt.COPIED) for one, _ in statuses
    )
    return replace(
        report, status=Status.CHANGED if copied else report.status, notices=(*report.notices, reason)
    )


def _take_in(
    findings: Findings, options: UpdateOptions, accepted: Sequence[bytes], afresh: Scheme | None, work: Work
) -> Report:
    folder = findings.folder
    findings.judge()
    left = {one.path for one in Intake(findings, options, accepted).left}
    findings.recover(lambda one: one.path in left or one.doubt == Doubt.LOOKALIKE)
    intake = Intake(findings, options, accepted)
    intake.refuse_if_unsafe()
    if afresh and intake.left:
        raise RefusalError("not repacked: files are missing or in doubt")
    statuses = [
        (one, Status.PROTECTED if intake.is_taken(one) else status)
        for one, status in statuses_of(findings)
        if not intake.is_excluded(one)
    ]
    found = folder_report(findings, statuses)
    with Change(folder.protected.record, "update") as change:
        change.lookalikes = set(findings.lookalikes(intake.held.values()).values())
        result = SidecarUpdate(findings, intake, change, work).carry_out(afresh)
    if result:
        report = manifest_written(
            folder.root, "tree", found.sidecar or "", afresh or folder.sidecar.scheme(), result
        )
        report = replace(report, files=found.files, intact_files=found.intact_files)
    else:
        burst, too_large = folder.sidecar.survival()
        report = replace(found, status=Status.INTACT, longest_burst=burst, too_large=too_large)
    dropped = sum(
        entry.kind == Kind.FILE and lies_in_excluded(entry.path, False, options.exclude)
        for entry in folder.manifest.entries
    )
    notices = (
        *listing_notices(intake.listing),
        *[f"{counted(dropped, 'file')} excluded, and no longer protected"] * bool(dropped),
        *change.notices,
        *(
            f"{NOT_UPDATED}{printable(full_path(folder.root, path))} is tied to another file that is in doubt"
            for path in intake.put_off
        ),
        *[_KEPT] * bool(intake.left),
    )
    status = worst_status(status for _, status in statuses) if intake.left else report.status
    report = replace(report, status=status, notices=notices)
    return with_repack_hint(report, folder.sidecar.scheme()) if result and not afresh else report
