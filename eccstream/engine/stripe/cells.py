"""Arrays with an entry for each cell, and their conversions to and from ranges."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from eccstream.engine.stripe.scan import ONES_CRC, ZEROS_CRC, whole_cells
from eccstream.format.layout import CELL
from eccstream.storage.ranges import Range

Mask = NDArray[np.bool_]
Crcs = NDArray[np.uint32]
Numbers = NDArray[np.int64]


def crcs_of(table: bytes | bytearray) -> Crcs:
    return np.frombuffer(table, "<u4")


def nonzero_bytes(array: NDArray[np.uint8] | Mask) -> Numbers:
    """np.flatnonzero of a contiguous array, several times faster where few are: words are sifted first."""
    flat = array.reshape(-1).view(np.uint8)
    whole = len(flat) - len(flat) % 8
    words = np.flatnonzero(flat[:whole].view(np.uint64) != 0)
    inner = np.flatnonzero(flat[:whole].view(np.uint64)[words].view(np.uint8) != 0)
    return np.concatenate([words[inner >> 3] * 8 + (inner & 7), whole + np.flatnonzero(flat[whole:])])


def is_blank(crcs: Crcs) -> Mask:
    return np.asarray((crcs == ZEROS_CRC) | (crcs == ONES_CRC))


def runs_of(mask: Mask) -> Numbers:
    """The (start, end) of every run of true values."""
    return np.flatnonzero(np.diff(mask, prepend=False, append=False)).reshape(-1, 2)


def ranges_of(cells: Mask) -> list[Range]:
    return [(start, end) for start, end in (runs_of(cells) * CELL).tolist()]


def cells_touching(ranges: Sequence[Range], count: int) -> Mask:
    mask = np.zeros(count, bool)
    for start, end in whole_cells(ranges):
        mask[start // CELL : end // CELL] = True
    return mask
