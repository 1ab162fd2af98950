"""The undo record: a log beside a sidecar or container, of what the last change replaced.

It is written under one name, and gets another when the change is complete. So the record before it is
kept until then, and a run can see that it follows a killed one. Every verify asks that, so this module
loads little: reading and writing are in log.py.
"""

from __future__ import annotations

import contextlib
import os
import stat
from collections.abc import Sequence
from typing import NamedTuple

from eccstream.errors import StorageError
from eccstream.storage import system
from eccstream.storage.working import working_path
from eccstream.text import printable


class Stamp(NamedTuple):
    """A file has an mtime that a write of ours gave it."""

    root: int
    path: str
    inode: int
    mtime_ns: int
    before_ns: int
    sure: bool
    """False if something else may have written to it too."""


class Lookalike(NamedTuple):
    """A file that may be a damaged copy of another. After a change, nothing else may tie the two."""

    path: str
    size: int
    mtime_ns: int
    digest: str
    like: str
    """The digest of the other. All are in hex."""
    own: str
    """That of the entry whose name it has, if it may as well be that one."""


class Record:
    """Where the record of a stored file lies. It can name nothing but its `roots` and what is below them."""

    def __init__(self, stored: str, roots: Sequence[str], tag: str = "") -> None:
        """A `tag` tells apart several records of one stored file."""
        self.stored, self.roots = stored, roots
        name = os.path.realpath(stored) + os.fsencode(tag).hex()
        self.pending, self.done = (working_path(name, end) for end in ("pending", "undo"))

    def name(self, path: str) -> tuple[int, str]:
        """For a path that is a root, or has been joined on to one."""
        from eccstream.storage.names import way_down

        if path in self.roots:
            return self.roots.index(path), ""
        ways = enumerate(way_down(root, path) for root in self.roots)
        return next((root, way) for root, way in ways if way is not None)

    def place(self, root: int, path: str) -> str:
        """The other way. Raises StorageError if the path leads out of its root."""
        from eccstream.storage.places import place_inside

        if not 0 <= root < len(self.roots) or (path and {"", ".", ".."} & set(path.split("/"))):
            raise StorageError(f"{printable(self.done)}: names a file that is none of its business")
        return place_inside(self.roots[root], os.fsencode(path)) if path else self.roots[root]

    def find(self, root: int, path: str, inode: int) -> str | None:
        """Where a regular file is now, even if it has been moved within its root."""
        from eccstream.storage.listing import full_path, list_folder

        place = None
        with contextlib.suppress(StorageError, OSError):
            about = (os.lstat if path else os.stat)(there := self.place(root, path))
            place = (
                there if stat.S_ISREG(about.st_mode) or (not path and stat.S_ISBLK(about.st_mode)) else None
            )
            if place and about.st_ino == inode:
                return place
        if path and 0 <= root < len(self.roots) and os.path.isdir(self.roots[root]):
            for moved_to, found in list_folder(self.roots[root]).found.items():
                if found.inode == inode and stat.S_ISREG(found.mode):
                    return full_path(self.roots[root], moved_to)
        return place

    def finish(self) -> None:
        system.replace(self.pending, self.done)
        system.sync_folder(os.path.dirname(self.done))

    def remove(self) -> None:
        for path in (self.pending, self.done):
            with contextlib.suppress(OSError):
                os.unlink(path)
