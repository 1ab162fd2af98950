"""GF(2^16) in NumPy: products, and error location by the stages that the other codes use."""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from ..arrays import Indices, Rows
from ..logarithms import WIDE_FIELD, tables
from .algebraic import locate, magnitudes

# Symbols worked on at a time.
_BATCH = 1 << 18


def wide_add(path: str, factors: Rows, rows: Rows, out: Rows) -> None:
    """out += factors * rows, all in little-endian words."""
    exp, log = tables(WIDE_FIELD)
    narrow, sums = exp.astype(np.uint16), out.view("<u2")
    step = max(_BATCH // max(sums.shape[1], 1), 1)
    for column, row in zip(factors.view("<u2").T, rows.view("<u2"), strict=True):
        powers, logs = log[column, None], log[row]
        for first in range(0, len(sums), step):
            sums[first : first + step] ^= narrow.take(powers[first : first + step] + logs)


def wide(path: str, n: int, most: int) -> int:
    """Prepare for `wide_locate`."""
    return n


def wide_locate(n: int, syndromes: Rows, counts: NDArray[np.int32], errors: Indices) -> None:
    """For each column, its number of errors or -1, and each error as power << 16 | log magnitude."""
    words = syndromes.view("<u2")
    table, dirty = errors.reshape(len(counts), len(words) // 2), np.flatnonzero(words.any(axis=0))
    counts[:] = 0
    step = 4 * _BATCH // max(n, len(words))
    for first in range(0, len(dirty), step):
        columns = dirty[first : first + step]
        batch = words[:, columns].astype(np.intp)
        locator, roots, explained = locate(WIDE_FIELD, n, batch, 1)
        which, powers = np.nonzero(roots[:, ::-1] & explained[:, None])
        logs = magnitudes(WIDE_FIELD, locator, batch, which, powers) % 65535
        table[columns[which], np.arange(len(which)) - which.searchsorted(which)] = powers << 16 | logs
        counts[columns] = np.where(explained, roots.sum(axis=1), -1)
