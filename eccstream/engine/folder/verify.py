"""Verifying a folder. Nothing is written."""

from __future__ import annotations

import contextlib
import os

from eccstream.engine.file.opening import Protected
from eccstream.engine.folder.findings import Findings, find_out
from eccstream.engine.folder.opening import Folder
from eccstream.engine.folder.report import folder_report, statuses_of
from eccstream.engine.reports import FileState, Report
from eccstream.engine.work import Work
from eccstream.storage.listing import full_path
from eccstream.storage.notices import notice


def _warn_of_edits(findings: Findings) -> None:
    """One that was made after the folder was listed passes for damage. That is no reason to hide the rest."""
    disk = findings.folder.disk
    for one in findings.verdicts:
        if one.state == FileState.DAMAGED and (found := disk.file(path := one.at or one.path)):
            with contextlib.suppress(OSError):
                now = os.lstat(place := full_path(disk.root, path))
                if (now.st_size, now.st_mtime_ns) != (found.size, found.mtime_ns):
                    notice(place, "changed while it was being read, so it may not be damaged; verify again")


def verify_folder(protected: Protected, work: Work) -> Report:
    findings = find_out(Folder(protected, work), work)
    _warn_of_edits(findings)
    return folder_report(findings, list(statuses_of(findings)))
