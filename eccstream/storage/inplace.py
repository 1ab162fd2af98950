"""Writing into a file where it lies, so that it keeps its inode, its mode and its mtime."""

from __future__ import annotations

import contextlib
import os
import threading
from bisect import bisect_left, bisect_right
from collections.abc import Callable, Iterable, Iterator, Sequence
from queue import SimpleQueue

from eccstream.errors import StorageError
from eccstream.kernel import reads
from eccstream.storage import system
from eccstream.storage.holes import is_sparse
from eccstream.storage.medium import PAGE
from eccstream.storage.owners import set_mode
from eccstream.storage.ranges import Range, chunks, merge, moved, within
from eccstream.storage.source import FileSource, changed_error
from eccstream.storage.spool import allocate
from eccstream.storage.undo.difference import patch_difference
from eccstream.storage.watch import Watch
from eccstream.storage.writing import CheckedWriter
from eccstream.text import printable

_BATCH = 3 << 20
"""Writes wait until there is this much, since each batch costs a sync of the undo record."""
_MOST_BATCHES = 4
"""Under way at once: one being filled, one compared, one saved and one written."""
_STEP = 1 << 20


def written_to_error(name: str) -> StorageError:
    return StorageError(
        f"{printable(name)}: something else changed it while it was being written; "
        "verify it when it is at rest"
    )


class _Batch:
    """Writes that wait. Its memory is used again: fresh pages cost more than all that is done with them."""

    def __init__(self) -> None:
        self._memory, self.scratch = allocate(_BATCH + _STEP), allocate(_STEP)
        self.writes: list[tuple[int, memoryview]] = []
        self.size = 0

    def add(self, offset: int, data: memoryview) -> None:
        copy = self._memory[self.size : self.size + len(data)]
        self.size += len(data)
        reads.copy(data, copy)
        self.writes.append((offset, copy))


class InPlace:
    """A sink. `save` is given what each batch of writes will replace, before it is written.

    Several threads may call `write_at`, so long as no two write to one page.
    """

    def __init__(
        self,
        file: FileSource,
        save: Callable[[Iterable[bytes]], None] | None = None,
        cut_back: bool = False,
        watched: bool = False,
    ) -> None:
        """With `cut_back`, nothing is saved of what is appended, since an undo just cuts it off."""
        self._file, self._save, self._cut_back = file, save, cut_back
        self._filling: _Batch | None = None
        self._failure: BaseException | None = None
        self._idle: list[_Batch] = []
        self._adding, self._saving = threading.Lock(), threading.Lock()
        self._permits: SimpleQueue[int] = SimpleQueue()  # Ctrl-C can leave a Semaphore locked for good.
        for permit in range(_MOST_BATCHES):
            self._permits.put(permit)
        self._size = self._reach = file.size()
        """The size that our finished writes have given it; and that those under way may give it."""
        self.has_written = self.mtime_is_set = False
        self.was_alone = False
        """After `commit`, if it is `watched`: True if nothing else can have written to the file."""
        self.mtime_ns = file.stat.st_mtime_ns
        """The one that the file is to be left with."""
        with contextlib.ExitStack() as stack:
            self._watch = stack.enter_context(contextlib.closing(Watch(file.fd))) if watched else None
            with self._writing():
                self._fd = self._open()
            stack.callback(os.close, self._fd)
            if self._watch:
                self._watch.begin()
            now = os.fstat(self._fd)
            if not os.path.samestat(now, file.stat) or (watched and now.st_mtime_ns != self.mtime_ns):
                raise changed_error(file.name)
            self._opened = stack.pop_all()
        self._writer = CheckedWriter(self._fd, file.name, holes=not file.is_device and is_sparse(file.stat))

    def _open(self) -> int:
        """Archives are often made read-only. Their owner can still mend them, and they stay read-only."""
        file, flags = self._file, os.O_RDWR | system.NONBLOCK
        try:
            return system.open_file(file.name, flags)
        except PermissionError:
            mode = file.stat.st_mode & 0o7777
            set_mode(file.fd, file.name, file.name, mode | 0o200)
            try:
                return system.open_file(file.name, flags)
            finally:
                set_mode(file.fd, file.name, file.name, mode)

    @contextlib.contextmanager
    def _writing(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            raise StorageError(
                f"{printable(self._file.name)}: cannot write the repair back: {error.strerror}; "
                "use -o to write a repaired copy elsewhere"
            ) from error

    @contextlib.contextmanager
    def _unless_failed(self) -> Iterator[None]:
        """Ctrl-C may stop one thread half way through a batch or a record. No other may build on that."""
        if self._failure:
            raise self._failure
        try:
            yield
        except BaseException as failure:
            self._failure = failure
            raise

    def write_at(self, offset: int, data: bytes | memoryview) -> None:
        for start, end in chunks([(0, len(data))], _STEP):
            with self._adding, self._unless_failed():
                if not self._filling:
                    self._permits.get()
                    self._filling = self._idle.pop() if self._idle else _Batch()
                batch = self._filling
                batch.add(offset + start, memoryview(data)[start:end])
                if self._save and batch.size < _BATCH:
                    continue
                self._filling = None
            self._write(batch)

    def _old_pages(self, start: int, end: int, scratch: memoryview) -> tuple[memoryview, list[Range]]:
        """Their bytes, and the gaps in them, counted from `start`."""
        old, known = scratch[: end - start], self._file.size()
        gaps = within(self._file.read(start, old), start, known)
        if (added := max(known, start)) < min(end, self._size):
            system.read_at(self._fd, added, old[added - start :])
        return old, moved(gaps, -start)

    def _differences(self, writes: Sequence[tuple[int, memoryview]], scratch: memoryview) -> Iterator[bytes]:
        """`writes` are in order, and none overlaps the next."""
        ends = [offset + len(data) for offset, data in writes]
        pages = merge(
            (offset - offset % PAGE, end + -end % PAGE) for (offset, _), end in zip(writes, ends, strict=True)
        )
        size = self._file.size()
        for start, end in chunks(within(pages, 0, size + -size % PAGE) if self._cut_back else pages, _STEP):
            old, gaps = self._old_pages(start, end, scratch)
            near = writes[bisect_right(ends, start) : bisect_left(ends, end) + 1]
            if near and (near[0][0], len(near[0][1])) == (start, end - start):
                yield patch_difference(start, old, near[0][1], gaps)
                continue
            new = memoryview(bytearray(old))
            for offset, data in near:
                if (low := max(offset, start)) < (high := min(offset + len(data), end)):
                    new[low - start : high - start] = data[low - offset : high - offset]
            yield patch_difference(start, old, new, gaps)

    def flush(self) -> None:
        """Call this between writes that overlap."""
        batch, self._filling = self._filling, None
        if batch:
            self._write(batch)

    def rest(self) -> None:
        """Flush, and give up the memory of the batches."""
        self.flush()
        self._idle.clear()

    def _write(self, batch: _Batch) -> None:
        writes = sorted(batch.writes, key=lambda write: write[0])
        start, end = writes[0][0], writes[-1][0] + len(writes[-1][1])
        try:
            differences = list(self._differences(writes, batch.scratch)) if self._save else []
            with self._saving, self._unless_failed():
                if self._save:
                    self._save(differences)
                self.has_written, self._reach = True, max(self._reach, end)
            del differences
            with self._writing():
                for offset, data in writes:
                    self._writer.write_at(offset, data)
            with self._saving:
                self._size = max(self._size, end)
        finally:
            batch.writes, batch.size = [], 0
            self._idle.append(batch)
            self._permits.put(0)
        system.start_writeback(self._fd, start, end)

    def _cut_differences(self, size: int) -> Iterator[bytes]:
        for start, end in chunks([(size - size % PAGE, self._size + -self._size % PAGE)], _STEP):
            old, gaps = self._old_pages(start, end, memoryview(bytearray(end - start)))
            kept = bytes(old[: max(size - start, 0)])
            yield patch_difference(start, old, memoryview(kept.ljust(end - start, b"\0")), gaps)

    def _has_our_size(self) -> bool:
        return self._file.is_device or self._size <= os.fstat(self._fd).st_size <= self._reach

    def _require_our_size(self) -> None:
        """What another program has appended must not be cut off, nor be hidden under the old mtime."""
        if not self._has_our_size():
            raise written_to_error(self._file.name)

    def resize(self, size: int) -> None:
        """After the last write."""
        self.flush()
        if size == self._size or self._file.is_device:
            return
        if self._save:
            self._save(self._cut_differences(size) if size < self._size else ())
        self.has_written = True
        with self._writing():
            self._writer.confirm()
            self._require_our_size()
            system.resize(self._fd, size)
        self._size = self._reach = size

    def commit(self, mtime_ns: int | None = None) -> None:
        """Write what is pending, sync, and read it back. The file keeps its mtime unless another is given."""
        self.rest()
        if mtime_ns is not None:
            self.mtime_ns = mtime_ns
        self._require_our_size()
        self._restore()
        self.was_alone = bool(self._watch and self._watch.end())
        with self._writing():
            self._writer.confirm()

    def _restore(self) -> None:
        if not self._file.is_device:
            # Only the owner may set an mtime, and some file systems let nobody. `Change` says what follows.
            with contextlib.suppress(OSError):
                system.set_mtime(self._fd, self._file.name, self.mtime_ns)
                self.mtime_is_set = True
            # A write clears set-user-ID.
            set_mode(self._fd, self._file.name, self._file.name, self._file.stat.st_mode & 0o7777)

    def __enter__(self) -> InPlace:
        return self

    def __exit__(self, error: object, *_: object) -> None:
        with self._opened, contextlib.suppress(OSError):
            if error and self._has_our_size():
                self._restore()
