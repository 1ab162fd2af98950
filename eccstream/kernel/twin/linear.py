"""Dense linear algebra on rows, in NumPy."""

from __future__ import annotations

from functools import cache

import numpy as np

from ..arrays import Rows
from ..logarithms import BYTE_FIELD, tables

# Working arrays of about this size stay in the cache.
_TILE_BYTES = 1 << 18


@cache
def _products() -> Rows:
    exp, log = tables(BYTE_FIELD)
    return exp.astype(np.uint8).take(np.add.outer(log, log))


class Product:
    """A matrix over GF(2^8). One look-up of an input byte gives its share of up to 32 outputs."""

    def __init__(self, coefficients: Rows) -> None:
        self._bands = []
        for first in range(0, len(coefficients), 32):
            band = coefficients[first : first + 32]
            # `take` has fast loops for items whose size is a power of two, up to 32.
            padded = np.zeros((band.shape[1], 1 << (len(band) - 1).bit_length()), np.uint8)
            padded[:, : len(band)] = band.T
            self._bands.append(np.ascontiguousarray(_products()[padded].transpose(0, 2, 1)))

    def times(self, rows: Rows, out: Rows) -> None:
        for index, band in enumerate(self._bands):
            outputs = out[32 * index : 32 * index + 32]
            tile = _TILE_BYTES // band.shape[2]
            for at in range(0, rows.shape[1], tile):
                part = rows[:, at : at + tile]
                sums = np.zeros((part.shape[1], band.shape[2]), np.uint8)
                share = np.empty_like(sums)
                for table, row in zip(band, part, strict=True):
                    sums ^= table.take(row, axis=0, out=share, mode="clip")
                outputs[:, at : at + tile] = sums.T[: len(outputs)]


class Division:
    """Long division of bit planes, eight rows a step, by a table of all their sums."""

    def __init__(self, coefficients: bytes) -> None:
        taps = power = np.frombuffer(coefficients, np.uint8)
        self._picks = np.zeros(len(taps), np.intp)
        for row in reversed(range(8)):
            self._picks |= power.astype(np.intp) << row
            power = np.append(power[1:], np.uint8(0)) ^ taps * power[0]

    def times(self, rows: Rows, out: Rows) -> None:
        degree, padding = len(out), -len(rows) % 8
        end = padding + len(rows)
        tile = max(_TILE_BYTES // degree, 256)
        for at in range(0, rows.shape[1], tile):
            part = rows[:, at : at + tile]
            work = np.zeros((end + degree, part.shape[1]), np.uint8)
            work[padding:end] = part
            sums = np.zeros((256, part.shape[1]), np.uint8)
            for first in range(0, end, 8):
                for bit, row in enumerate(work[first : first + 8]):
                    np.bitwise_xor(sums[: 1 << bit], row, out=sums[1 << bit : 2 << bit])
                work[first + 8 : first + 8 + degree] ^= sums.take(self._picks, axis=0)
            out[:, at : at + tile] = work[end:]


def eliminate(path: str, rows: Rows, unknowns: int) -> bool:
    """Gauss-Jordan elimination on the first bits of the rows. Returns whether they have full rank."""
    for pivot in range(unknowns):
        having = np.flatnonzero(rows[:, pivot // 8] & 1 << pivot % 8)
        below = having[having >= pivot]
        if not len(below):
            return False
        if below[0] != pivot:
            rows[pivot] ^= rows[below[0]]
        rows[having[having != pivot]] ^= rows[pivot]
    return True
