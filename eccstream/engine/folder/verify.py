"""Verifying a folder. Nothing is written."""

from __future__ import annotations

from eccstream.engine.file.opening import Protected
from eccstream.engine.folder.findings import find_out
from eccstream.engine.folder.opening import Folder
from eccstream.engine.folder.report import folder_report, statuses_of
from eccstream.engine.reports import Report
from eccstream.engine.work import Work


def verify_folder(protected: Protected, work: Work) -> Report:
    findings = find_out(Folder(protected, work), work)
    return folder_report(findings, list(statuses_of(findings)))
