"""Folders: listing one, and reading its files as one stream. Links are never followed."""

from __future__ import annotations

import contextlib
import os
import stat
import threading
from bisect import bisect_right
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from fnmatch import fnmatchcase
from typing import NamedTuple

from eccstream.errors import StorageError
from eccstream.storage import system
from eccstream.storage.atomic import WORKING_FILE
from eccstream.storage.ranges import Range, moved
from eccstream.storage.source import MEDIUM_ERRORS, Source, changed_error, read_sectors
from eccstream.text import printable

READ_FLAGS = os.O_RDONLY | system.BINARY | system.NOFOLLOW | system.NONBLOCK


class Found(NamedTuple):
    """A file, folder or link as it is on disk."""

    mode: int
    size: int
    mtime_ns: int
    ctime_ns: int
    target: bytes = b""


@dataclass(frozen=True)
class Listing:
    found: dict[bytes, Found]
    """By path from the root, with slashes."""
    special: list[bytes]
    """Devices, sockets and named pipes."""
    journals: list[bytes]
    """Left by repairs that were killed."""


def full_path(root: str, path: bytes) -> str:
    return os.path.join(root, os.fsdecode(path))


def is_excluded(path: bytes, is_folder: bool, patterns: Sequence[bytes]) -> bool:
    """A pattern with a slash inside is matched against the path; others against the name, at any depth."""
    for pattern in patterns:
        if is_folder or not pattern.endswith(b"/"):
            glob = pattern.rstrip(b"/")
            subject = path if b"/" in glob else path.rpartition(b"/")[2]
            if fnmatchcase(subject, glob.removeprefix(b"./").lstrip(b"/")):
                return True
    return False


def list_tree(root: str, excludes: Sequence[bytes] = (), sidecar: str | None = None) -> Listing:
    """Everything below `root`, but for what is excluded, the tree's own sidecar and our working files."""
    listing, folders = Listing({}, [], []), [b""]
    own = None
    if sidecar is not None and os.path.realpath(sidecar).startswith(os.path.join(os.path.realpath(root), "")):
        own = os.fsencode(
            os.path.relpath(os.path.realpath(sidecar), os.path.realpath(root)).replace(os.sep, "/")
        )
    while folders:
        folder = folders.pop()
        place = full_path(root, folder)
        with system.naming(place, "list"), os.scandir(os.fsencode(place)) as entries:
            for entry in entries:
                path, is_folder = folder + entry.name, entry.is_dir(follow_symlinks=False)
                if WORKING_FILE.fullmatch(entry.name):
                    if path.endswith(b".journal"):
                        listing.journals.append(path)
                    continue
                if path == own or is_excluded(path, is_folder, excludes):
                    continue
                try:
                    about = entry.stat(follow_symlinks=False)
                    target = os.readlink(entry.path) if stat.S_ISLNK(about.st_mode) else b""
                except FileNotFoundError:
                    continue
                if not (is_folder or target or stat.S_ISREG(about.st_mode)):
                    listing.special.append(path)
                    continue
                listing.found[path] = Found(
                    about.st_mode, about.st_size, about.st_mtime_ns, about.st_ctime_ns, target
                )
                if is_folder:
                    folders.append(path + b"/")
    return listing


def is_unchanged(about: os.stat_result, found: Found) -> bool:
    # Windows lists no true ctime, and needs none: it has no way to write behind an mtime's back.
    same_ctime = os.name == "nt" or about.st_ctime_ns == found.ctime_ns
    return same_ctime and (about.st_size, about.st_mtime_ns) == (found.size, found.mtime_ns)


class Member(NamedTuple):
    """A file's place in the stream, and where its bytes are to be had."""

    offset: int
    size: int
    origin: bytes | tuple[Source, int] | None
    """A path from the root; or a source and an offset in it; or nowhere."""
    skip: int = 0
    """How far into the file at that path the bytes start."""


class TreeSource(Source):
    """Files laid end to end, with zeros between them. No file stays open, so there may be any number.

    Given `listing`, a file that cannot be read whole, or is no longer as listed, is an error.
    Without it, whatever cannot be read is a gap.
    """

    def __init__(
        self, root: str, members: Iterable[Member], size: int, listing: Listing | None = None
    ) -> None:
        super().__init__(root)
        self._prefix = os.fsencode(os.path.join(root, ""))
        self._members = sorted(
            (member for member in members if member.size), key=lambda member: member.offset
        )
        self._ends = [member.offset + member.size for member in self._members]
        self._size, self._listing = size, listing
        self._one_at_a_time = threading.Lock()
        self.denied: set[bytes] = set()
        """The files that we have had no permission to read."""

    def size(self) -> int:
        return self._size

    def _read(self, offset: int, out: memoryview) -> list[Range]:
        # Threads that each make many tiny calls would spend their time handing Python's lock to and fro.
        crowded = bisect_right(self._ends, offset + len(out)) - bisect_right(self._ends, offset) > 8
        with self._one_at_a_time if crowded else contextlib.nullcontext():
            return self._read_members(offset, out)

    def _read_members(self, offset: int, out: memoryview) -> list[Range]:
        end = max(min(offset + len(out), self._size), offset)
        gaps = [(end, offset + len(out))] if end < offset + len(out) else []
        at, index = offset, bisect_right(self._ends, offset)
        while index < len(self._members) and self._members[index].offset < end:
            start, size, origin, skip = self._members[index]
            low, high = max(start, offset), min(start + size, end)
            if at < low:
                out[at - offset : low - offset] = bytes(low - at)
            part = out[low - offset : high - offset]
            if origin is None:
                gaps.append((low, high))
            elif isinstance(origin, bytes):
                if missing := self._read_file(origin, low - start + skip, part):
                    gaps += moved(missing, start - skip)
            else:
                gaps += moved(origin[0].read(origin[1] + low - start, part), start - origin[1])
            at, index = high, index + 1
        out[at - offset : end - offset] = bytes(end - at)
        return gaps

    def _read_file(self, path: bytes, offset: int, out: memoryview) -> list[Range]:
        gaps: list[Range] = []
        try:
            fd = os.open(self._prefix + path, READ_FLAGS)
            try:
                count = read_sectors(fd, offset, out, gaps)
                if self._listing and not is_unchanged(os.fstat(fd), self._listing.found[path]):
                    raise changed_error(full_path(self.name, path))
            finally:
                os.close(fd)
        except OSError as error:
            if isinstance(error, PermissionError) and not self._listing:
                self.denied.add(path)
            elif self._listing or not (isinstance(error, FileNotFoundError) or error.errno in MEDIUM_ERRORS):
                with system.naming(full_path(self.name, path), "read"):
                    raise
            count = 0
        if count < len(out):
            gaps.append((offset + count, offset + len(out)))
        if gaps and self._listing:
            raise StorageError(f"{printable(full_path(self.name, path))}: cannot read byte {gaps[0][0]:,}")
        return gaps


def place_inside(root: str, path: bytes) -> str:
    """Where to write `path`. Refuses unless every folder on the way is a real one, and not a link."""
    names = os.fsdecode(path).split("/")
    if any(os.path.basename(name) != name or (os.name == "nt" and ":" in name) for name in names):
        raise StorageError(f"{printable(os.fsdecode(path))}: is not a possible name on this system")
    place = root
    for name in names[:-1]:
        place = os.path.join(place, name)
        with system.naming(place, "enter"):
            about = os.lstat(place)
        if not stat.S_ISDIR(about.st_mode) or getattr(about, "st_reparse_tag", False):
            raise StorageError(
                f"{printable(full_path(root, path))}: not written: {printable(place)} is no longer a folder"
            )
    return os.path.join(place, names[-1])
