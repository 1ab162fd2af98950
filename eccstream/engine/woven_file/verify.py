"""Verifying a file in format 2. Nothing is written."""

from __future__ import annotations

from dataclasses import replace

from eccstream.engine.file.entry import entry_for
from eccstream.engine.file.opening import Protected
from eccstream.engine.file.report import RUN_UPDATE, size_notice, stranger_error
from eccstream.engine.file.shape import shape_by_checksums
from eccstream.engine.file.verdict import Clock, Evidence, Verdict, is_rounded_up, judge
from eccstream.engine.file.verify import clock_of, require_at_rest
from eccstream.engine.locate.catalog import Catalog
from eccstream.engine.pieces.compare import Observer
from eccstream.engine.pieces.damage import Damage
from eccstream.engine.pieces.sidecar import open_sidecar
from eccstream.engine.pieces.stream import Stream
from eccstream.engine.reports import Doubt, FileState, Report, Status
from eccstream.engine.work import Work
from eccstream.storage.padded import Padded
from eccstream.storage.ranges import merge, outside
from eccstream.storage.source import FileSource, Source


class WovenFile:
    """Compared with its manifest when it is made."""

    def __init__(self, protected: Protected, work: Work, observe: Observer | None = None) -> None:
        self.protected, self._work, self.damage = protected, work.quiet(), Damage()
        catalogs = [copy for copy in protected.copies if isinstance(copy, Catalog)]
        self.sidecar = open_sidecar(protected.catalog, catalogs, self._work)
        self.entry, self.data = self.sidecar.manifest.entries[0], protected.data or Source(protected.name)
        if not protected.copies:
            self.sidecar.refuse_boast(protected.name, self.data.size())
        self.growth = self.data.size() - self.entry.size
        # A file that is too long lends what lies beyond its proper end, as a copy would.
        others = [
            *[self.data] * (self.growth > 0),
            *(copy for copy in protected.copies if isinstance(copy, Source)),
        ]
        source = Padded(self.data, self.entry.size, self.sidecar.manifest.weave.size)
        self.stream = Stream(self.sidecar, source, others, self.damage, self.growth)
        self.stream.compare(work, observe=observe)
        self.clock = clock_of(protected, self.entry.mtime_ns)

    @property
    def data_intact(self) -> bool:
        return bool(self.protected.data) and not (self.damage.pieces or self.growth)

    @property
    def sidecar_damaged(self) -> bool:
        resized = self.sidecar.catalog.source.size() != self.sidecar.stored_size
        return bool(self.damage.unsound or self.sidecar.spoiled or resized)

    @property
    def proved(self) -> bool:
        """Once it has been recovered."""
        return all(one.lost is None for one in self.damage.pieces.values())

    @property
    def shifted(self) -> bool:
        return bool(self.damage.data_moved or (self.growth > 0 and self.damage.pieces))

    def verdict(self) -> Verdict:
        """A new mtime is no edit if the file differs only where it is unreadable, or was not rescued."""
        data, size = self.data, self.entry.size
        excuses = merge([*data.unrescued, *(data.disk.unreadable if data.disk else ())])
        resized = self.growth > 0 or outside(data.unrescued, data.size(), size)
        late = isinstance(data, FileSource) and is_rounded_up(self.entry.mtime_ns, data.stat.st_mtime_ns)
        if (self.clock == Clock.SAME and not late) or not (
            resized or any(not one.is_within(excuses) for one in self.damage.pieces.values())
        ):
            return FileState.DAMAGED
        return judge(
            Evidence(self.clock, shape_by_checksums(data, 0, size, self.sidecar.crc_at), rounded_up=late)
        )

    def recover(self) -> None:
        for index in sorted({one.piece.stripe for one in self.damage.pieces.values()}):
            self.stream.try_out(index, self._work)

    def refuse_stranger(self) -> None:
        """A file of another name that has nothing in common with the original is not a damaged original."""
        unlike = sum(one.size for one in self.damage.pieces.values()) >= self.entry.size > 0
        if (
            unlike
            and self.protected.data
            and entry_for(self.data).path != self.entry.path
            and not self.damage.data_moved
        ):
            raise stranger_error(self.protected)

    def report(self, status: Status) -> Report:
        protected, sidecar = self.protected, self.sidecar
        report = Report(
            protected.name,
            status,
            "sidecar",
            sidecar.catalog.source.name,
            codec=sidecar.manifest.spec,
            size=self.entry.size,
        )
        if status == Status.CHANGED:
            return report
        tally = self.damage.tally(lambda _: True)
        tally.data_moved, notices = self.shifted, ["the file is missing"] * (protected.data is None)
        notices += [
            *size_notice("file", protected.data, self.entry.size),
            *size_notice("sidecar", sidecar.catalog.source, sidecar.stored_size),
        ]
        if self.data_intact and self.clock != Clock.SAME:
            notices.append(f"warning: it has a new mtime; {RUN_UPDATE}")
        return replace(
            tally.into(report),
            stored_size=sidecar.stored_size,
            digest=self.entry.digest.hex() if self.proved else None,
            damaged_parity_bytes=tally.parity_bytes + sidecar.spoiled,
            parity_symbols=sidecar.code.checks,
            notices=tuple(notices),
        )

    def status(self) -> Status:
        """Once it has been recovered."""
        intact = self.data_intact and not self.sidecar_damaged
        return Status.INTACT if intact else Status.REPAIRABLE if self.proved else Status.UNRECOVERABLE


def verify_woven(file: WovenFile, revert: bool = False) -> Report:
    """An edited file gets no trial repair, unless it is to be reverted."""
    verdict = FileState.DAMAGED if revert else file.verdict()
    if verdict != FileState.EDITED:
        file.recover()
        if not file.data_intact:
            require_at_rest(file.protected)
    file.refuse_stranger()
    if isinstance(verdict, Doubt):
        return replace(file.report(Status.DOUBTFUL), doubt=verdict)
    return file.report(Status.CHANGED if verdict == FileState.EDITED else file.status())
