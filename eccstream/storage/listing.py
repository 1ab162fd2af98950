"""Listing a folder, and naming places inside it. Links are never followed."""

from __future__ import annotations

import os
import stat
from collections.abc import Sequence
from dataclasses import dataclass, field
from fnmatch import fnmatchcase
from typing import NamedTuple

from eccstream.storage import system
from eccstream.storage.medium import is_medium_error
from eccstream.storage.names import reach, way_down
from eccstream.storage.working import WORKING_FILE
from eccstream.text import decoded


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
    """What could not be listed or examined: for want of permission, or because the medium has lost it."""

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
    if is_medium_error(error) or (path and isinstance(error, PermissionError)):
        listing.failed[path] = error
    elif not (path and isinstance(error, FileNotFoundError)):
        with system.naming(full_path(root, path), "list"):
            raise error


def list_folder(root: str, excludes: Sequence[bytes] = (), sidecar: str | None = None) -> Listing:
    """Everything below `root`, but for what is excluded, the folder's own sidecar and our working files."""
    listing, folders, own = Listing(), [b""], _own_path(root, sidecar)
    while folders:
        folder, entries = folders.pop(), list[os.DirEntry[bytes]]()
        try:
            with os.scandir(os.fsencode(full_path(root, folder))) as scanned:
                entries.extend(scanned)
        except OSError as error:
            _note_failure(listing, root, folder.removesuffix(b"/"), error)
        for entry in entries:
            path = folder + entry.name
            try:
                if WORKING_FILE.fullmatch(entry.name) or path == own:
                    continue
                if excludes and is_excluded(path, entry.is_dir(follow_symlinks=False), excludes):
                    continue
                found = _found(entry, root, path)
            except OSError as error:
                _note_failure(listing, root, path, error)
                continue
            if stat.S_ISDIR(found.mode):
                folders.append(path + b"/")
            elif not (found.target or stat.S_ISREG(found.mode)):
                listing.special.append(path)
                continue
            listing.found[path] = found
    return listing


def is_unchanged(about: os.stat_result, found: Found) -> bool:
    # Windows lists no true ctime, and needs none: it has no way to write behind an mtime's back.
    same_ctime = os.name == "nt" or about.st_ctime_ns == found.ctime_ns
    return same_ctime and (about.st_size, about.st_mtime_ns) == (found.size, found.mtime_ns)
