"""Mending a file where it lies, without changing its mtime, even if the run is killed.

A write moves the mtime, and a new mtime means an edit. So a journal beside the file first notes the
old mtime, a fingerprint of the content, and each page about to be written. After a kill, the file
counts as ours, with its old mtime, only if undoing those pages gives the fingerprint again.
"""

from __future__ import annotations

import contextlib
import itertools
import os
import struct
from collections.abc import Iterator, Sequence

from eccstream import kernel
from eccstream.errors import StorageError
from eccstream.storage import system
from eccstream.storage.atomic import working_path
from eccstream.storage.medium import PAGE
from eccstream.storage.ranges import Range, chunks, within
from eccstream.storage.source import FileSource, Source, changed_error
from eccstream.storage.spool import allocate
from eccstream.text import printable

_HEAD = struct.Struct("<8sqQQ")  # magic, mtime, size, fingerprint
_RECORD = struct.Struct("<QII")  # page, old CRC, new CRC
_MAGIC = b"eccjrnl1"
_BATCH = 16 << 20
_STEP = 1 << 20
_PRIME = 2**64 - 59


def fingerprint(crcs: bytes | bytearray, first_page: int) -> int:
    """The share of some pages in a file's fingerprint, which is its table of CRCs as one number."""
    return int.from_bytes(crcs, "little") % _PRIME * _weight(first_page)


def _weight(page: int) -> int:
    return pow(2, 32 * page, _PRIME)


def _numbers(crcs: bytes | bytearray) -> tuple[int, ...]:
    return struct.unpack(f"<{len(crcs) // 4}I", crcs)


def _page_crcs(source: Source, offset: int, length: int, scratch: memoryview) -> bytes:
    pages = scratch[: length + -length % PAGE]
    source.read(offset, pages)
    return kernel.cell_crcs(pages)


def _fingerprint_of(source: Source) -> int:
    scratch = memoryview(bytearray(_STEP))
    steps = chunks([(0, source.size())], _STEP)
    return sum(fingerprint(_page_crcs(source, a, b - a, scratch), a // PAGE) for a, b in steps)


def journal_of(path: str) -> str:
    return working_path(os.path.realpath(path), "journal")


def mtime_before_repair(file: FileSource) -> int:
    """The file's mtime; or its old one, if it has been written by nothing but a killed repair."""
    now = file.stat.st_mtime_ns
    try:
        with open(os.open(journal_of(file.name), os.O_RDONLY | system.NONBLOCK), "rb") as journal:
            magic, before, size, expected = _HEAD.unpack(journal.read(_HEAD.size))
            if magic != _MAGIC or size != file.size() or before == now:
                return now
            undone = _fingerprint_of(file)
            while len(record := journal.read(_RECORD.size)) == _RECORD.size:
                page, old, new = _RECORD.unpack(record)
                if page * PAGE < size:
                    unknown = within(file.erased, page * PAGE, min(page * PAGE + PAGE, size))
                    crc = kernel.crc32c(file.peek(page * PAGE, PAGE))
                    undone += (old - crc) * _weight(page) if unknown or crc == new else 0
    except (OSError, struct.error):
        return now
    return int(before) if undone % _PRIME == expected else now


def settle(path: str, erased: Sequence[Range] = ()) -> None:
    """Finish what a killed repair left undone: put the mtime back, and remove the journal."""
    if os.path.lexists(journal_of(path)):
        with system.naming(path, "finish the interrupted repair"):
            if os.path.isfile(path):
                with FileSource(os.open(path, os.O_RDONLY | system.BINARY), path) as file:
                    file.erased = erased
                    system.set_mtime(file.fd, path, mtime_before_repair(file))
            os.unlink(journal_of(path))


class InPlace:
    """A sink that writes into an open file. Writes start on a page, and never reach past its end."""

    def __init__(self, file: FileSource, journal: bool, content: int | None = None) -> None:
        """`content` is the file's fingerprint, if the caller has it; else the journal costs a pass."""
        self._file = file
        self._pending: list[tuple[int, int, int]] = []  # offset in the file, start and end in the batch
        self._batch = allocate(_BATCH + _STEP)
        self._pending_size = 0
        self._journal: int | None = None
        self._journal_size = 0
        self._mtime = file.stat.st_mtime_ns
        self._scratch = allocate(_STEP)
        journal &= not file.is_device
        if journal and content is None:
            content = _fingerprint_of(file)
        file.check_unchanged()
        with self._writing():
            self._fd = self._open()
        try:
            if not os.path.samestat(os.fstat(self._fd), file.stat):
                raise changed_error(file.name)
            if journal and content is not None:
                self._start_journal(content)
        except BaseException:
            self._close()
            raise

    def _open(self) -> int:
        """Archives are often made read-only. Their owner can still mend them, and they stay read-only."""
        file, flags = self._file, os.O_WRONLY | system.BINARY | system.NONBLOCK
        try:
            return os.open(file.name, flags)
        except PermissionError:
            mode = file.stat.st_mode & 0o7777
            system.set_mode(file.fd, file.name, mode | 0o200)
            try:
                return os.open(file.name, flags)
            finally:
                system.set_mode(file.fd, file.name, mode)

    @contextlib.contextmanager
    def _writing(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            raise StorageError(
                f"{printable(self._file.name)}: cannot write the repair back: {error.strerror}; "
                "use -o to write a repaired copy elsewhere"
            ) from error

    def _start_journal(self, content: int) -> None:
        # A full disk or a read-only folder must not stop a repair: it then goes without a journal.
        with contextlib.suppress(OSError):
            path = journal_of(self._file.name)
            self._journal = os.open(path, os.O_WRONLY | os.O_CREAT | os.O_EXCL | system.BINARY, 0o600)
            self._note(_HEAD.pack(_MAGIC, self._mtime, self._file.size(), content % _PRIME))
            system.sync_folder(os.path.dirname(path))

    def _note(self, entry: bytes) -> None:
        if self._journal is not None:
            with contextlib.suppress(OSError):
                system.write_at(self._journal, self._journal_size, entry)
                self._journal_size += len(entry)
                system.sync(self._journal)

    def write_at(self, offset: int, data: bytes | memoryview) -> None:
        for start, end in chunks([(0, len(data))], _STEP):
            at, size = self._pending_size, end - start
            self._pending_size += size + -size % PAGE
            self._batch[at : at + size] = data[start:end]
            self._batch[at + size : self._pending_size] = bytes(-size % PAGE)
            self._pending.append((offset + start, at, at + size))
            if self._pending_size >= _BATCH:
                self._flush()

    def _records(self, offset: int, start: int, end: int) -> bytes:
        old = _numbers(_page_crcs(self._file, offset, end - start, self._scratch))
        new = _numbers(kernel.cell_crcs(self._batch[start : end + -end % PAGE]))
        return b"".join(map(_RECORD.pack, itertools.count(offset // PAGE), old, new))

    def _flush(self) -> None:
        if not self._pending:
            return
        if self._journal is not None:
            self._note(b"".join(self._records(*write) for write in self._pending))
        with self._writing():
            for offset, start, end in self._pending:
                system.write_at(self._fd, offset, self._batch[start:end])
        system.start_writeback(self._fd, self._pending[0][0], offset + end - start)
        self._pending, self._pending_size = [], 0

    def commit(self, mtime_ns: int | None = None) -> None:
        """Write what is pending and sync. The file keeps its mtime unless another is given."""
        self._flush()
        if mtime_ns is not None:
            self._mtime = mtime_ns
        self._restore()
        with self._writing():
            system.sync(self._fd)

    def _restore(self) -> None:
        if not self._file.is_device:
            with contextlib.suppress(PermissionError):  # Only the owner may set an mtime.
                system.set_mtime(self._fd, self._file.name, self._mtime)
            if os.fstat(self._fd).st_mode != self._file.stat.st_mode:  # A write clears set-user-ID.
                system.set_mode(self._fd, self._file.name, self._file.stat.st_mode & 0o7777)

    def _close(self) -> None:
        os.close(self._fd)
        if self._journal is not None:
            os.close(self._journal)
            with contextlib.suppress(OSError):
                os.unlink(journal_of(self._file.name))

    def __enter__(self) -> InPlace:
        return self

    def __exit__(self, error: object, *_: object) -> None:
        if error:
            with contextlib.suppress(OSError):
                self._restore()
        self._close()
