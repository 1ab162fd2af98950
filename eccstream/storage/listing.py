"""Listing a folder, and naming places inside it. Links are never followed."""

from __future__ import annotations

import os
import stat
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from fnmatch import fnmatchcase
from itertools import repeat
from typing import NamedTuple

from eccstream.kernel.lists import Listed, list_folders
from eccstream.storage import system
from eccstream.storage.medium import is_medium_error, is_name_refused
from eccstream.storage.names import reach, way_down
from eccstream.storage.working import WORKING_FILE
from eccstream.text import decoded

InOrder = Callable[[int, Callable[[int, object], Listed], Callable[[Listed], object]], None]
"""Runs so many jobs, perhaps on several threads, and hands their results to one function in turn."""

_BATCH = 64
"""Folders in one job."""


class Found(NamedTuple):
    """A file, folder or link as it is on disk."""

    mode: int
    size: int
    mtime_ns: int
    ctime_ns: int
    inode: int
    device: int
    links: int
    target: bytes = b""
    owner: int = -1
    group: int = -1

    @property
    def file_id(self) -> tuple[int, int] | None:
        """What all names of a regular file share, if it has several."""
        return (
            (self.device, self.inode) if self.links > 1 and self.inode and stat.S_ISREG(self.mode) else None
        )


@dataclass(frozen=True)
class Listing:
    found: dict[bytes, Found] = field(default_factory=dict)
    """By path from the root, with slashes."""
    special: list[bytes] = field(default_factory=list)
    """Devices, sockets and named pipes."""
    failed: dict[bytes, OSError] = field(default_factory=dict)
    """What could not be listed or examined: it is closed to us, its name is refused, or it is lost."""

    def failure_at(self, path: bytes) -> OSError | None:
        """Why a path that has not been found may be there all the same."""
        while self.failed and path not in self.failed and path:
            path = path.rpartition(b"/")[0]
        return self.failed.get(path)


def full_path(root: str, path: bytes) -> str:
    return reach(root, decoded(path))


def is_excluded(path: bytes, is_folder: bool, patterns: Sequence[bytes]) -> bool:
    """A pattern with a slash inside is matched against the path; others against the name, at any depth."""
    for pattern in patterns:
        if is_folder or not pattern.endswith(b"/"):
            glob = pattern.rstrip(b"/")
            subject = path if b"/" in glob else path.rpartition(b"/")[2]
            if fnmatchcase(subject, glob.removeprefix(b"./").lstrip(b"/")):
                return True
    return False


def lies_in_excluded(path: bytes, is_folder: bool, patterns: Sequence[bytes]) -> bool:
    """Whether a listing would leave it out: for its own name, or for that of a folder above it."""
    while patterns and path:
        if is_excluded(path, is_folder, patterns):
            return True
        path, is_folder = path.rpartition(b"/")[0], True
    return False


def _own_path(root: str, sidecar: str | None) -> bytes | None:
    """Where the folder's own sidecar lies within it, if it does."""
    path = way_down(os.path.realpath(root), os.path.realpath(sidecar or root))
    return os.fsencode(path) if path else None


def _found(entry: os.DirEntry[bytes], root: str, path: bytes) -> Found:
    if os.name == "nt":  # Its listing has no inode and no count of links.
        about = os.lstat(full_path(root, path))
        # It calls all open to all, which another system must not believe. A junction is passed over.
        mode = 0 if system.is_junction(about) else about.st_mode & ~0o022
    else:
        mode = (about := entry.stat(follow_symlinks=False)).st_mode
    target = system.read_link(full_path(root, path)) if stat.S_ISLNK(mode) else b""
    times = about.st_mtime_ns, about.st_ctime_ns
    file = about.st_ino, about.st_dev, about.st_nlink
    return Found(mode, about.st_size, *times, *file, target, about.st_uid, about.st_gid)


def _note_failure(listing: Listing, root: str, path: bytes, error: OSError) -> None:
    """Anything else ends the run: a server that is away must not pass for a loss."""
    if is_medium_error(error) or (path and (isinstance(error, PermissionError) or is_name_refused(error))):
        listing.failed[path] = error
    elif not (path and isinstance(error, FileNotFoundError)):
        with system.naming(full_path(root, path), "list"):
            raise error


class _Walk:
    def __init__(self, root: str, excludes: Sequence[bytes], own: bytes | None) -> None:
        self._root, self._excludes, self._own = root, excludes, own
        self._prefix = os.fsencode(os.path.join(root, ""))
        self.listing = Listing()
        self._below: list[bytes] = []

    def level(self, folders: Sequence[bytes], in_order: InOrder) -> list[bytes]:
        """List some folders, and return those in them."""
        self._below = []

        def look(number: int, _: object) -> Listed:
            batch = folders[number * _BATCH : (number + 1) * _BATCH]
            # The short cut examines everything, and what is excluded may be a mount that hangs.
            return Listed((), (), batch) if self._excludes else list_folders(self._prefix, batch)

        in_order(-(-len(folders) // _BATCH), look, self._take)
        return self._below

    def _take(self, listed: Listed) -> None:
        any_ours = self._own in listed.paths or WORKING_FILE.search(b"\0".join(listed.paths))
        for path, found in zip(listed.paths, map(tuple.__new__, repeat(Found), listed.rows), strict=True):
            if any_ours and self._is_ours(path):
                continue
            try:
                if stat.S_ISLNK(found.mode):
                    found = found._replace(target=system.read_link(full_path(self._root, path)))
            except OSError as error:
                _note_failure(self.listing, self._root, path, error)
            else:
                self._add(path, found)
        for folder in listed.left:
            self._list_with_care(folder)

    def _list_with_care(self, folder: bytes) -> None:
        root, excludes, entries = self._root, self._excludes, list[os.DirEntry[bytes]]()
        try:
            with os.scandir(os.fsencode(full_path(root, folder))) as scanned:
                entries.extend(scanned)
        except OSError as error:
            _note_failure(self.listing, root, folder.removesuffix(b"/"), error)
        for entry in entries:
            path = folder + entry.name
            try:
                if self._is_ours(path):
                    continue
                if not (excludes and is_excluded(path, entry.is_dir(follow_symlinks=False), excludes)):
                    self._add(path, _found(entry, root, path))
            except OSError as error:
                _note_failure(self.listing, root, path, error)

    def _is_ours(self, path: bytes) -> bool:
        return path == self._own or bool(WORKING_FILE.fullmatch(path, path.rfind(b"/") + 1))

    def _add(self, path: bytes, found: Found) -> None:
        if stat.S_ISREG(found.mode) or found.target:
            self.listing.found[path] = found
        elif stat.S_ISDIR(found.mode):
            self.listing.found[path] = found
            self._below.append(path + b"/")
        else:
            self.listing.special.append(path)


def _one_by_one(count: int, job: Callable[[int, object], Listed], take: Callable[[Listed], object]) -> None:
    for number in range(count):
        take(job(number, None))


def list_folder(
    root: str, excludes: Sequence[bytes] = (), sidecar: str | None = None, in_order: InOrder = _one_by_one
) -> Listing:
    """Everything below `root`, but for what is excluded, the folder's own sidecar and our working files."""
    walk, folders = _Walk(root, excludes, _own_path(root, sidecar)), [b""]
    while folders:
        folders = walk.level(folders, in_order)
    return walk.listing


def is_unchanged(about: os.stat_result, found: Found) -> bool:
    # Windows lists no true ctime, and needs none: it has no way to write behind an mtime's back.
    same_ctime = os.name == "nt" or about.st_ctime_ns == found.ctime_ns
    return same_ctime and (about.st_size, about.st_mtime_ns) == (found.size, found.mtime_ns)
