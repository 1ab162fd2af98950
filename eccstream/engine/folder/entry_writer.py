"""Writing a folder's entries back to disk. Each file stands or falls alone."""

from __future__ import annotations

import contextlib
import os
from collections.abc import Iterator, Sequence

from blake3 import blake3

from eccstream.engine.file.repair import replacing
from eccstream.engine.folder.findings import Findings
from eccstream.engine.folder.match import digest_of, open_member
from eccstream.engine.folder.pieces import spans_of
from eccstream.engine.folder.stripe import PiecesResult
from eccstream.engine.reports import Status
from eccstream.engine.work import Work
from eccstream.errors import StorageError
from eccstream.format.layout import CELL
from eccstream.format.manifest import Entry, Kind, folder_of, stripes_of
from eccstream.storage import system
from eccstream.storage.atomic import NewFile
from eccstream.storage.inplace import InPlace
from eccstream.storage.listing import full_path, is_unchanged, place_inside
from eccstream.storage.ranges import within
from eccstream.storage.source import changed_error
from eccstream.text import printable

_PERMISSIONS = 0o1777
"""Owners are not recorded, so a file that is brought back is never set-user-ID or set-group-ID."""
_ORDER = {Kind.FOLDER: 0, Kind.FILE: 1, Kind.LINK: 2}
"""Links come last, so that none of ours is ever on the way to a file."""


class EntryWriter:
    """Writes below `root`, which is the folder itself if `in_place`."""

    def __init__(self, findings: Findings, root: str, in_place: bool, work: Work) -> None:
        self._findings, self._root, self._in_place, self._work = findings, root, in_place, work
        self._stripe: tuple[int, PiecesResult] | None = None
        self._folders: dict[str, tuple[int | None, int]] = {}
        """The mode, if it is to be set, and the mtime that each folder should be left with."""
        self._wanted: set[bytes] = set()
        self.done: dict[bytes, Status] = {}
        self.errors: list[StorageError] = []

    def write(self, entries: Sequence[Entry]) -> None:
        self._wanted = {entry.path for entry in entries}
        try:
            for entry in sorted(entries, key=lambda one: (_ORDER[one.kind], one.offset, one.path)):
                try:
                    self._write(entry)
                except StorageError as error:
                    self.done[entry.path] = Status.ERROR
                    self.errors.append(error)
                else:
                    if entry.path not in self._findings.hopeless:
                        self.done[entry.path] = Status.REPAIRED
        finally:
            for folder, (mode, mtime) in sorted(self._folders.items(), reverse=True):
                with contextlib.suppress(OSError):
                    os.utime(folder, ns=(mtime, mtime))
                    if mode is not None:
                        os.chmod(folder, mode)

    def _place(self, path: bytes) -> str:
        """Where to write, with the folders on the way made as the manifest has them."""
        folder = folder_of(path)
        if folder and not os.path.lexists(full_path(self._root, folder)):
            self._make_folder(self._findings.folder.manifest.entry(folder))
        place = place_inside(self._root, path)
        if folder and (parent := os.path.dirname(place)) not in self._folders:
            with system.naming(parent, "enter"):
                self._folders[parent] = None, os.stat(parent).st_mtime_ns
        return place

    def _make_folder(self, entry: Entry) -> None:
        place = self._place(entry.path)
        with system.naming(place, "create"):
            if os.path.islink(place) or not os.path.isdir(place):
                os.mkdir(place, entry.mode | 0o700)
                system.sync_folder(os.path.dirname(place))
        self._folders[place] = entry.mode, entry.mtime_ns

    def _make_link(self, entry: Entry) -> None:
        place = self._place(entry.path)
        with system.naming(place, "create"):
            if not self._in_place and os.path.islink(place):
                os.unlink(place)
            os.symlink(entry.target, os.fsencode(place))
            if os.utime in os.supports_follow_symlinks:
                os.utime(place, ns=(entry.mtime_ns, entry.mtime_ns), follow_symlinks=False)
            system.sync_folder(os.path.dirname(place))

    def _write(self, entry: Entry) -> None:
        if entry.kind == Kind.FOLDER:
            self._make_folder(entry)
        elif entry.kind == Kind.LINK:
            self._make_link(entry)
        elif self._in_place and entry.path not in self._findings.folder.match.missing:
            self._write_over(entry)
        else:
            with NewFile(self._place(entry.path), force=not self._in_place) as new:
                self._write_whole(entry, new)
                new.commit(entry.mode & _PERMISSIONS, entry.mtime_ns)

    def _write_over(self, entry: Entry) -> None:
        findings, path = self._findings, self._findings.folder.match.origin(entry) or entry.path
        place = self._place(path)
        with open_member(self._root, path) as file:
            if not is_unchanged(file.stat, findings.folder.match.listing.found[path]):
                if digest_of(self._root, path) == entry.digest:  # A hard link to one just mended.
                    return
                raise changed_error(place)
            edited = entry.path in findings.folder.match.retimed
            stripes = stripes_of(findings.folder.manifest.bounds, entry.offset, entry.size)
            # A write in place starts on a page: at any cell of an aligned file, or else at its very start.
            pageable = len(stripes) == 1 or not entry.offset % CELL
            if edited or file.size() != entry.size or not pageable or findings.moved.intersection(stripes):
                with replacing(file, entry.mtime_ns if edited else None) as new:
                    self._write_whole(entry, new)
                return
            with InPlace(file, journal=True) as sink:
                for offset, data in self._content(entry, whole=bool(entry.offset % CELL)):
                    sink.write_at(offset, data)
                sink.commit()
        if digest_of(self._root, path) != entry.digest:
            raise StorageError(f"{printable(place)}: does not read back as it was written; use -o")

    def _write_whole(self, entry: Entry, new: NewFile) -> None:
        hasher = blake3()
        for offset, data in self._content(entry, whole=True):
            hasher.update(data)
            new.write_at(offset, data)
        if hasher.digest() != entry.digest and entry.path not in self._findings.hopeless:
            raise changed_error(new.name)

    def _recovered(self, index: int) -> PiecesResult:
        if not (self._stripe and self._stripe[0] == index):
            result = self._findings.folder.recover(index, self._work)
            # Mending one file would change what such a view reads, in the cells that it shares with the next.
            if self._in_place and (
                self._findings.folder.grown or result.outcome.data_moved or not result.outcome.proved
            ):
                result.hold(
                    piece for piece in self._findings.folder.pieces[index] if piece.entry.path in self._wanted
                )
            self._stripe = index, result
        return self._stripe[1]

    def _content(self, entry: Entry, whole: bool) -> Iterator[tuple[int, memoryview]]:
        """Offsets in a file, and bytes: all of it, or just what is damaged."""
        findings = self._findings
        for index, (start, end) in spans_of(entry, findings.folder.manifest.bounds):
            if not whole and start not in findings.harmed:
                continue
            result = self._recovered(index)
            if start in result.wrong and entry.path not in findings.hopeless:
                raise changed_error(full_path(findings.folder.protected.name, entry.path))
            damaged = (
                [(start, end)]
                if whole
                else within(result.outcome.in_stream(result.outcome.damaged), start, end)
            )
            for offset, data in result.read(start, damaged):
                yield offset - entry.offset, data
