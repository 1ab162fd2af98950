"""Verifying a folder. Nothing is written."""

from __future__ import annotations

from eccstream.engine.file.opening import Protected
from eccstream.engine.folder.findings import Findings
from eccstream.engine.folder.opening import Folder
from eccstream.engine.folder.report import folder_report
from eccstream.engine.reports import Report
from eccstream.engine.work import Work


def verify_folder(protected: Protected, work: Work) -> Report:
    findings = Findings(Folder(protected, work))
    findings.read_all(work)
    return folder_report(findings)
