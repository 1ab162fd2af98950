"""Writing a folder's entries back to disk. Each stands or falls alone, and each stripe is recovered once."""

from __future__ import annotations

import contextlib
import os
from collections import defaultdict
from collections.abc import Callable, Sequence
from functools import partial
from itertools import groupby

from eccstream.engine.folder.file_writer import FileWriter, Job
from eccstream.engine.folder.findings import Findings
from eccstream.engine.pieces.pieces import Piece
from eccstream.engine.pieces.stream import Recovered
from eccstream.engine.reports import Status
from eccstream.engine.stripe.scan import CHUNK
from eccstream.engine.work import Work
from eccstream.errors import StorageError
from eccstream.format.manifest import Entry, Kind, folder_of
from eccstream.storage import system
from eccstream.storage.atomic import NewFile
from eccstream.storage.listing import full_path
from eccstream.storage.medium import is_medium_error
from eccstream.storage.notices import refusable
from eccstream.storage.owners import hand_over
from eccstream.storage.places import Places, is_about_a_name, place_inside
from eccstream.storage.ranges import chunks
from eccstream.storage.source import changed_error
from eccstream.storage.undo.change import Change
from eccstream.storage.undo.identity import digest_of, open_file
from eccstream.text import printable


class EntryWriter:
    """Writes below `root`: the folder itself, or with `replacing` an output in which files may lie."""

    def __init__(
        self, findings: Findings, root: str, change: Change, work: Work, replacing: bool = False
    ) -> None:
        self._findings, self._root, self._change, self._work = findings, root, change, work
        self._replacing, self._places = replacing, Places(root)
        self._unfit: set[bytes] = set()
        """The paths that cannot be had on this disk."""
        self._folders: dict[str, tuple[int | None, int]] = {}
        """The mode, if it is to be set, and the mtime that each folder should be left with."""
        self._files: dict[Job, FileWriter] = {}
        self.done: dict[bytes, Status] = {}
        """By the paths of the jobs."""
        self.errors: list[StorageError] = []

    def write(self, jobs: Sequence[Job]) -> None:
        """Links come last, so that none of ours is ever on the way to a file."""
        try:
            for job in sorted(jobs, key=lambda one: one.path):
                if job.entry.kind == Kind.FOLDER:
                    self._attempt(job, partial(self._make_folder, job.entry, job.path), last=True)
            self._write_files([job for job in jobs if job.entry.kind == Kind.FILE and not job.like])
            self._write_files([job._replace(like=None) for job in jobs if job.like in self._unfit])
            for job in jobs:
                if job.like:
                    self._attempt(job, partial(self._make_hard_link, job), last=True)
            for job in jobs:
                if job.entry.kind == Kind.LINK:
                    self._attempt(job, partial(self._make_link, job.entry, job.path), last=True)
        finally:
            for file in self._files.values():
                file.close()
            for folder, (mode, mtime) in sorted(self._folders.items(), reverse=True):
                if mode is None:  # It was there before, and may be another user's.
                    with contextlib.suppress(OSError):
                        os.utime(folder, ns=(mtime, mtime))
                    continue
                with refusable(folder, "set its mtime"):
                    os.utime(folder, ns=(mtime, mtime))
                with refusable(folder, "set its permissions"):
                    os.chmod(folder, mode)

    def _attempt(self, job: Job, step: Callable[[], None], last: bool) -> None:
        if job.path in self.done:
            return
        failure = self._findings.folder.disk.listing.failure_at(job.path)
        if failure and is_medium_error(failure) and not self._replacing:
            self.done[job.path] = Status.ERROR  # Each try would cost failing reads. The report says why.
            return
        try:
            step()
        except StorageError as error:
            self.done[job.path] = Status.ERROR
            self.errors.append(error)
            if is_about_a_name(error):
                self._unfit.add(job.path)
        else:
            if last:
                self.done[job.path] = (
                    Status.UNRECOVERABLE if job.entry.path in self._findings.hopeless else Status.REPAIRED
                )
        if job.path in self.done and job in self._files:
            self._files.pop(job).close()

    def _write_files(self, jobs: Sequence[Job]) -> None:
        findings = self._findings
        by_place: defaultdict[int, list[Job]] = defaultdict(list)
        for job in jobs:
            by_place[job.entry.offset if job.entry.size else -1].append(job)
        needed = [one.piece for one in findings.damage.pieces.values() if one.piece.entry.offset in by_place]
        needed.sort(key=lambda piece: (piece.stripe, piece.start))
        last = {piece.entry.offset: piece for piece in needed}
        origins = ((findings.match.origin(job.entry), job.path) for job in jobs)
        read = set() if self._replacing else {origin for origin, path in origins if origin != path}

        def complete(job: Job) -> None:
            """A file from which another is still to be read is replaced last."""
            if read.isdisjoint((job.path, *job.links)):
                self._attempt(job, partial(self._finish, job), last=True)
            else:
                self._attempt(job, lambda: self._file(job).copy_the_rest(), last=False)

        for job in jobs:  # What is copied from another path, while that is still as it was.
            if (
                not (job.entry.size and job.entry.offset in last)
                and findings.match.origin(job.entry) != job.path
            ):
                complete(job)
        for index, group in groupby(needed, key=lambda piece: piece.stripe):
            pieces = list(group)
            # Mending one file would change what a view reads, in the cells that it shares with the next.
            hold = () if self._replacing else pieces
            seen = findings.stream.recovered(index, self._work, hold, always=findings.stream.grown)
            for piece in pieces:
                for job in by_place[piece.entry.offset]:
                    self._attempt(job, partial(self._write_piece, job, piece, seen), last=False)
                    if piece is last[piece.entry.offset]:
                        complete(job)
            del seen  # Its corrections must be let go before the next stripe's are made.
        for job in sorted(jobs, key=lambda one: one.entry.offset):
            self._attempt(job, partial(self._finish, job), last=True)

    def _make_hard_link(self, job: Job) -> None:
        """Where there are no hard links, it becomes a copy."""
        assert job.like
        entry, place, target = job.entry, self._place(job.path), place_inside(self._root, job.like)
        if self.done.get(job.like) == Status.ERROR:
            raise StorageError(f"{printable(place)}: not written, since {printable(target)} could not be")
        if self._change.make_hard_link(place, target, entry.digest):
            return
        with open_file(target) as original, NewFile(place, force=self._replacing) as new:
            for start, end in chunks([(0, entry.size)], CHUNK):
                new.write_at(start, original.peek(start, end - start))
            if entry.path not in self._findings.hopeless and digest_of(new) != entry.digest:
                raise changed_error(target)
            self._change.create(new, entry.mode & 0o777, entry.mtime_ns, entry.digest)

    def _file(self, job: Job) -> FileWriter:
        if job not in self._files:
            self._files[job] = FileWriter(
                job, self._place(job.path), self._findings, self._change, self._replacing
            )
        return self._files[job]

    def _write_piece(self, job: Job, piece: Piece, seen: Recovered) -> None:
        if piece.start in seen.wrong and job.entry.path not in self._findings.hopeless:
            raise changed_error(full_path(self._findings.folder.root, piece.entry.path))
        self._file(job).write(piece, seen)

    def _finish(self, job: Job) -> None:
        if job in self._files:  # Since it was begun, a name may have appeared that stands for it too.
            self._places.check(job.path)
        self._file(job).finish()

    def _place(self, path: bytes) -> str:
        """Where to write, with the folders on the way made as the manifest has them."""
        self._places.check(path)
        folder = folder_of(path)
        if folder and not (self._replacing or os.path.lexists(full_path(self._root, folder))):
            self._make_folder(self._findings.folder.manifest.entry(folder), folder)
        place = place_inside(self._root, path)
        if folder and (parent := full_path(self._root, folder)) not in self._folders:
            with system.naming(parent, "enter"):
                self._folders[parent] = None, os.stat(parent).st_mtime_ns
        return place

    def _make_folder(self, entry: Entry, path: bytes) -> None:
        place = self._place(path)
        if os.path.islink(place) or not os.path.isdir(place):
            self._change.make_folder(place, entry.mode | 0o700)
            self._places.note_made(path)
            if self._replacing and (found := self._findings.folder.disk.listing.found.get(entry.path)):
                hand_over(place, found.owner, found.group)
        self._folders[place] = entry.mode, entry.mtime_ns

    def _make_link(self, entry: Entry, path: bytes) -> None:
        place = self._place(path)
        if self._replacing and os.path.islink(place):
            with system.naming(place, "create"):
                system.remove(place)
        self._change.make_link(place, entry.target, entry.mtime_ns)
