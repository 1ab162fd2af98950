"""Opening what a caller names: a volume of a set, or a file or folder that has one beside it."""

from __future__ import annotations

import contextlib
import os
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from functools import cached_property

from eccstream.engine.work import Work
from eccstream.errors import StorageError, UsageError
from eccstream.par2 import finding, names
from eccstream.par2.catalog import Catalog, Member
from eccstream.par2.files import File, Files
from eccstream.par2.finding import Named
from eccstream.par2.volumes import Volumes
from eccstream.storage import system
from eccstream.storage.names import ordinary, reach
from eccstream.storage.opening import Path, Target, is_path, name_of, open_source
from eccstream.storage.ranges import Range
from eccstream.storage.source import Source
from eccstream.storage.undo.record import Record
from eccstream.storage.working import working_path
from eccstream.text import printable


@dataclass
class Session:
    named: Named
    catalog: Catalog
    files: Files
    base: str
    """The folder of the data, as it is to be joined to a path. It is empty for the current one."""
    paths: dict[Member, str]
    """From the base, with slashes."""
    homes: dict[Member, File]
    """The files that are at those paths."""
    copies: list[Source]
    copy_folders: list[str]
    erased: dict[Member, list[Range]] = field(default_factory=dict)
    """By a map."""

    def record(self) -> Record:
        """A set has one for each base folder, so that an undo cannot be aimed at the wrong one."""
        volume = finding.first_volume(self.named.volume)
        base, folder = (os.path.realpath(one) for one in (self.base, os.path.dirname(volume)))
        return Record(volume, [base, folder], "" if base == folder else base)

    @property
    def aside(self) -> str:
        """Where a repair keeps the slices that it is about to write over."""
        return working_path(os.path.join(self.base, self.catalog.set_id.hex()), "tmp")

    @cached_property
    def set_aside(self) -> File | None:
        """What a killed repair has left there."""
        return None if os.path.islink(self.aside) else self.files.at(self.aside)

    @cached_property
    def identities(self) -> set[tuple[int, int | str]]:
        """Of the files of the set, and its volumes."""
        sources = (*self.homes.values(), *(volume.source for volume in self.catalog.volumes.all))
        return {source.identity for source in sources if isinstance(source, File)}

    def path_of(self, member: Member) -> str:
        return reach(self.base, self.paths[member])

    def copies_of(self, member: Member) -> list[Source]:
        """A copy that is one file goes with the member of its name or size, or with the only one."""
        name = self.paths[member].rpartition("/")[2]
        return [
            *filter(
                None,
                (self.files.at(reach(folder, self.paths[member])) for folder in self.copy_folders),
            ),
            *(
                copy
                for copy in self.copies
                if len(self.paths) == 1 or os.path.basename(copy.name) == name or copy.size() == member.size
            ),
        ]


def _seekable(source: Source) -> Source:
    if source.streaming:
        raise UsageError(
            f"{printable(source.name)}: a PAR2 set cannot take a copy from a pipe; save it to a file"
        )
    return source


@contextlib.contextmanager
def open_session(
    named: Named,
    work: Work,
    *,
    writing: bool = False,
    headers_only: bool = False,
    cached: bool = True,
    copies: Sequence[Target] = (),
    map_file: Path | None = None,
) -> Iterator[Session]:
    with contextlib.ExitStack() as stack:
        files = stack.enter_context(contextlib.closing(Files(cached)))
        stack.enter_context(system.locked(finding.first_volume(named.volume), exclusive=writing))
        with system.naming(named.volume, "open"):
            os.stat(named.volume)
        if not (volume := files.at(named.volume)):
            raise StorageError(f"{printable(named.volume)}: is not a regular file")
        if not (headers_only or os.path.isdir(named.base or os.curdir)):
            raise StorageError(
                f"{printable(named.base)}: is not a folder; --base names the one with the data"
            )

        folders = [name_of(copy) for copy in copies if is_path(copy) and os.path.isdir(copy)]
        others = [
            _seekable(stack.enter_context(open_source(copy)))
            for copy in copies
            if name_of(copy) not in folders
        ]
        beside = (path for folder in folders for path in finding.neighbours(os.path.join(folder, "")))
        volumes = Volumes(
            volume, [*others, *filter(None, map(files.at, filter(finding.is_named_so, beside)))], files
        )
        volumes.read(work, hash_parity=not headers_only)
        catalog = Catalog(volumes)

        base, paths = named.base, names.paths_of(catalog, named.base)
        if named.is_file and named.paired and len(paths) == 1:
            base, name = os.path.split(named.path)
            paths = dict.fromkeys(paths, name)
        borrowed = [volume.source for volume in volumes.borrowed]
        session = Session(
            named, catalog, files, base, paths, {}, [one for one in others if one not in borrowed], folders
        )
        if writing:
            from eccstream.storage.undo.rollback import settle

            settle(session.record())
        for member in () if headers_only else paths:
            if home := files.at(session.path_of(member)):
                session.homes[member] = home
        subject = _subject(session)
        if map_file is not None:
            from eccstream.format.mapfile import read_map

            if subject is None:
                raise UsageError("--map describes one file; name that file, and the set with --sidecar")
            erased = read_map(map_file)
            if subject in session.homes:
                session.erased[subject] = erased
        yield session


def _subject(session: Session) -> Member | None:
    """The member that the caller has named, or else the only one."""
    named = session.named
    if not named.is_file:
        return next(iter(session.paths)) if len(session.paths) == 1 else None
    wanted = os.path.normcase(ordinary(os.path.abspath(named.path)))
    for member in session.paths:
        if os.path.normcase(ordinary(os.path.abspath(session.path_of(member)))) == wanted:
            return member
    if session.catalog.undescribed or len(session.paths) == 1:  # It may be that member, misnamed.
        return None
    raise UsageError(f"{printable(named.path)}: is not one of the files of {printable(named.volume)}")
