"""Writing a folder, as it was protected, somewhere else: `repair -o`."""

from __future__ import annotations

import os
import shutil
from dataclasses import replace

from eccstream.engine.file.opening import Protected
from eccstream.engine.folder.entry_writer import EntryWriter
from eccstream.engine.folder.findings import Findings
from eccstream.engine.folder.opening import Folder, Revert
from eccstream.engine.folder.report import folder_report, with_errors
from eccstream.engine.reports import FileState, Report, worst_status
from eccstream.engine.work import Work
from eccstream.errors import StorageError, UsageError
from eccstream.storage import system
from eccstream.storage.atomic import exists_error, working_path
from eccstream.text import printable


def extract_folder(protected: Protected, output: str, work: Work, salvage: bool, force: bool) -> Report:
    """Write the folder as it was protected. A file beyond repair is left out, except with `salvage`."""
    output = output.rstrip(os.sep) or os.sep
    inside, outside = os.path.realpath(protected.name), os.path.realpath(output)
    if os.path.commonpath([inside, outside]) in (inside, outside):
        raise UsageError(f"{printable(output)}: the output must lie outside {printable(protected.name)}")
    exists = os.path.lexists(output)
    if exists and not (os.path.isdir(output) and (force or not os.listdir(output))):
        raise (
            exists_error(output)
            if os.path.isdir(output)
            else StorageError(f"{printable(output)}: is not a folder")
        )
    findings = Findings(Folder(protected, work, Revert.EVERYTHING))
    findings.read_all(work)
    root = output if exists else working_path(output, "tmp")
    try:
        with system.naming(output, "create"):
            if not exists:
                shutil.rmtree(root, ignore_errors=True)
                os.mkdir(root)
            writer = EntryWriter(findings, root, False, work.quiet())
            writer.write(
                [
                    one
                    for one in findings.folder.manifest.entries
                    if salvage or one.path not in findings.hopeless
                ]
            )
            if not exists:
                if writer.errors:
                    raise writer.errors[0]
                os.rename(root, output)
                system.sync_folder(os.path.dirname(output) or ".")
    finally:
        if not exists:
            shutil.rmtree(root, ignore_errors=True)
    report = folder_report(findings, writer.done)
    files = tuple(file for file in report.files if file.state != FileState.NEW)
    report = replace(report, status=worst_status(file.status for file in files), files=files, output=output)
    return with_errors(report, writer.errors)
