"""GF(2^16) modulo 0x1100b: matrices of little-endian words, and the errors that explain syndromes."""

from __future__ import annotations

from functools import lru_cache
from typing import NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from .arrays import Rows
from .logarithms import Elements
from .paths import current

Words: TypeAlias = NDArray[np.uint16]
WORD = np.dtype("<u2")
ORDER = 65535
_LOCATOR_SIZES = (16, 128, ORDER // 2)
"""A locator's tables grow with the errors that it can find, so a few errors get a small one."""


def _bytes(words: Words) -> Rows:
    if words.dtype != WORD or words.strides[1] != WORD.itemsize:
        words = np.ascontiguousarray(words, WORD)
    return words.view(np.uint8)


def add_product(out: Words, factors: Words, rows: Words) -> None:
    """out += factors * rows. Each row of `out` is contiguous, and none of them is one of `rows`."""
    if out.size and rows.size:
        backend, path = current()
        backend.wide_add(path, _bytes(factors), _bytes(rows), out.view(np.uint8))


class Errors(NamedTuple):
    counts: NDArray[np.int32]
    """For each column; -1 if it would take more errors than half the syndromes."""
    columns: Elements
    powers: Elements
    """Error i, in `columns[i]`, lies at X = alpha ** powers[i]. Columns rise, and within each the powers."""
    logs: Elements
    """Of each error's magnitude Y."""


@lru_cache(maxsize=len(_LOCATOR_SIZES))
def _locator(path: str, n: int, most: int) -> object:
    return current()[0].wide(path, n, most)


def locate(syndromes: Words, n: int) -> Errors:
    """The fewest errors, at powers below n, for which row j of each column is the sum of Y X^j."""
    backend, path = current()
    most, width = len(syndromes) // 2, syndromes.shape[1]
    counts, table = np.zeros(width, np.int32), np.zeros((width, most), np.uint32)
    if syndromes.size:
        locator = _locator(path, n, next(size for size in _LOCATOR_SIZES if size >= most))
        backend.wide_locate(locator, _bytes(syndromes), counts, table.reshape(-1))
    columns, places = np.nonzero(np.arange(most) < counts[:, None])
    errors = table[columns, places].astype(np.intp)
    return Errors(counts, columns, errors >> 16, errors & 0xFFFF)
