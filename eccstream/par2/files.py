"""The files of a set as sources. There may be more of them than can be open at once."""

from __future__ import annotations

import contextlib
import errno
import os
import stat
import threading
from bisect import bisect_right
from collections.abc import Iterator, Sequence
from itertools import accumulate

from eccstream.errors import StorageError
from eccstream.storage.medium import PageCache, is_denied, is_medium_error
from eccstream.storage.opening import open_source
from eccstream.storage.ranges import Range, moved
from eccstream.storage.source import Source, changed_error

_MOST_OPEN = 100
"""Twice this is within the 256 descriptors that macOS allows by default."""


def _version(about: os.stat_result) -> tuple[int, ...]:
    return about.st_ino, about.st_size, about.st_mtime_ns


class File(Source):
    """A regular file, which is opened when it is read. If that fails, all of it is a gap."""

    def __init__(self, path: str, about: os.stat_result, files: Files, cache: PageCache | None) -> None:
        super().__init__(path)
        self.stat, self._files, self.cache = about, files, cache
        self.denied = False
        """Whether we have had no permission to read it."""

    @property
    def identity(self) -> tuple[int, int | str]:
        """The same for all of its names, where the file system can tell."""
        return self.stat.st_dev, self.stat.st_ino or os.path.abspath(self.name)

    def size(self) -> int:
        return self.stat.st_size

    def _read(self, offset: int, out: memoryview) -> list[Range]:
        if source := self._files.kept.get(self):
            return source.read(offset, out)
        if offset < self.size():
            with self._files.opened(self) as source:
                if source:
                    return source.read(offset, out)
        return [(offset, offset + len(out))]

    @property
    def unreadable(self) -> Sequence[Range]:
        source = self._files.kept.get(self)
        return source.disk.unreadable if source and source.disk else ()

    def dig(self, start: int, end: int) -> bool:
        return self in self._files.kept and self._files.kept[self].dig(start, end)

    def check_unchanged(self) -> None:
        with contextlib.suppress(OSError):
            if _version(os.stat(self.name)) == _version(self.stat):
                return
        raise changed_error(self.name)

    def close(self) -> None:
        self._files.forget(self)


class Files:
    """Keeps the first files that are read open, and opens the others for each read.

    A file that has failed a read stays open too, since its source remembers where.
    """

    def __init__(self, cached: bool) -> None:
        self._cache = None if cached else PageCache()
        self.kept: dict[File, Source] = {}
        self._lock = threading.Lock()

    def at(self, path: str, in_passing: bool = False) -> File | None:
        """None unless there is a regular file. One that is looked at `in_passing` may come from the cache."""
        try:
            about = os.stat(path)
        except (OSError, ValueError):
            return None
        return (
            File(path, about, self, None if in_passing else self._cache)
            if stat.S_ISREG(about.st_mode)
            else None
        )

    @contextlib.contextmanager
    def opened(self, file: File) -> Iterator[Source | None]:
        source = self.kept.get(file)
        if source is None and (source := self._try_to_open(file)):
            with self._lock:
                if len(self.kept) < _MOST_OPEN:
                    self.kept.setdefault(file, source)
        try:
            yield source
        finally:
            if source and source.disk and source.disk.has_failed and len(self.kept) < 2 * _MOST_OPEN:
                self.kept.setdefault(file, source)
            if source and self.kept.get(file) is not source:
                source.close()

    def _try_to_open(self, file: File) -> Source | None:
        try:
            return open_source(file.name, cache=file.cache)
        except StorageError as error:
            cause = error.__cause__
            if is_denied(cause):
                file.denied = True
            elif not (isinstance(cause, OSError) and (cause.errno == errno.ENOENT or is_medium_error(cause))):
                raise
            return None

    def forget(self, file: File) -> None:
        if source := self.kept.pop(file, None):
            source.close()

    def close(self) -> None:
        for file in list(self.kept):
            self.forget(file)


class Joined(Source):
    """Numbered pieces, end to end."""

    def __init__(self, pieces: Sequence[File]) -> None:
        super().__init__(pieces[0].name)
        self.pieces = pieces
        self._starts = [0, *accumulate(piece.size() for piece in pieces)]

    def size(self) -> int:
        return self._starts[-1]

    def _read(self, offset: int, out: memoryview) -> list[Range]:
        gaps, at, end = [], offset, offset + len(out)
        for index in range(bisect_right(self._starts, offset) - 1, len(self.pieces)):
            start, stop = self._starts[index], min(self._starts[index + 1], end)
            gaps += moved(self.pieces[index].read(at - start, out[at - offset : stop - offset]), start)
            if (at := stop) == end:
                return gaps
        return [*gaps, (at, end)]
