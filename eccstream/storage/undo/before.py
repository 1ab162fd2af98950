"""Reading a sidecar as it was before an update that was killed half way. A reader may not roll it back."""

from __future__ import annotations

import os
from bisect import bisect_left

from eccstream.storage.ranges import Range, merge, outside
from eccstream.storage.source import FileSource, Source
from eccstream.storage.undo.log import Log, read_log
from eccstream.storage.undo.record import Record
from eccstream.storage.undo.stamps import half_patched


class _AsBefore(FileSource):
    def __init__(self, file: FileSource, log: Log, number: int) -> None:
        super().__init__(file.fd, file.name)
        self._file, self._size = file, log.steps[number].size
        self._log, self._places = log, log.places.get(number, ())
        pages = ((one.offset, one.offset + one.length) for one in log.differences(number))
        self._saved = sorted((*saved, turn) for turn, saved in enumerate(pages))
        """The start and end of each difference, and how many were saved after it."""
        self._longest = max((end - start for start, end, _ in self._saved), default=0)

    def _read(self, offset: int, out: memoryview) -> list[Range]:
        end, size = offset + len(out), self._size
        gaps = merge([*self._file.read(offset, out), (max(size, offset), end)])
        near = self._saved[
            bisect_left(self._saved, (offset - self._longest,)) : bisect_left(self._saved, (end,))
        ]
        for start, stop, turn in sorted(near, key=lambda saved: saved[2]):
            if (low := max(start, offset)) < (high := min(stop, end, size)):
                self._log.difference(self._places[-1 - turn]).put_back(low, out[low - offset : high - offset])
                gaps = [part for gap in gaps for part in outside([(low, high)], *gap)]
        return gaps

    read_many = Source.read_many

    def close(self) -> None:
        """The descriptor is the other file's."""


def as_before(file: FileSource, record: Record) -> FileSource:
    """The file itself, unless the record has a patch of it that is to be rolled back."""
    log = read_log(record, record.pending)
    for number, patched, ours in half_patched(record, log) if log else ():
        if log and ours and log.steps[number].whole and os.path.samestat(patched.stat, file.stat):
            return _AsBefore(file, log, number)
    return file
