"""Bringing the sidecar of one file up to date."""

from __future__ import annotations

import os
from dataclasses import replace

from eccstream.engine.file.opening import Protected
from eccstream.engine.file.protect import protect_file
from eccstream.engine.file.verify import verify_file
from eccstream.engine.reports import Report, Status
from eccstream.engine.stripe.scheme import Scheme
from eccstream.engine.work import Work
from eccstream.errors import StorageError, UsageError
from eccstream.storage.atomic import NewFile
from eccstream.storage.source import FileSource
from eccstream.text import printable

DECAY = "not updated: damage under an unchanged mtime is decay, and parity is never computed from that"


def update_file(protected: Protected, work: Work, force: bool) -> Report:
    data, stored, first = protected.data, protected.catalog.source, protected.catalog.first
    if protected.form == "container":
        raise UsageError(f"{printable(protected.name)}: a container cannot be updated; encode it again")
    if data is None:
        raise StorageError(f"{printable(protected.name)}: is missing; repair may bring it back")
    if not (isinstance(data, FileSource) and isinstance(stored, FileSource)):
        raise UsageError(f"{printable(protected.name)}: only a path with a sidecar on disk can be updated")
    walk, report = verify_file(protected, work)
    # A device has no mtime to tell an edit by, so there only -f can say that it was one.
    if not (report.status == Status.CHANGED or walk.data_intact or (force and data.is_device)):
        return replace(report, notices=(*report.notices, DECAY))
    if report.status == Status.INTACT and data.stat.st_mtime_ns == first.subject.mtime_ns:
        return report
    inputs, scheme = protected.inputs(), Scheme(first.layout.code, first.span, first.redundancy)
    stripes = list(inputs.stripes())
    complete = len(stripes) == stripes[-1].index + 1 and stripes[-1].last
    old = (0, *(stripe.end for stripe in stripes))
    bounds = scheme.regrown(old, data.size()) if complete else scheme.bounds(data.size())
    with NewFile(os.path.realpath(stored.name), force=True, name=stored.name) as new:
        return protect_file(data, new, scheme, work.quiet(), bounds, inputs.stored)
