"""Listing a folder, and naming places inside it. Links are never followed."""

from __future__ import annotations

import os
import stat
from collections.abc import Sequence
from dataclasses import dataclass
from fnmatch import fnmatchcase
from typing import NamedTuple

from eccstream.errors import StorageError
from eccstream.storage import system
from eccstream.storage.atomic import WORKING_FILE
from eccstream.text import printable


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


def list_folder(root: str, excludes: Sequence[bytes] = (), sidecar: str | None = None) -> Listing:
    """Everything below `root`, but for what is excluded, the folder's own sidecar and our working files."""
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
