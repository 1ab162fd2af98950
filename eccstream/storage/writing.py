"""Getting writes onto the medium: syncing them early, and believing them only once they are read back."""

from __future__ import annotations

import contextlib
import os
import stat
import threading
from bisect import bisect_left
from collections.abc import Sequence

from eccstream import kernel
from eccstream.errors import StorageError
from eccstream.storage import system
from eccstream.storage.holes import is_hole, zero_pages
from eccstream.storage.medium import PAGE, is_medium_error, read_up_to_failure
from eccstream.storage.ranges import chunks, outside
from eccstream.storage.spool import allocate
from eccstream.text import printable

_PIECE = 2 << 20
"""The most that is read back at once."""
_NEAR = 64 << 10
"""To read so much that lies between two writes is quicker than to ask for each."""
_READERS = 4
"""A disk gives more with several requests under way."""
_MOST_PENDING = 1 << 15
"""After so many pieces they are confirmed unasked, so that memory does not grow with the file."""
_WORTH_A_SYNC = 16 << 20

_Written = tuple[int, int, int]
"""The start, the end and the CRC."""


class EarlySync:
    """Syncs a file on another thread while more is written, so that the last sync has little to wait for."""

    def __init__(self, fd: int) -> None:
        self._fd, self._unsynced = fd, 0
        self._thread: threading.Thread | None = None
        self._failure: OSError | None = None
        self._lock = threading.Lock()

    def note(self, written: int) -> None:
        """From any thread."""
        with self._lock:
            self._unsynced += written
            if self._unsynced >= _WORTH_A_SYNC and not self.is_under_way:
                self._unsynced, self._thread = 0, threading.Thread(target=self._sync)
                with contextlib.suppress(RuntimeError):  # No thread is to be had, and none is needed.
                    self._thread.start()

    @property
    def is_under_way(self) -> bool:
        return bool(self._thread and self._thread.is_alive())

    def _sync(self) -> None:
        try:
            system.sync(self._fd)
        except OSError as error:
            self._failure = self._failure or error

    def wait(self) -> None:
        """Call this before the file is closed."""
        if self._thread and self._thread.is_alive():
            self._thread.join()

    def check(self) -> None:
        """The system tells of a failed write only once, so the last sync would not hear of it."""
        self.wait()
        if self._failure:
            raise self._failure


class CheckedWriter:
    """Writes to a file that is open for reading and writing, from any thread. The caller closes it.

    A disk may acknowledge a write and drop it, and the page cache would hide that.
    """

    def __init__(self, fd: int, name: str, holes: bool = False) -> None:
        """With `holes`, zeros are not written where the file has a hole or has not yet reached."""
        self._fd, self._name, self.holes = fd, name, holes
        self._pending: list[_Written] = []  # sorted, and never overlapping
        self._lock = threading.RLock()

    def write_at(self, offset: int, data: bytes | memoryview) -> None:
        """Raises OSError."""
        data, stop = memoryview(data), offset + len(data)
        holes = [one for one in zero_pages(offset, data) if is_hole(self._fd, *one)] if self.holes else []
        if holes:
            with self._lock:
                if holes[-1][1] == stop > os.fstat(self._fd).st_size:
                    system.resize(self._fd, stop)
        for start, end in chunks(outside(holes, offset, stop), _PIECE):
            piece = data[start - offset : end - offset]
            crc = kernel.crc32c(piece)
            with self._lock:
                if len(self._pending) >= _MOST_PENDING or self._overlaps(start, end):
                    self.confirm()
                self._write(start, piece)
                self._pending.insert(bisect_left(self._pending, (start,)), (start, end, crc))

    def _overlaps(self, start: int, end: int) -> bool:
        before = bisect_left(self._pending, (end,))
        return bool(before) and self._pending[before - 1][1] > start

    def _write(self, offset: int, data: memoryview) -> None:
        try:
            system.write_at(self._fd, offset, data)
        except OSError as error:
            about, end = os.fstat(self._fd), offset + len(data)
            is_tail = stat.S_ISREG(about.st_mode) and end % PAGE and end >= about.st_size
            if not (is_tail and is_medium_error(error)):
                raise
            # The system reads a block before it changes a part of it, and the last one is unreadable.
            # A whole block is written unread, so the file is a little longer for a moment.
            system.write_at(self._fd, offset, bytes(data) + bytes(-end % PAGE))
            system.resize(self._fd, end)

    def confirm(self) -> None:
        """Sync, and read back from the medium all that has been written since the last call.

        Raises OSError if the sync fails, and StorageError if the medium holds anything else.
        """
        with self._lock:
            system.sync(self._fd)
            pending, self._pending = self._pending, []
            groups = iter(_neighbours(pending))
            wrong: list[int | BaseException] = []

            def read_back() -> None:
                buffer = allocate(_PIECE + 2 * PAGE)
                try:
                    while not wrong and (group := next(groups, None)):
                        if not self._holds(group, buffer):
                            wrong.extend(one[0] for one in group if not self._holds([one], buffer))
                except BaseException as failure:
                    wrong.append(failure)

            large = sum(end - start for start, end, _ in pending) > 4 * _PIECE
            others = [threading.Thread(target=read_back) for _ in range(_READERS - 1 if large else 0)]
            for thread in others:
                thread.start()
            read_back()
            for thread in others:
                thread.join()
        if wrong and isinstance(wrong[0], BaseException):
            raise wrong[0]
        if wrong:
            raise StorageError(
                f"{printable(self._name)}: the disk does not give back what was written at byte "
                f"{wrong[0]:,}; unless another program has just written there, it is failing: use another one"
            )

    def _holds(self, group: Sequence[_Written], buffer: memoryview) -> bool:
        first, last = group[0][0], group[-1][1]
        count, _ = read_up_to_failure(self._fd, first, buffer[: last - first], direct=True)
        return count == last - first and all(
            kernel.crc32c(buffer[start - first : end - first]) == crc for start, end, crc in group
        )


def _neighbours(pending: Sequence[_Written]) -> list[list[_Written]]:
    """In groups that one request can read."""
    groups: list[list[_Written]] = []
    for one in pending:
        if not groups or one[1] - groups[-1][0][0] > _PIECE or one[0] - groups[-1][-1][1] > _NEAR:
            groups.append([])
        groups[-1].append(one)
    return groups
