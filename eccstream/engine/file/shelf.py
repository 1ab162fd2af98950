"""Sidecars that are kept apart, in `--sidecar-dir`: each under the whole real path of what it protects."""

from __future__ import annotations

import contextlib
import os

from eccstream.errors import StorageError, UsageError
from eccstream.storage import system
from eccstream.storage.opening import Path, Target, is_path, name_of
from eccstream.text import printable


class Shelf:
    def __init__(self, folder: str) -> None:
        self.folder = folder

    @staticmethod
    def of(target: Target, sidecar: Target | None, folder: Path | None) -> Shelf | None:
        if folder is None:
            return None
        if sidecar is not None or not is_path(target):
            raise UsageError("--sidecar-dir goes with paths, and not with --sidecar or a pipe")
        if not os.path.isdir(folder):  # Making it would fill the disk beneath a mount point.
            raise StorageError(f"{printable(name_of(folder))}: no such folder; mount its disk, or create it")
        return Shelf(name_of(folder))

    def place(self, path: str) -> str:
        """Of a path's sidecar, but for the suffix. A Windows drive or share becomes a folder."""
        from eccstream.storage.names import ordinary

        drive, rest = os.path.splitdrive(ordinary(os.path.realpath(path)))
        return os.path.join(self.folder, drive.replace(":", "").lstrip(os.sep), rest.lstrip(os.sep))

    def origin(self, place: str) -> str | None:
        """The other way. None if that is not on the shelf."""
        top, real = os.path.join(os.path.realpath(self.folder), ""), os.path.realpath(place)
        if not real.startswith(top):
            return None
        first, _, rest = (below := real.removeprefix(top)).partition(os.sep)
        if os.name == "nt":
            return f"{first}:{os.sep}{rest}" if len(first) == 1 else 2 * os.sep + below
        return os.sep + below

    def make_room(self, path: str) -> None:
        """Make the folders above a path's sidecar, no more open than those that they stand for."""
        real = os.path.realpath(path)
        if os.path.join(os.path.realpath(self.folder), "").startswith(os.path.join(real, "")):
            raise UsageError(f"{printable(self.folder)}: --sidecar-dir must lie outside {printable(path)}")
        missing = []
        while not os.path.isdir(self.place(real := os.path.dirname(real))):
            missing.append(real)
            if real == os.path.dirname(real):
                break
        for folder in reversed(missing):
            place = self.place(folder).rstrip(os.sep)
            with system.naming(place, "create"), contextlib.suppress(FileExistsError):
                os.makedirs(place, os.stat(folder).st_mode & 0o777 | 0o700)
                system.sync_folder(os.path.dirname(place))
