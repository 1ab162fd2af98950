"""Bringing the sidecar of a file in format 2 up to date."""

from __future__ import annotations

from dataclasses import replace

from eccstream.engine.file.entry import entry_for
from eccstream.engine.file.opening import Protected
from eccstream.engine.file.options import UpdateOptions
from eccstream.engine.file.protect import manifest_written
from eccstream.engine.file.update import (
    open_for_update,
    refused,
    replace_sidecar,
    sidecar_access_for,
    with_repack_hint,
)
from eccstream.engine.recover.codec_check import refuse_changed_codec
from eccstream.engine.reports import Report, Status
from eccstream.engine.weave.digests import DecayError
from eccstream.engine.weave.plan import fresh_plan, is_wasteful, replan
from eccstream.engine.weave.update import update_woven
from eccstream.engine.work import Work
from eccstream.engine.woven_file.verify import WovenFile, verify_woven
from eccstream.storage.padded import Padded
from eccstream.storage.source import changed_error
from eccstream.storage.undo.change import Change


def update_woven_file(protected: Protected, work: Work, options: UpdateOptions) -> Report:
    data, stored, accepted = open_for_update(protected, options)
    file = WovenFile(protected, work)
    old, scheme, intact = file.sidecar, file.sidecar.scheme(), file.data_intact
    if not (intact or accepted) and (report := verify_woven(file)).status != Status.CHANGED:
        return refused(report)
    if options.repack:
        return replace_sidecar(
            protected,
            options.repack.scheme(scheme),
            file.entry.digest.hex() if intact else None,
            work.quiet(),
        )
    entry = entry_for(data)
    if intact:
        entry = entry._replace(digest=file.entry.digest, pieces=file.entry.pieces)
    if entry == file.entry and not file.sidecar_damaged:
        return replace(file.report(Status.INTACT), longest_burst=old.survival().longest_burst)
    plan = replan(old, [entry], {entry.path: file.entry}, {})
    if not intact and is_wasteful(scheme, plan.outline):
        plan = fresh_plan(scheme, (), [entry])
    elif file.damage.unsound:
        plan = plan._replace(unsound=file.damage.unsound.keys())
    refuse_changed_codec(file.stream.inputs())
    source = Padded(data, entry.size, plan.outline.weave.size, strict=True)
    with Change(protected.record, "update") as change:
        try:
            result = update_woven(
                old,
                plan,
                source,
                sidecar_access_for(data, stored),
                change,
                work.quiet(),
                data.check_unchanged,
            )
        except DecayError:
            raise changed_error(data.name) from None
    report = manifest_written(data.name, "sidecar", stored.name, scheme, result)
    return with_repack_hint(replace(report, notices=tuple(change.notices)), scheme)
