"""Writing proved files back where they belong, and then the damaged volumes. All of it can be undone."""

from __future__ import annotations

import contextlib
import itertools
import os
from dataclasses import replace

from eccstream.engine.reports import Report, Status
from eccstream.engine.work import Work
from eccstream.errors import StorageError
from eccstream.par2 import names
from eccstream.par2.catalog import Member
from eccstream.par2.check import Check, examine
from eccstream.par2.extract import write_whole
from eccstream.par2.files import File
from eccstream.par2.other_sets import OtherSets
from eccstream.par2.session import Session
from eccstream.par2.slices import PIECE, Place
from eccstream.storage.atomic import NewFile, replacement_for
from eccstream.storage.names import reach, relative, way_down
from eccstream.storage.places import place_inside, refuse_unfit
from eccstream.storage.ranges import chunks
from eccstream.storage.undo.change import Change
from eccstream.storage.undo.identity import open_file
from eccstream.text import printable

_BRIDGE = 64 << 10
"""Damaged pages so near are written as one run. Saving and reading back each write costs more."""


class _Writer:
    def __init__(self, check: Check, change: Change, work: Work) -> None:
        self._check, self._change, self._work = check, change, work
        self._session, self._slices = check.session, check.slices
        self._root, self._volume_folder = self._session.record().roots
        self._others = OtherSets(self._session)
        self.done: dict[Member, Status] = {}
        self.errors: list[StorageError] = []
        self._right = {
            home.identity: one for one, home in self._session.homes.items() if one not in check.wanting
        }
        """The files that are intact or have been written."""

    def write_files(self, restore_names: bool) -> None:
        members = self._sparing_the_hopeless(
            [member for member, proved in self._check.wanting.items() if proved]
        )
        self._set_aside(members)
        for member in members:
            try:
                self._write(member, restore_names)
                self.done[member] = Status.REPAIRED
            except StorageError as error:
                self.done[member] = Status.ERROR
                self.errors.append(error)
        if all(self.done.get(member) == Status.REPAIRED for member in self._check.wanting):
            self._session.files.close()
            with contextlib.suppress(OSError):
                os.unlink(self._session.aside)

    def _sparing_the_hopeless(self, members: list[Member]) -> list[Member]:
        """A file that holds the only good slices of one beyond repair is not written over."""
        slices, check = self._slices, self._check
        hopeless = (
            index for member, proved in check.wanting.items() if not proved for index in member.slices
        )
        holders = {slices.places[index].source for index in hopeless if slices.good[index]}
        spared = {member for member in members if self._session.homes.get(member) in holders}
        for member in spared:
            name = printable(self._session.paths[member])
            check.notices.append(
                f"{name}: left as it is, since it holds parts of a file beyond repair; use -o"
            )
        return [member for member in members if member not in spared]

    def _set_aside(self, members: list[Member]) -> None:
        """Copy out what one write would take from under another, as when two files have swapped names.

        The copy is a file, which a run after a kill finds and searches.
        """
        slices, session = self._slices, self._session
        written = {self._check.file_of(member) for member in members}
        written |= {session.set_aside}
        at_risk = []
        for member in members:
            own = self._check.file_of(member)
            for index in member.slices:
                donor = slices.twins.get(index, index)
                source = slices.places[donor].source
                if (
                    source in written
                    and (source is not own or donor != index)
                    and not self._check.is_home(donor)
                ):
                    at_risk.append(index)
        if not at_risk:
            return
        offsets, buffer = dict[int, int](), memoryview(bytearray(min(slices.size, PIECE)))
        with NewFile(session.aside, force=True) as new:
            for donor in dict.fromkeys(slices.twins.get(index, index) for index in at_risk):
                offsets[donor] = len(offsets) * slices.size
                for start, end in chunks([(0, slices.lengths[donor])], PIECE):
                    slices.read(donor, start, buffer[: end - start])
                    new.write_at(offsets[donor] + start, buffer[: end - start])
            session.files.close()
            new.commit(0o600)
        copy = self._reopened(session.aside)
        for index, donor in [(index, slices.twins.get(index, index)) for index in at_risk]:
            slices.put(index, Place(copy, offsets[donor]))

    def _reopened(self, path: str) -> File:
        if not (file := self._session.files.at(path)):
            raise StorageError(f"{printable(path)}: has vanished since it was written")
        return file

    def _place(self, path: str, is_folder: bool = False) -> str:
        """Where to write, with the folders on the way made. A link may lead anywhere inside the base."""
        joined = path if os.path.isabs(path) else reach(self._root, path)
        if not (inside := way_down(self._root, os.path.realpath(joined))):
            raise StorageError(f"{printable(path)}: not written: a link leads out of the base folder; use -o")
        for folder in names.folders_of(inside, is_folder):
            if not os.path.lexists(place := place_inside(self._root, os.fsencode(folder))):
                self._change.make_folder(place)
        return place_inside(self._root, os.fsencode(inside))

    def _write(self, member: Member, restore_names: bool) -> None:
        session, check = self._session, self._check
        refuse_unfit(session.base, os.fsencode(session.paths[member]))
        place, home = self._place(session.paths[member], names.is_folder(member)), session.homes.get(member)
        if names.is_folder(member):
            if not os.path.isdir(place):
                raise StorageError(f"{printable(place)}: is in the way of a folder")
            return
        if restore_names and member in check.misnamed and self._may_rename(check.found_as[member]):
            home = check.misnamed[member]
            self._move(home, self._place(check.found_as[member]), place)
        if not self._is_shared(member, place):
            if home and self._others.need_the_content(home, member):
                self._keep(member, home, place)
                self._create(member, place)
            elif home:
                self._mend(member, home, place)
            else:
                self._create(member, place)
        check.measure(member)
        self._read_back(member, place)

    def _move(self, file: File, old: str, new: str, identified: bool = False) -> None:
        file.check_unchanged()
        file.close()
        self._change.rename(old, new, identified)
        file.name, file.stat = new, self._reopened(new).stat

    def _may_rename(self, path: str) -> bool:
        if self._others.need_the_name(path) or os.path.lexists(os.path.join(self._root, path + ".ecc")):
            self._check.notices.append(
                f"{printable(path)}: copied, since it is protected under that name too"
            )
            return False
        return True

    def _keep(self, member: Member, home: File, place: str) -> None:
        """Under a name by which the repair of its own set will find it."""
        suffix = next(
            f".{number}" for number in itertools.count(1) if not os.path.lexists(f"{place}.{number}")
        )
        self._check.measure(member)
        self._move(home, place, place + suffix, identified=True)
        name = printable(relative(place, self._root))
        self._check.notices.append(f"{name}: held a file of another set, which is kept as {name}{suffix}")

    def _create(self, member: Member, place: str) -> None:
        if os.path.lexists(place):
            raise StorageError(f"{printable(place)}: not written: it is not a regular file")
        with NewFile(place) as new:
            write_whole(self._check, member, new, self._work)
            like = self._check.file_of(member)
            self._change.create(new, like.stat.st_mode & 0o777 if like else None, None)

    def _is_shared(self, member: Member, place: str) -> bool:
        """Two names may be one file: by a link, or where case does not count. It is written only once."""
        file = self._session.files.at(place)
        if not (file and (other := self._right.get(file.identity))):
            return False
        if other.digest == member.digest:
            return True
        if file.stat.st_nlink > 1 and not os.path.islink(self._session.path_of(member)):
            return False
        both = (printable(self._session.paths[one]) for one in (member, other))
        raise StorageError("{}: not written: here it is the same file as {}; use -o".format(*both))

    def _mend(self, member: Member, home: File, place: str) -> None:
        check = self._check
        home.check_unchanged()
        if home.size() == member.size and all(check.is_in(index, home) for index in member.slices):
            return
        with open_file(place) as file:
            file.avoid(home.unreadable)
            # Another name of it may lie outside the base folder.
            if file.stat.st_nlink > 1 or check.has_moved(member, home):
                check.measure(member)
                with replacement_for(file) as new:
                    write_whole(check, member, new, self._work)
                    home.close()
                    self._change.replace(new, file, mtime_ns=file.stat.st_mtime_ns)
                if file.stat.st_nlink > 1:
                    name = printable(self._session.paths[member])
                    check.notices.append(f"{name}: its other hard links keep the damaged content")
                return
            with self._change.patching(file) as sink:
                for offset, data in check.differences(member, home, _BRIDGE):
                    sink.write_at(offset, data)
                    self._work.advance(len(data))
                sink.resize(member.size)
                sink.commit()

    def _read_back(self, member: Member, place: str) -> None:
        """From now on the member is read from its own file."""
        slices, file = self._slices, self._reopened(place)
        places, old = slices.at(member, file), self._session.homes.get(member)
        if member.exact:
            written = [(index, one) for index, one in places.items() if not self._check.is_in(index, old)]
            sound = all(slices.matching(written, self._work))
        else:
            sound = slices.matches_whole(member, self._work, places)
        if not sound or file.size() != member.size:
            raise StorageError(
                f"{printable(place)}: does not read back as it was proved; undo it, and use -o"
            )
        for index, one in places.items():
            slices.put(index, one)
        self._right[file.identity] = member

    def write_volumes(self) -> Status:
        from eccstream.par2.remake import Remaker

        remaker, status = Remaker(self._slices, self._work), Status.REPAIRED
        for volume in self._check.damaged_volumes:
            place = os.path.join(self._volume_folder, os.path.basename(volume.source.name))
            try:
                if os.path.islink(place):
                    raise StorageError(f"{printable(volume.source.name)}: not mended: it is a link")
                volume.source.check_unchanged()
                with open_file(place) as old, replacement_for(old) as new:
                    remaker.write(volume, new)
                    volume.source.close()
                    self._change.replace(new, old, mtime_ns=old.stat.st_mtime_ns)
            except StorageError as error:
                self.errors.append(error)
                status = Status.ERROR
        return status


def repair(session: Session, work: Work, restore_names: bool) -> Report:
    check, parity = examine(session, work), Status.REPAIRABLE
    missing = sum(
        member.size for member, proved in check.wanting.items() if proved and member not in session.homes
    )
    with Change(session.record(), "repair", reserve=missing) as change:
        writer = _Writer(check, change, work.quiet())
        writer.write_files(restore_names)
        whole = all(writer.done.get(member) == Status.REPAIRED for member in check.wanting)
        if whole and check.damaged_volumes and not session.catalog.undescribed:
            parity = writer.write_volumes()
    report = check.report(writer.done, parity)
    return replace(report, notices=(*report.notices, *change.notices, *map(str, writer.errors)))
