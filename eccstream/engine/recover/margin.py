"""The margin: how much of its parity the worst column has needed."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from eccstream.codec.protocol import Codec, Shards, distance_of, is_iterative
from eccstream.engine.stripe.cells import Numbers, nonzero_bytes

Rows = tuple[int, ...]
"""Shards, by their numbers, in order."""
_DENSE = 0.02
"""With a larger share of wrong bytes, summing the columns is quicker than listing the places."""


def errors_outside(codec: Codec, difference: Shards, erased: Rows) -> Numbers:
    """For each column, the errors outside the erased shards; in its worst bit plane for a binary code."""
    width = difference.shape[1]
    if erased:
        difference = np.delete(difference, erased, axis=0)
    if np.count_nonzero(difference) > _DENSE * difference.size:
        masks = [0xFF] if codec.symbol_bits == 8 else [1 << plane for plane in range(8)]
        sums = [((difference & mask) != 0).sum(axis=0, dtype=np.int32) for mask in masks]
        return np.asarray(np.max(sums, axis=0), np.int64)
    places = nonzero_bytes(difference)
    columns = places % width
    if codec.symbol_bits == 8:
        return np.bincount(columns, minlength=width)
    flips, planes = np.nonzero(np.unpackbits(difference.reshape(-1)[places][:, None], axis=1))
    counts = np.bincount(columns[flips] * 8 + planes, minlength=8 * width)
    return np.asarray(counts.reshape(width, 8).max(axis=1))


def _price_of_an_error(codec: Codec) -> int:
    """In parity symbols: 2 for Reed-Solomon, m for BCH. An iterative decoder pays about log2(n)."""
    price = 2 * (codec.n - codec.k) // max(distance_of(codec) - 1, 1)
    return min(price, codec.n.bit_length()) if is_iterative(codec) else price


@dataclass
class Margin:
    codec: Codec
    used: int
    """The most parity symbols that any column has needed."""

    def note(self, difference: Shards, erased: Rows, gone: Rows) -> None:
        """Columns have been corrected by `difference`. Of the `erased` shards, those `gone` had to be."""
        codec, checks = self.codec, self.codec.n - self.codec.k
        price = _price_of_an_error(codec)
        use = len(erased) + price * errors_outside(codec, difference, erased)
        if use.max() > self.used and erased != gone:  # The erasures may have been more than needed.
            use = np.minimum(use, len(gone) + price * errors_outside(codec, difference, gone))
        self.used = max(self.used, min(int(use.max()), checks))
