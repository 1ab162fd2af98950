"""Bringing the sidecar of one file up to date."""

from __future__ import annotations

import os
from collections.abc import Sequence
from dataclasses import replace

from eccstream.engine.file.opening import Protected
from eccstream.engine.file.options import Repack, UpdateOptions
from eccstream.engine.file.protect import draft_sidecar
from eccstream.engine.file.subject import mtime_of
from eccstream.engine.file.verify import verify_file
from eccstream.engine.locate.inputs import StoredFile
from eccstream.engine.recover.codec_check import refuse_changed_codec
from eccstream.engine.reports import Report, Status
from eccstream.engine.stripe.erased import longest_burst
from eccstream.engine.stripe.scheme import LONGEST_SPAN, Scheme
from eccstream.engine.work import Work
from eccstream.errors import StorageError, UsageError
from eccstream.storage.atomic import replacement_for
from eccstream.storage.owners import Access
from eccstream.storage.readers import may_read
from eccstream.storage.source import FileSource, changed_error
from eccstream.storage.undo.change import Change
from eccstream.text import printable, size_text

DECAY = "not updated: damage under an unchanged mtime is decay, and parity is never computed from that"
_WORTH_A_REPACK = 64 << 10
"""Losses below this differ mostly by the rounding to cells."""


def _is_accepted(data: FileSource, accept: Sequence[str]) -> bool:
    for name in accept:
        if not (os.path.exists(name) and os.path.samestat(os.stat(name), data.stat)):
            raise UsageError(f"--accept {printable(name)}: is not {printable(data.name)}")
    return bool(accept)


def sidecar_access_for(data: FileSource, stored: FileSource) -> Access:
    """The sidecar follows its data, but stays its owner's for as long as they may read that."""
    access, owner = Access.of(data.stat, data.name).for_parity(), stored.stat.st_uid
    return access._replace(owner=owner) if owner and may_read(owner, access) else access


def open_for_update(protected: Protected, options: UpdateOptions) -> tuple[FileSource, FileSource, bool]:
    """The file, its sidecar, and whether the file is to be taken as it is."""
    data, stored = protected.data, protected.catalog.source
    if protected.form == "container":
        raise UsageError(f"{printable(protected.name)}: a container cannot be updated; encode it again")
    if data is None:
        raise StorageError(f"{printable(protected.name)}: is missing; repair may bring it back")
    if not (isinstance(data, FileSource) and isinstance(stored, FileSource)):
        raise UsageError(f"{printable(protected.name)}: only a path with a sidecar on disk can be updated")
    # A device has no mtime to tell an edit by, so there -f says that it was one.
    return data, stored, _is_accepted(data, options.accept) or (options.force and data.is_device)


def refused(report: Report) -> Report:
    return report if report.doubt else replace(report, notices=(*report.notices, DECAY))


def with_repack_hint(report: Report, old: Scheme) -> Report:
    """An update adds spans, each with parity of its own. Say so when one span would do far better."""
    from eccstream.engine.weave.plan import fresh_loss

    scheme = Repack().scheme(old)
    if report.longest_burst is None or not report.size or scheme.reach <= LONGEST_SPAN:
        return report
    if (loss := fresh_loss(scheme, report.size)) < max(2 * report.longest_burst, _WORTH_A_REPACK):
        return report
    hint = f"update --repack would survive a loss of about {size_text(loss)}, and reads all the data"
    return replace(report, notices=(*report.notices, hint))


def replace_sidecar(
    protected: Protected,
    scheme: Scheme,
    proved: str | None,
    work: Work,
    bounds: Sequence[int] | None = None,
    old: StoredFile | None = None,
) -> Report:
    """`proved` is the digest that the file has just been found to have, unless it has been edited."""
    data, stored = protected.data, protected.catalog.source
    assert isinstance(data, FileSource) and isinstance(stored, FileSource)
    with Change(protected.record, "update") as change, replacement_for(stored) as new:
        report = draft_sidecar(data, new, scheme, work, bounds, old)
        if proved not in (None, report.digest):
            raise changed_error(data.name)
        change.replace(new, stored, mtime_ns=None, access=sidecar_access_for(data, stored))
    return replace(report, notices=(*report.notices, *change.notices))


def update_file(protected: Protected, work: Work, options: UpdateOptions) -> Report:
    data, _, accepted = open_for_update(protected, options)
    first = protected.catalog.first
    scheme = Scheme.of_code(first.layout.code, first.span, first.redundancy)
    afresh = options.repack.scheme(scheme) if options.repack else None
    walk, report, _ = verify_file(protected, work)
    if not (report.status == Status.CHANGED or walk.data_intact or accepted):
        return refused(report)
    proved = report.digest if walk.data_intact and report.status != Status.CHANGED else None
    if afresh:
        return replace_sidecar(protected, afresh, proved, work.quiet())
    inputs = protected.inputs()
    stripes = list(inputs.stripes())
    if report.status == Status.INTACT and mtime_of(data) == first.subject.mtime_ns:
        return replace(report, longest_burst=min(longest_burst(stripe.layout) for stripe in stripes))
    refuse_changed_codec(inputs)
    complete = len(stripes) == stripes[-1].index + 1 and stripes[-1].last
    old = (0, *(stripe.end for stripe in stripes))
    bounds = scheme.regrown(old, data.size()) if complete else scheme.bounds(data.size())
    report = replace_sidecar(protected, scheme, proved, work.quiet(), bounds, inputs.stored)
    return with_repack_hint(report, scheme)
