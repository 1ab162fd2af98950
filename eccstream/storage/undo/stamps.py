"""Which mtimes are our own doing. A new mtime means an edit, unless it is one of those.

A write moves the mtime, and we put it back. That fails if the run is killed, or if the file is another
user's. The record then says so; and where there can be no record, an extended attribute does.
"""

from __future__ import annotations

import os
import re
import struct
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from functools import cached_property

from eccstream import kernel
from eccstream.errors import StorageError
from eccstream.storage import system
from eccstream.storage.folder import READ_FLAGS
from eccstream.storage.medium import PAGE
from eccstream.storage.source import FileSource
from eccstream.storage.undo.identity import fingerprint_of, is_as_patched, open_file, reduced, weighed
from eccstream.storage.undo.log import Action, Log, Step, read_log
from eccstream.storage.undo.record import Record, Stamp
from eccstream.storage.working import working_path

_ATTRIBUTE = "user.eccstream.mtime"
_OLD_HEAD = struct.Struct("<8sqQQ")  # Of the journal that release 1.0 kept: magic, mtime, size, fingerprint.
_OLD_ENTRY = struct.Struct("<QII")  # page, old CRC, new CRC


def old_journal(path: str) -> str:
    return working_path(os.path.realpath(path), "journal")


def _from_old_journal(path: str, mtime_ns: int) -> Stamp | None:
    try:
        with open(os.open(old_journal(path), READ_FLAGS), "rb") as journal, open_file(path) as file:
            magic, before, _, expected = _OLD_HEAD.unpack(journal.read(_OLD_HEAD.size))
            undone = fingerprint_of(file, weighed)
            while len(entry := journal.read(_OLD_ENTRY.size)) == _OLD_ENTRY.size:
                page, old, new = _OLD_ENTRY.unpack(entry)
                if page * PAGE < file.size() and kernel.crc32c(file.peek(page * PAGE, PAGE)) == new:
                    undone += (old - new) * weighed(b"\1", page)
    except (OSError, StorageError, struct.error):
        return None
    return Stamp(0, "", 0, mtime_ns, before, reduced(undone) == expected) if magic == b"eccjrnl1" else None


def mark(path: str, stamp: Stamp) -> bool:
    """Whoever may write to a file may give it an attribute. False if its file system has none."""
    return system.set_attribute(path, _ATTRIBUTE, f"{stamp.mtime_ns} {stamp.before_ns}".encode())


def _from_attribute(path: str, mtime_ns: int) -> Stamp | None:
    match = re.fullmatch(rb"(-?\d{1,20}) (-?\d{1,20})", system.attribute(path, _ATTRIBUTE))
    return Stamp(0, "", 0, mtime_ns, int(match[2]), True) if match and int(match[1]) == mtime_ns else None


def half_patched(record: Record, log: Log) -> Iterator[tuple[int, FileSource, bool]]:
    """Each patch that a kill has cut short: its number, its file, and whether that is as it was left."""
    for number in sorted(log.steps, reverse=True):
        step = log.steps[number]
        cut_short = step.action == Action.PATCH and (number in log.open or number in log.undoing)
        if cut_short and (place := record.find(step.root, step.path, step.inode)):
            with open_file(place) as file:
                yield number, file, "lacking" not in log.flags and is_as_patched(file, log, number)


def stamp_of(step: Step, file: FileSource, sure: bool) -> Stamp:
    about = os.fstat(file.fd)
    return Stamp(step.root, step.path, about.st_ino, about.st_mtime_ns, step.mtime_ns, sure)


def lasting(record: Record, stamps: Sequence[Stamp]) -> list[Stamp]:
    """Those that a file still has. A new record takes them over."""
    places = ((stamp, record.find(stamp.root, stamp.path, stamp.inode)) for stamp in stamps)
    return [stamp for stamp, place in places if place and os.stat(place).st_mtime_ns == stamp.mtime_ns]


class Stamps:
    """Nothing is read until a file with a new mtime is asked about."""

    def __init__(self, record: Record | None) -> None:
        self._record = record

    @cached_property
    def _by_mtime(self) -> Mapping[int, list[Stamp]]:
        record, stamps = self._record, list[Stamp]()
        if record and (
            log := read_log(record, record.pending) or read_log(record, record.done, checked=False)
        ):
            stamps = log.stamps
            for number, file, ours in half_patched(record, log):
                stamps.append(stamp_of(log.steps[number], file, ours and not log.steps[number].whole))
        by_mtime: defaultdict[int, list[Stamp]] = defaultdict(list)
        for stamp in stamps:
            by_mtime[stamp.mtime_ns].append(stamp)
        return by_mtime

    def of(self, path: str, inode: int, mtime_ns: int) -> Stamp | None:
        for stamp in self._by_mtime.get(mtime_ns, ()):
            if stamp.inode == inode or stamp.path.rpartition("/")[2] in ("", os.path.basename(path)):
                return stamp
        return _from_attribute(path, mtime_ns) or _from_old_journal(path, mtime_ns)
