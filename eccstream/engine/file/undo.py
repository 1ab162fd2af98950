"""Taking back the last repair or update of a file, a container or a folder."""

from __future__ import annotations

import os

from eccstream.engine.file.opening import hold
from eccstream.engine.file.paths import Paths
from eccstream.engine.reports import Report, Status
from eccstream.errors import UsageError
from eccstream.storage import system
from eccstream.storage.listing import full_path
from eccstream.storage.undo.rollback import undo
from eccstream.text import printable

_MOST_NAMED = 20
"""More paths than this are only counted."""


def undo_last(paths: Paths) -> Report:
    record = paths.record()
    if not record:
        raise UsageError("only a path with a sidecar on disk, or a container, can be undone")
    with system.naming(record.stored, "open"):
        os.stat(record.stored)
    with hold(paths, writing=True, settling=False):
        verb, undone = undo(record, full_path(record.roots[0], paths.member) if paths.member else None)
    member = os.fsdecode(paths.member) if paths.member else None
    return undone_report(record.roots[0], verb, undone, member)


def undone_report(path: str, verb: str, undone: list[str], member: str | None = None) -> Report:
    notices = [
        f"the last {verb} has been taken back",
        *(f"as before: {printable(one)}" for one in undone[:_MOST_NAMED]),
    ]
    if len(undone) > _MOST_NAMED:
        notices.append(f"and {len(undone) - _MOST_NAMED:,} more")
    return Report(path, Status.UNDONE, notices=tuple(notices), member=member)
