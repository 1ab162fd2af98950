"""Verifying a set, and trying its repair without writing anything."""

from __future__ import annotations

import os
from collections.abc import Iterator, Mapping
from itertools import accumulate

from eccstream.engine.reports import FileReport, FileState, Report, Status, worst_status
from eccstream.engine.work import Work
from eccstream.par2 import names
from eccstream.par2.catalog import Member
from eccstream.par2.files import File
from eccstream.par2.session import Session
from eccstream.par2.slices import PIECE, Place, Slices
from eccstream.par2.volumes import Volume
from eccstream.storage.medium import PAGE
from eccstream.storage.names import relative
from eccstream.storage.ranges import Range, coarsen, merge, moved, total, within
from eccstream.storage.spool import Spool
from eccstream.text import counted, printable

_MOST_RANGES = 10_000
_SPOOL_MEMORY = 16 << 20


def _differing(old: memoryview, new: memoryview, gaps: list[Range]) -> list[Range]:
    """The pages of `new` that `old` does not have."""
    import numpy as np

    unequal = np.frombuffer(old, np.uint8) != np.frombuffer(new, np.uint8)
    for start, end in gaps:
        unequal[start:end] = True
    pages = np.pad(unequal, (0, -len(new) % PAGE)).reshape(-1, PAGE).any(axis=1)
    edges = np.flatnonzero(np.diff(pages, prepend=False, append=False)) * PAGE
    return [(start, min(end, len(new))) for start, end in edges.reshape(-1, 2).tolist()]


class Check:
    def __init__(self, session: Session, work: Work, thorough: bool = False) -> None:
        self.session, self.catalog, self._work = session, session.catalog, work
        self.slices, self.spool = Slices(session.catalog), Spool(_SPOOL_MEMORY)
        self.wanting: dict[Member, bool] = {}
        """The members that are not intact, and whether their content has been proved."""
        self.misnamed: dict[Member, File] = {}
        self.found_as: dict[Member, str] = {}
        """Their paths from the base."""
        self.notices: list[str] = []
        self._damaged: dict[Member, tuple[list[Range], int]] = {}
        self._shifted, self._used = False, 0
        self._thorough, self.has_found_more = thorough, False
        self._size = sum(self.slices.lengths)

    def run(self) -> Check:
        slices, work = self.slices, self._work
        for member in self.session.erased:
            self.session.homes[member].erased = []
        work.total = self._size
        work.stage(self._size / 2, self._size)
        slices.offer_files(self.session.homes.items(), work)
        self.wanting = {member: False for member in self.session.paths if not self._is_intact(member)}
        if self.wanting:
            self._recover()
        self._shifted = any(self.has_moved(one, self.file_of(one)) for one in self.wanting)
        for home in self.session.homes.values():
            home.check_unchanged()
        work.finish(self._size)
        self._later = work.quiet()
        return self

    def file_of(self, member: Member) -> File | None:
        return self.session.homes.get(member) or self.misnamed.get(member)

    def _is_intact(self, member: Member) -> bool:
        if names.is_folder(member):
            return os.path.isdir(self.session.path_of(member))
        home = self.session.homes.get(member)
        whole = home is not None and home.size() == member.size and self.slices.is_proved(member)
        return whole and self.slices.gapped.isdisjoint(member.slices)  # What cannot be read is written again.

    def _recover(self) -> None:
        from eccstream.par2.match import Match
        from eccstream.par2.solve import Solver

        slices, work = self.slices, self._work
        for member, erased in self.session.erased.items():  # The MD5s have spoken before the map.
            bad = merge(map(slices.extent, slices.bad(member)))
            self.session.homes[member].erased = [part for one in bad for part in within(erased, *one)]
        match = Match(self.session, slices, work.quiet())
        match.run(self._thorough)
        self.misnamed = match.misnamed()
        base = self.session.base or os.curdir
        self.found_as = {one: relative(file.name, base) for one, file in self.misnamed.items()}
        unsure = [
            index for index, owner in enumerate(slices.owners) if index in slices.seconds or not owner.exact
        ]
        slices.judge(unsure, work.quiet())
        work.stage(self._size, self._size)
        solver = Solver(slices, self.spool, work)
        solver.run()
        self._used = solver.used
        self.wanting = {member: slices.is_proved(member) for member in self.wanting}
        self.has_found_more = not all(self.wanting.values()) and not self._thorough and match.search_on()

    def is_in(self, index: int, file: File | None) -> bool:
        """Whether a slice is at its place in this file, just as it should be."""
        slices = self.slices
        altered = any(
            index in some for some in (slices.corrected, slices.twins, slices.seconds, slices.gapped)
        )
        return slices.good[index] and not altered and slices.places[index] == (file, slices.start(index))

    def is_home(self, index: int) -> bool:
        return self.is_in(index, self.session.homes.get(self.slices.owners[index]))

    def has_moved(self, member: Member, file: File | None) -> bool:
        """Whether any of it is read from another offset of this file."""
        slices = self.slices
        own = (index for index in member.slices if index not in slices.twins)
        return any(
            slices.places[i].source is file and slices.places[i].offset != slices.start(i) for i in own
        )

    def differences(self, member: Member, file: File, bridge: int = 0) -> Iterator[tuple[int, memoryview]]:
        """The offsets and right bytes of the pages that `file` has wrong, wherever in it a slice lies.

        Those that are at most `bridge` bytes apart come as one run.
        """
        slices = self.slices
        old, new = (memoryview(bytearray(min(PIECE, member.size))) for _ in range(2))
        extents = (slices.extent(index) for index in member.slices if not self.is_in(index, file))
        spans = merge((start - start % PAGE, min(end + -end % PAGE, member.size)) for start, end in extents)
        ranges, size = list[Range](), 0
        for low, high in spans:
            for at in range(low, high, PIECE):
                count, gaps = min(PIECE, high - at), list[Range]()
                for index, start, part in slices.parts(member, at, at + count):
                    slices.read(index, start, new[part])
                    place = slices.places[index]
                    place = place if place.source is file else Place(file, slices.start(index))
                    gaps += moved(slices.read(index, start, old[part], place), part.start - start)
                pages = _differing(old[:count], new[:count], gaps)
                ranges, size = ranges + moved(pages, at), size + total(pages)
                ranges = coarsen(merge(ranges), _MOST_RANGES) if len(ranges) > 2 * _MOST_RANGES else ranges
                for first, end in merge((first, end + bridge) for first, end in pages):
                    yield at + first, new[first : end - bridge]
        self._note(member, ranges, size)

    def measure(self, member: Member) -> None:
        """Note what is damaged in a file, before it is written. Its `differences` do that too."""
        slices, file = self.slices, self.file_of(member)
        if member in self._damaged:
            return
        if file and self.wanting[member]:
            for _, data in self.differences(member, file, PIECE):
                self._later.advance(len(data))
        else:
            ranges = merge(slices.extent(index) for index in member.slices if not self.is_in(index, file))
            self._note(member, ranges, total(ranges))

    def _note(self, member: Member, ranges: list[Range], size: int) -> None:
        self._damaged[member] = coarsen(merge(ranges), max(4 * _MOST_RANGES // len(self.wanting), 1)), size

    @property
    def damaged_volumes(self) -> list[Volume]:
        """A volume that is itself a file of the set is judged as that."""
        members = {home.identity for home in self.session.homes.values()}
        return [
            volume
            for volume in self.catalog.volumes.all
            if volume.damaged_bytes and isinstance(file := volume.source, File)
            if file.identity not in members and not file.denied
        ]

    def _entry(self, member: Member, status: Status) -> FileReport:
        session, home = self.session, self.session.homes.get(member)
        path = session.paths[member] + "/" * names.is_folder(member)
        if home and home.denied:
            return FileReport(
                path, FileState.UNREADABLE, Status.REPAIRED if status == Status.REPAIRED else Status.ERROR
            )
        if member in self.found_as:
            return FileReport(path, FileState.RENAMED, status, self.found_as[member].replace(os.sep, "/"))
        return FileReport(path, FileState.DAMAGED if home else FileState.MISSING, status)

    def report(self, done: Mapping[Member, Status] = {}, parity: Status = Status.REPAIRABLE) -> Report:
        """`done` has what became of the members that were written, and `parity` of the damaged volumes."""
        session, catalog, slices = self.session, self.catalog, self.slices
        for member in self.wanting:
            self.measure(member)
        files = [
            self._entry(member, done.get(member, Status.REPAIRABLE if proved else Status.UNRECOVERABLE))
            for member, proved in self.wanting.items()
        ]
        starts = dict(
            zip(catalog.members, accumulate((one.size for one in catalog.members), initial=0), strict=False)
        )
        damaged = merge(
            part for one, (ranges, _) in self._damaged.items() for part in moved(ranges, starts[one])
        )
        hopeless = [member for member, proved in self.wanting.items() if not proved]
        lost = merge(
            part for one in hopeless for part in moved(map(slices.extent, slices.bad(one)), starts[one])
        )
        unsure = [one for one in hopeless if not one.exact or not slices.bad(one)]
        volumes = self.damaged_volumes
        statuses = [*(file.status for file in files), *[parity] * bool(volumes)]
        return Report(
            session.named.path,
            worst_status([*statuses, *[Status.UNRECOVERABLE] * bool(catalog.undescribed)]),
            "par2",
            sidecar=session.named.volume,
            codec="par2",
            size=self._size,
            stored_size=sum(volume.source.size() for volume in catalog.volumes.all),
            damaged=tuple(coarsen(damaged, _MOST_RANGES)),
            damaged_bytes=sum(size for _, size in self._damaged.values()),
            damaged_parity_bytes=sum(volume.damaged_bytes for volume in volumes),
            shifted=self._shifted,
            parity_used=self._used,
            parity_symbols=len(catalog.rows),
            unproved=tuple(merge([*lost, *((starts[one], starts[one] + one.size) for one in unsure)])),
            lost=tuple(lost),
            intact_files=len(session.paths) - len(self.wanting),
            files=tuple(sorted(files, key=lambda file: file.path)),
            notices=(*self._remarks(bool(hopeless)), *self.notices),
        )

    def _remarks(self, hopeless: bool) -> Iterator[str]:
        catalog = self.catalog
        if catalog.undescribed:
            yield f"no volume has a usable description of {counted(catalog.undescribed, 'file')} of the set"
        for member, path in self.session.paths.items():
            if names.was_escaped(member):
                yield f"{printable(path)}: stands for a name that is not safe to use as it is"
        if hopeless:
            damaged = sum(not row.exact for row in catalog.rows.values())
            bad, rows = counted(len(self.slices.bad()), "slice"), counted(len(catalog.rows), "recovery slice")
            yield f"{bad} still bad, with {rows}" + f", {damaged:,} of them damaged" * bool(damaged)


def examine(session: Session, work: Work) -> Check:
    """Unlikely files are searched, and a failing disk is asked again, only while parity falls short."""
    check = Check(session, work).run()
    sources = [*session.homes.values(), *(volume.source for volume in session.catalog.volumes.all)]
    while not all(check.wanting.values()) and (
        check.has_found_more or sum(source.dig(0, source.size()) for source in sources)
    ):
        check = Check(session, work.quiet(), thorough=True).run()
    return check
