"""Repairing a folder and its sidecar where they lie."""

from __future__ import annotations

import os

from eccstream.engine.encode.reader import StripeData
from eccstream.engine.file.opening import Protected
from eccstream.engine.file.repair import replacing
from eccstream.engine.folder.entry_writer import EntryWriter
from eccstream.engine.folder.findings import Findings
from eccstream.engine.folder.opening import Folder, Revert
from eccstream.engine.folder.report import folder_report, with_errors
from eccstream.engine.folder.sidecar_writer import FolderSidecarWriter
from eccstream.engine.reports import Report, Status
from eccstream.engine.stripe.view import View
from eccstream.engine.work import Work
from eccstream.errors import StorageError
from eccstream.format.manifest import folder_of
from eccstream.storage import system
from eccstream.storage.inplace import settle
from eccstream.storage.listing import full_path
from eccstream.storage.source import FileSource


class _UnprovedError(Exception):
    """A stripe's parity is damaged, and so is the data to compute it from."""


def repair_folder(protected: Protected, work: Work, force: bool) -> Report:
    root, revert = protected.name, Revert.EDITED_FILES if force else Revert.NOTHING
    findings = Findings(Folder(protected, work, revert))
    if folders := set(map(folder_of, findings.folder.match.listing.journals)):
        for path in findings.folder.match.listing.found:
            if folder_of(path) in folders and not findings.folder.match.listing.found[path].target:
                settle(full_path(root, path))
        findings = Findings(Folder(protected, work, revert))
    findings.read_all(work)
    wanted = [entry for entry, _, status in findings.entries() if status == Status.REPAIRABLE]
    if wanted and not os.path.isdir(root):
        with system.naming(root, "create"):
            os.mkdir(root)
    writer, mended = EntryWriter(findings, root, True, work.quiet()), False
    writer.write(wanted)
    if findings.sidecar_damaged and isinstance(protected.catalog.source, FileSource):
        try:
            _repair_sidecar(
                Findings(Folder(protected, work)) if wanted else findings, findings.unsound, work.quiet()
            )
            mended = True
        except _UnprovedError:
            pass
        except StorageError as error:
            writer.errors.append(error)
    return with_errors(folder_report(findings, writer.done, mended), writer.errors)


def _repair_sidecar(findings: Findings, unsound: set[int], work: Work) -> None:
    """Write it again, copying the stripes that are sound and encoding the others from proved data."""
    scheme, old = findings.folder.scheme(), findings.folder.sidecar.inputs().stored
    with replacing(findings.folder.protected.catalog.source) as new:
        draft = FolderSidecarWriter(new, scheme, findings.folder.manifest, work)
        for index in range(len(findings.folder.pieces)):
            stripe = findings.folder.stripes.get(index)
            if stripe and index not in unsound and draft.stripes.adopt(old, stripe):
                continue
            outcome = findings.folder.recover(index, work).outcome
            if not outcome.proved:
                raise _UnprovedError
            reading, length = outcome.reading, outcome.stripe.layout.length
            view = (
                reading.view
                if stripe
                else View(scheme.layout(length, holds_data=False), reading.view.extents)
            )
            draft.stripes.encode(
                StripeData(
                    view,
                    outcome.stripe.offset,
                    reading.scan.crcs,
                    reading.hasher.digest(),
                    gaps=reading.scan.gaps,
                )
            )
        draft.finish(findings.folder.manifest)
