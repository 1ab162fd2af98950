"""Finding the cells of lost files in others, as when a file has been renamed, touched and damaged."""

from __future__ import annotations

from collections import Counter, defaultdict
from collections.abc import Iterable, Sequence

import numpy as np

from eccstream.engine.file.shape import CrcAt, whole_cells_of
from eccstream.engine.folder.on_disk import OnDisk
from eccstream.engine.recover.search import Wanted, search
from eccstream.engine.stripe.scan import ONES_CRC, ZEROS_CRC
from eccstream.format.manifest import Entry
from eccstream.storage.folder import Member
from eccstream.storage.source import Source
from eccstream.storage.undo.identity import digest_of

_RUNS, _RUN = 32, 2
"""Of a missing file, so many runs of so many cells are looked for. Two at one shift rule out chance."""


class _Sample:
    """Some cells of each of some entries."""

    def __init__(self, entries: Sequence[Entry], crc_at: CrcAt) -> None:
        self._owners, offsets, crcs = [], [], []
        for entry in entries:
            cells = whole_cells_of(entry.offset, entry.size)
            for first in range(0, len(cells), max(len(cells) // _RUNS, _RUN)):
                for at in cells[first : first + _RUN]:
                    if (crc := crc_at(at)) not in (None, ZEROS_CRC, ONES_CRC):
                        self._owners.append(entry.path)
                        offsets.append(at - entry.offset)
                        crcs.append(crc)
        self._wanted = Wanted(np.array(offsets, np.int64), np.array(crcs, np.uint32))

    def shifts_in(self, file: Source) -> dict[bytes, Counter[int]]:
        """For each entry of which the file has cells, how many lie at each shift. It is read once."""
        shifts: defaultdict[bytes, Counter[int]] = defaultdict(Counter)
        if self._owners:
            cells, found = search(file, [(0, file.size())], self._wanted)
            for cell, shift in zip(cells.tolist(), found.tolist(), strict=True):
                shifts[self._owners[cell]][shift] += 1
        return shifts


def find_lenders(
    missing: Sequence[Entry], paths: Iterable[bytes], disk: OnDisk, crc_at: CrcAt
) -> dict[bytes, bytes]:
    """For each entry, the file that has the most of it, if any has."""
    sample, best = _Sample(missing, crc_at), dict[bytes, tuple[int, bytes]]()
    for path in paths:
        with disk.reading(path) as file:
            for owner, shifts in sample.shifts_in(file).items():
                best[owner] = max(best.get(owner, (0, b"")), (shifts.total(), path))
    return {owner: path for owner, (_, path) in best.items()}


def find_loans(entries: Sequence[Entry], files: Sequence[Source], crc_at: CrcAt) -> list[dict[int, Member]]:
    """What each file from outside holds of the entries, by their offsets. It may be an archive of many."""
    sample, loans = _Sample(entries, crc_at), []
    for file in files:
        found, loan = sample.shifts_in(file), {}
        # A small file has no cell of its own to be known by.
        unplaced = any(entry.size == file.size() and entry.path not in found for entry in entries)
        digest = digest_of(file) if unplaced else None
        for entry in entries:
            if entry.path in found or entry.digest == digest:
                shift = found[entry.path].most_common(1)[0][0] if entry.path in found else 0
                cut = max(-shift, 0)
                loan[entry.offset] = Member(entry.offset + cut, entry.size - cut, (file, shift + cut))
        loans.append(loan)
    return loans
