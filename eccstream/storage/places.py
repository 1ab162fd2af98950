"""Where inside a folder to write a path that was recorded elsewhere: at that very path, or not at all."""

from __future__ import annotations

import contextlib
import errno
import os
import stat
from collections import defaultdict

from eccstream.errors import StorageError
from eccstream.storage import names, system
from eccstream.text import below, decoded, printable


class UnfitNameError(StorageError):
    """This system, or this disk, cannot hold a name. That says nothing of any other file."""


def is_about_a_name(error: StorageError) -> bool:
    """A file system has rules of its own, which show only in its refusal."""
    if code := getattr(error.__cause__, "winerror", None):
        return code in (123, 206)  # ERROR_INVALID_NAME, ERROR_FILENAME_EXCED_RANGE
    refusals = (errno.ENAMETOOLONG, errno.EILSEQ, errno.EINVAL)
    return isinstance(error, UnfitNameError) or getattr(error.__cause__, "errno", None) in refusals


def _unfit(root: str, path: bytes, reason: str) -> UnfitNameError:
    return UnfitNameError(f"{printable(below(root, decoded(path)))}: not written: {reason}")


def refuse_unfit(root: str, path: bytes) -> None:
    if reason := names.objection(path):
        raise _unfit(root, path, reason)


def place_inside(root: str, path: bytes) -> str:
    """Where to write `path`. Refuses unless every folder on the way is a real one, and not a link."""
    refuse_unfit(root, path)
    parts = os.fsdecode(path).split("/")
    place = names.reach(root, "/".join(parts))
    for count in range(1, len(parts)):
        folder = names.reach(root, "/".join(parts[:count]))
        with system.naming(folder, "enter"):
            about = os.lstat(folder)
        if not stat.S_ISDIR(about.st_mode) or system.is_junction(about):
            raise StorageError(f"{printable(place)}: not written: {printable(folder)} is no longer a folder")
    return place


class Places:
    """As `place_inside`, for one run of writes; and refuses a name that the disk takes for another.

    Which names those are (by case, by Unicode normalisation, as short forms) is the disk's own affair.
    So it is asked: such a name exists, and yet its folder does not list it.
    """

    def __init__(self, root: str) -> None:
        self._root = root
        self._listed: defaultdict[bytes, set[bytes]] = defaultdict(set)

    def of(self, path: bytes) -> str:
        self.check(path)
        return place_inside(self._root, path)

    def check(self, path: bytes) -> None:
        """The folders on the way need not exist yet."""
        refuse_unfit(self._root, path)
        parts = path.split(b"/")
        for count in range(1, len(parts) + 1):
            if self.is_alias(part := b"/".join(parts[:count])):
                reason = f"this disk takes {printable(os.fsdecode(part))} for another name that it holds"
                raise _unfit(self._root, path, f"{reason}, as when two differ only in case")

    def is_alias(self, path: bytes) -> bool:
        folder, _, name = path.rpartition(b"/")
        if name in self._listed[folder] or not os.path.lexists(self._reach(path)):
            return False
        with contextlib.suppress(OSError):
            self._listed[folder] = set(os.listdir(os.fsencode(self._reach(folder))))
            return name not in self._listed[folder]
        return False

    def note_made(self, path: bytes) -> None:
        """This spares listing its folder again."""
        folder, _, name = path.rpartition(b"/")
        self._listed[folder].add(name)

    def note_moved(self, old: bytes, new: bytes) -> None:
        folder, _, name = old.rpartition(b"/")
        self._listed[folder].discard(name)
        self.note_made(new)

    def _reach(self, path: bytes) -> str:
        return names.reach(self._root, decoded(path))
