"""Writing one file of a folder, piece by piece."""

from __future__ import annotations

import contextlib
import os
from collections.abc import Iterator
from typing import NamedTuple

from eccstream.engine.folder.access import copy_access, restored_access
from eccstream.engine.folder.findings import Findings
from eccstream.engine.pieces.pieces import Piece
from eccstream.engine.pieces.stream import Recovered
from eccstream.engine.reports import FileState
from eccstream.engine.stripe.scan import CHUNK, whole_cells
from eccstream.format.manifest import Entry
from eccstream.storage.atomic import NewFile, replacement_for
from eccstream.storage.listing import is_unchanged
from eccstream.storage.medium import PAGE
from eccstream.storage.owners import as_restored
from eccstream.storage.places import place_inside
from eccstream.storage.ranges import chunks, moved, within
from eccstream.storage.source import FileSource, changed_error
from eccstream.storage.undo.change import Change
from eccstream.storage.undo.identity import digest_of
from eccstream.text import printable

_PERMISSIONS = 0o1777
"""Owners are not recorded, so a file that is brought back is never set-user-ID or set-group-ID."""


class Job(NamedTuple):
    entry: Entry
    path: bytes
    """Where it is to lie."""
    over: FileState | None = None
    """The state of the file that lies there now, if one does."""
    links: tuple[bytes, ...] = ()
    """Other names that are to be the same file."""
    like: bytes | None = None
    """A file that is right by then, to which this is to be a hard link."""


class FileWriter:
    """One file on its way to disk: patched where it lies, or else made anew."""

    def __init__(self, job: Job, place: str, findings: Findings, change: Change, replacing: bool) -> None:
        self.job, self._entry, self._place = job, job.entry, place
        self._findings, self._change, self._disk = findings, change, findings.folder.disk
        self._is_copy = replacing
        self._written: set[int] = set()
        self._new: NewFile | None = None
        if job.over is None:
            self._new = NewFile(place, force=replacing)
            return
        with self._disk.open(job.path) as old:
            found = self._disk.listing.found[job.path]
            # Replacing another of its names has moved the ctime.
            if not is_unchanged(
                old.stat, found._replace(ctime_ns=old.stat.st_ctime_ns) if found.file_id else found
            ):
                raise changed_error(place)
            self._stat = old.stat
            self._new = None if self._can_patch() else replacement_for(old)

    def _can_patch(self) -> bool:
        """Bytes that have shifted may be the only copy of another place, so nothing is written over them."""
        entry, findings, size = self._entry, self._findings, self._stat.st_size
        pieces = findings.folder.sidecar.pieces.of(entry)
        damaged = findings.damage.of(pieces)
        shifted = damaged and (
            size > entry.size or any(one.piece.stripe in findings.damage.data_moved for one in damaged)
        )
        # An unreadable page can only be written whole, and so not from two stripes.
        torn = self.job.path in self._disk.gaps and len(pieces) > 1 and entry.offset % PAGE
        return (
            self.job.over == FileState.DAMAGED
            and self._disk.is_same_file(self.job.path, findings.match.origin(entry))
            and not (shifted or torn)
        )

    @contextlib.contextmanager
    def _old(self) -> Iterator[FileSource]:
        with self._disk.open(self.job.path) as old:
            is_same = (old.stat.st_ino, old.stat.st_mtime_ns) == (self._stat.st_ino, self._stat.st_mtime_ns)
            has_grown = old.size() > max(self._disk.listing.found[self.job.path].size, self._entry.size)
            if has_grown or not is_same:
                raise changed_error(self._place)
            yield old
            if not self._new:  # On a share, a file that has been replaced is gone even for those who hold it.
                self._stat = os.fstat(old.fd)

    def _mtime(self) -> int:
        """One that a copy has rounded or shifted stays, like those of its neighbours."""
        ours = self.job.over != FileState.DAMAGED or self._disk.stamps.get(self.job.path)
        return self._entry.mtime_ns if ours else self._disk.listing.found[self.job.path].mtime_ns

    def write(self, piece: Piece, seen: Recovered) -> None:
        base = self._entry.offset
        if self._new:
            for offset, data in seen.read(piece, [piece[:2]]):
                self._new.write_at(offset - base, data)
        elif piece.start in seen.damaged:
            pages = moved(whole_cells(moved(seen.damaged[piece.start], -base)), base)
            with self._old() as old, self._change.patching(old) as sink:
                for offset, data in seen.read(piece, within(pages, *piece[:2])):
                    sink.write_at(offset - base, data)
                sink.commit(self._mtime())
        self._written.add(piece.start)

    def copy_the_rest(self) -> None:
        """Into a new file: the pieces that are right where they are read."""
        source, pieces = self._findings.stream.source, self._findings.folder.sidecar.pieces.of(self._entry)
        if self._new:
            for start, end in chunks([one[:2] for one in pieces if one.start not in self._written], CHUNK):
                self._new.write_at(start - self._entry.offset, source.peek(start, end - start))
            self._written.update(piece.start for piece in pieces)

    def finish(self) -> None:
        entry, new, change = self._entry, self._new, self._change
        if new:
            self.copy_the_rest()
            if entry.path not in self._findings.hopeless and digest_of(new) != entry.digest:
                new.confirm()  # It may be the disk that is at fault.
                raise changed_error(new.name)
        if new and self._is_copy:
            found = self._disk.file(entry.path)
            access = copy_access(self._disk.root, entry.path, found, entry.mode & _PERMISSIONS)
            new.commit(access if found else as_restored(new.path, access), entry.mtime_ns)
        elif new and self.job.over is None:
            stored = self._findings.folder.sidecar.catalog.source
            access = restored_access(self._place, entry.mode & _PERMISSIONS, stored)
            change.create(new, access, entry.mtime_ns, entry.digest)
        elif new:
            links = [place_inside(self._disk.root, name) for name in self.job.links]
            with self._old() as old:
                if self.job.over == FileState.DAMAGED and old.stat.st_nlink > 1 + len(links):
                    change.notices.append(
                        f"warning: {printable(self._place)} had to be replaced; "
                        "its hard links outside the folder are not mended"
                    )
                change.replace(new, old, mtime_ns=self._mtime(), links=links)
        else:
            with (
                self._old() as old,
                change.patching(old) if old.size() != entry.size else contextlib.nullcontext() as sink,
            ):
                if sink:
                    sink.resize(entry.size)
                    sink.commit(self._mtime())
            change.prove(self._place, entry.digest)

    def close(self) -> None:
        if self._new:
            self._new.close()
