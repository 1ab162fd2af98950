"""What an undo record holds: steps, and the bytes that they replaced. docs/format.md lays it out."""

from __future__ import annotations

import contextlib
import os
import stat
import struct
from array import array
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from enum import StrEnum
from typing import Any

from eccstream import kernel
from eccstream.storage import system
from eccstream.storage.folder import READ_FLAGS
from eccstream.storage.notices import collecting
from eccstream.storage.owners import Access, grant
from eccstream.storage.readers import is_public, may_read
from eccstream.storage.undo.difference import Difference, unpack_difference
from eccstream.storage.undo.record import Lookalike, Record, Stamp

_MAGIC = b"eccundo1"
_ENTRY = struct.Struct("<QII")  # the step that a difference belongs to, or 0 for a note; length; CRC
_LONGEST_ENTRY = 64 << 20
"""Far above any that we write. It bounds the memory that a damaged length can ask for."""


class Action(StrEnum):
    PATCH = "patch"
    REPLACE = "replace"
    CREATE = "create"
    RENAME = "rename"


@dataclass(frozen=True)
class Step:
    """What was done to one name, and how it was before."""

    action: Action
    root: int
    path: str
    """Below that one of the record's roots, with slashes. Empty for the root itself."""
    inode: int = 0
    size: int = 0
    mtime_ns: int = 0
    mode: int = 0
    before: str = ""
    """A patched file's fingerprint, if it has one; a replaced one's digest; a renamed one's path."""
    after: str = ""
    """What was made, as `identity` gives it."""
    links: Sequence[str] = ()
    """Other names of a replaced file, below the same root."""
    whole: bool = False
    """Whether half of this patch is worse than none, so that a kill rolls it back."""


@dataclass
class Log:
    """A record, as read. Steps go by the offset at which they were begun."""

    path: str
    verb: str = ""
    steps: dict[int, Step] = field(default_factory=dict)
    places: dict[int, array[int]] = field(default_factory=dict)
    """Where the differences of each step are stored."""
    open: set[int] = field(default_factory=set)
    """The patches that may be half written."""
    stamps: list[Stamp] = field(default_factory=list)
    lookalikes: list[Lookalike] = field(default_factory=list)
    flags: set[str] = field(default_factory=set)
    """Maybe "complete"; and "lacking", if there was no room for some old bytes."""
    undoing: set[int] = field(default_factory=set)
    """The steps that an undo has set out to take back."""
    end: int = len(_MAGIC)

    def differences(self, number: int) -> Iterator[Difference]:
        """Of one step, from the last to the first."""
        return map(self.difference, reversed(self.places.get(number, ())))

    def difference(self, place: int) -> Difference:
        with open(self.path, "rb") as file:
            file.seek(place)
            return unpack_difference(file.read(_ENTRY.unpack(file.read(_ENTRY.size))[1]))

    def _take(self, kind: str, value: Any) -> None:
        if kind == "verb":
            self.verb = str(value)
        elif kind == "step":
            self.steps[value[0]] = Step(**value[1])
        elif kind == "stamp":
            self.stamps.append(Stamp(*value))
        elif kind == "lookalike":
            self.lookalikes.append(Lookalike(*value))
        elif kind == "flag":
            self.flags.add(value)
        elif kind == "undoing":
            self.undoing = set(value)
        elif kind == "undone":
            self.steps = {number: step for number, step in self.steps.items() if number not in value}
            self.open, self.undoing = set(), set()
        else:
            (self.open.add if kind == "open" else self.open.discard)(value)


def read_log(record: Record, path: str, checked: bool = True) -> Log | None:
    """As far as it is sound. Unless `checked`, the differences are passed over."""
    import json

    log = Log(path)
    try:
        with open(os.open(path, READ_FLAGS), "rb") as file:
            if not _is_trusted(record, os.fstat(file.fileno())) or file.read(len(_MAGIC)) != _MAGIC:
                return None
            while len(head := file.read(_ENTRY.size)) == _ENTRY.size:
                number, length, crc = _ENTRY.unpack(head)
                if number and not checked:
                    file.seek(length, os.SEEK_CUR)
                elif not 0 < length <= _LONGEST_ENTRY or kernel.crc32c(body := file.read(length)) != crc:
                    break
                elif number:
                    log.places.setdefault(number, array("q")).append(log.end)
                else:
                    log._take(*json.loads(body))
                log.end = file.tell()
    except (OSError, ValueError, TypeError, LookupError):
        return None
    return log


def _is_trusted(record: Record, about: os.stat_result) -> bool:
    """In a folder like /tmp, anyone can plant a record beside a file that is not theirs."""
    folder = os.stat(os.path.dirname(record.done))
    if not folder.st_mode & stat.S_ISVTX:
        return True
    return about.st_uid in (0, os.geteuid(), folder.st_uid, os.stat(record.stored).st_uid)


def latest_log(record: Record) -> Log | None:
    """The notes alone, of the change that was killed or else of the last."""
    return read_log(record, record.pending, checked=False) or read_log(record, record.done, checked=False)


class LogWriter:
    """Appends to the pending record: a new one, or `log`. Raises OSError."""

    def __init__(self, record: Record, log: Log | None = None) -> None:
        self._path, flags = record.pending, os.O_WRONLY | system.BINARY | system.NOFOLLOW
        self.end = log.end if log else 0
        private = Access.of(os.stat(record.stored), record.stored).for_parity()
        if log and log.path != self._path:
            os.replace(log.path, self._path)
        elif not log:
            with contextlib.suppress(FileNotFoundError):
                os.unlink(self._path)
        self.fd = os.open(self._path, flags if log else flags | os.O_CREAT | os.O_EXCL, 0o600)
        try:
            if log:
                os.ftruncate(self.fd, log.end)
            else:
                with collecting():  # Where no mode can be set, that is said of the user's own files.
                    grant(self.fd, self._path, self._path, private)
                self._append(_MAGIC)
            system.sync_folder(os.path.dirname(self._path))
        except BaseException:
            self.close()
            raise

    def _append(self, data: bytes) -> None:
        system.write_at(self.fd, self.end, data)
        self.end += len(data)

    def note(self, kind: str, value: object) -> None:
        import json

        self.save(0, json.dumps([kind, value]).encode())

    def save(self, number: int, body: bytes) -> None:
        self._append(_ENTRY.pack(number, len(body), kernel.crc32c(body)) + body)

    def cut(self, end: int) -> None:
        self.end = end
        os.ftruncate(self.fd, end)

    def keep_private(self, file: Access) -> None:
        """It is about to hold bytes of a file that may be more private than the sidecar."""
        now = Access.of(os.fstat(self.fd), self._path)
        if not is_public(file):
            alike = (now.group, now.acl) == (file.group, file.acl)
            mode = now.mode & (file.mode | 0o600) if alike else 0o600
            owner = now.owner if may_read(now.owner, file) else os.geteuid()
            with collecting():
                grant(self.fd, self._path, self._path, Access(mode, owner))

    def sync(self) -> None:
        system.sync(self.fd)

    def close(self) -> None:
        os.close(self.fd)
