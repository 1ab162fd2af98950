"""Repairing a file in format 2, and its sidecar, where they lie. All is proved before anything is written."""

from __future__ import annotations

import os
from collections.abc import Sequence
from dataclasses import replace
from itertools import groupby

from eccstream.engine.file.opening import Protected
from eccstream.engine.file.repair import is_stamped, links_notice, replacing, require_paths
from eccstream.engine.file.verdict import Clock
from eccstream.engine.pieces.output import write_file
from eccstream.engine.pieces.pieces import Piece
from eccstream.engine.pieces.stream import Recovered, Stream
from eccstream.engine.reports import Report, Status
from eccstream.engine.weave.repair import repair_woven_sidecar
from eccstream.engine.work import Work
from eccstream.engine.woven_file.verify import WovenFile, verify_woven
from eccstream.format.header import NO_MTIME
from eccstream.format.layout import CELL
from eccstream.storage.atomic import NewFile
from eccstream.storage.inplace import InPlace
from eccstream.storage.opening import open_source
from eccstream.storage.output import private_access
from eccstream.storage.padded import Padded
from eccstream.storage.source import FileSource, changed_error
from eccstream.storage.undo.change import Change
from eccstream.storage.undo.identity import fingerprint


def _patch(file: WovenFile, sink: InPlace, work: Work) -> None:
    """Every piece that can be proved."""
    size, proved = file.data.size(), file.proved
    mendable = (
        one.piece
        for one in file.damage.pieces.values()
        if one.lost is None and (proved or one.piece.end <= size)
    )

    def write(pieces: Sequence[Piece], seen: Recovered) -> None:
        """Apart, so that one stripe's corrections are let go before the next one's are made."""

        def write_one(number: int, _: memoryview) -> None:
            piece = pieces[number]
            if piece.start in seen.wrong:
                raise changed_error(file.data.name)
            for offset, data in seen.read(piece, seen.damaged.get(piece.start, ())):
                sink.write_at(offset, data)

        work.for_writing().each(len(pieces), write_one)
        sink.rest()

    for index, pieces in groupby(
        sorted(mendable, key=lambda piece: (piece.stripe, piece.start)), lambda piece: piece.stripe
    ):
        write(list(pieces), file.stream.recovered(index, work))
    if proved:
        sink.resize(file.entry.size)


def _repair_data(
    file: WovenFile, change: Change, content: int | None, reverting: bool, work: Work
) -> list[str]:
    """Returns notices. Bytes that have shifted may be the only copy of another place: they stay."""
    protected, data, recorded = file.protected, file.protected.data, file.entry.mtime_ns
    retime = (
        recorded != NO_MTIME
        and file.proved
        and (data is None or file.clock != Clock.SAME or is_stamped(protected))
    )
    mtime = recorded if retime else None
    if not isinstance(data, FileSource):
        if file.proved:
            with NewFile(protected.name) as new:
                write_file(file.stream, file.entry, new, work)
                change.create(new, private_access(protected.catalog.source), mtime, file.entry.digest)
    elif file.shifted or (file.growth and data.is_device):
        if file.proved:
            with replacing(data, change, mtime) as new:
                write_file(file.stream, file.entry, new, work)
            return list(links_notice(data))
    elif file.proved or any(one.lost is None for one in file.damage.pieces.values()):
        digest = file.entry.digest if file.proved else None
        with change.patching(data, content, whole=reverting, digest=digest) as sink:
            _patch(file, sink, work)
            sink.commit(mtime)
        return [] if file.proved else ["the pieces that could be proved have been mended"]
    return []


def repair_woven(protected: Protected, work: Work, force: bool) -> Report:
    require_paths(protected)
    shares: list[int] = []
    file = WovenFile(protected, work, lambda start, crcs: shares.append(fingerprint(crcs, start // CELL)))
    report, reverting = verify_woven(file, force), force and file.clock != Clock.SAME and not file.data_intact
    # Half a revert would be neither the edit nor the original.
    if report.status not in (Status.REPAIRABLE, Status.UNRECOVERABLE) or (reverting and not file.proved):
        return report
    proved, notices = file.proved, list[str]()
    with Change(protected.record, "repair") as change:
        if not file.data_intact:
            notices = _repair_data(
                file, change, None if file.growth > 0 else sum(shares), reverting, work.quiet()
            )
        if file.sidecar_damaged:
            with open_source(protected.name) if os.path.exists(protected.name) else file.data as now:
                source = Padded(now, file.entry.size, file.sidecar.manifest.weave.size)
                stream = Stream(file.sidecar, source, (), file.damage) if proved else file.stream
                if not repair_woven_sidecar(stream, change, work.quiet()) and proved:
                    raise changed_error(protected.name)
    status = Status.REPAIRED if proved else Status.UNRECOVERABLE
    return replace(report, status=status, notices=(*report.notices, *notices, *change.notices))
