"""The findings in a folder, as a report."""

from __future__ import annotations

import os
from collections.abc import Iterator, Mapping
from dataclasses import replace

from eccstream.engine.folder.findings import Findings
from eccstream.engine.folder.match import kind_of
from eccstream.engine.reports import FileReport, FileState, Report, Status, worst_status
from eccstream.errors import StorageError
from eccstream.format.layout import CELL
from eccstream.format.manifest import Kind
from eccstream.storage.listing import Listing
from eccstream.text import printable


def special_notices(listing: Listing) -> list[str]:
    return [
        f"skipped {printable(os.fsdecode(path))}: not a file, folder or link"
        for path in sorted(listing.special)
    ]


def _shown(path: bytes, kind: Kind) -> str:
    return os.fsdecode(path) + "/" * (kind == Kind.FOLDER)


def _file_reports(findings: Findings, done: Mapping[bytes, Status]) -> Iterator[FileReport]:
    folder = findings.folder
    for entry, state, status in findings.entries():
        target = folder.match.renamed.get(entry.path)
        renamed_to = _shown(target, entry.kind) if target else None
        yield FileReport(_shown(entry.path, entry.kind), state, done.get(entry.path, status), renamed_to)
    for path in sorted(folder.match.new):
        yield FileReport(
            _shown(path, kind_of(folder.match.listing.found[path])), FileState.NEW, Status.CHANGED
        )


def folder_report(
    findings: Findings, done: Mapping[bytes, Status] | None = None, sidecar_repaired: bool = False
) -> Report:
    """`done` and `sidecar_repaired` say what a repair has made of the findings."""
    folder = findings.folder
    files = tuple(_file_reports(findings, done or {}))
    statuses, notices = {file.status for file in files}, special_notices(folder.match.listing)
    if folder.match.renamed:
        statuses.add(Status.CHANGED)
    if sidecar_repaired:
        statuses.add(Status.REPAIRED)
    elif findings.parity_lost:
        notices.append("the sidecar is damaged too, and cannot be mended from the files as they are now")
    elif findings.sidecar_damaged:
        statuses.add(Status.REPAIRABLE)
    code = next((stripe.layout.code for stripe in folder.stripes.values()), None)
    regular = sum(entry.kind == Kind.FILE for entry in folder.manifest.entries)
    report = Report(
        folder.protected.name, worst_status(statuses), "tree", folder.protected.catalog.source.name
    )
    return replace(
        findings.tally.into(report),
        codec=folder.manifest.spec,
        size=folder.manifest.bounds[-1],
        stored_size=folder.stored_size,
        damaged_parity_bytes=max(
            findings.tally.parity_bytes + folder.sidecar.spoiled, CELL * findings.sidecar_damaged
        ),
        parity_symbols=code.checks if code else 0,
        intact_files=regular - sum(entry.kind == Kind.FILE for entry, _, _ in findings.entries()),
        files=files,
        notices=tuple(notices),
    )


def with_errors(report: Report, errors: list[StorageError]) -> Report:
    """One file that cannot be written does not hide what happened to the others."""
    notices = (*report.notices, *map(str, errors))
    return (
        replace(report, status=worst_status([report.status, Status.ERROR]), notices=notices)
        if errors
        else report
    )
