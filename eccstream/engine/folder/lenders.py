"""Finding the cells of missing files in new ones, as when a file has been renamed, touched and damaged."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterable, Sequence

import numpy as np

from eccstream.engine.file.shape import CrcAt, whole_cells_of
from eccstream.engine.folder.on_disk import OnDisk
from eccstream.engine.recover.search import Wanted, search
from eccstream.engine.stripe.scan import ONES_CRC, ZEROS_CRC
from eccstream.format.manifest import Entry

_RUNS, _RUN = 32, 2
"""Of a missing file, so many runs of so many cells are looked for. Two at one shift rule out chance."""


def find_lenders(
    missing: Sequence[Entry], paths: Iterable[bytes], disk: OnDisk, crc_at: CrcAt
) -> dict[bytes, bytes]:
    """For each entry, the file that has the most of it, if any has. Each file is read once."""
    owners, offsets, crcs = [], [], []
    for entry in missing:
        cells = whole_cells_of(entry.offset, entry.size)
        for first in range(0, len(cells), max(len(cells) // _RUNS, _RUN)):
            for at in cells[first : first + _RUN]:
                if (crc := crc_at(at)) not in (None, ZEROS_CRC, ONES_CRC):
                    owners.append(entry.path)
                    offsets.append(at - entry.offset)
                    crcs.append(crc)
    wanted = Wanted(np.array(offsets, np.int64), np.array(crcs, np.uint32))
    best: dict[bytes, tuple[int, bytes]] = {}
    for path in paths if owners else ():
        with disk.reading(path) as file:
            found, _ = search(file, [(0, file.size())], wanted)
        for owner, count in Counter(owners[cell] for cell in found.tolist()).items():
            best[owner] = max(best.get(owner, (0, b"")), (count, path))
    return {owner: path for owner, (_, path) in best.items()}
