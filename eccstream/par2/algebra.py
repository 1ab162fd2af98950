"""The code of PAR2. Recovery slice e is the sum of X_i^e times slice i, word by word, where X_i = alpha^n_i.

Stored parity plus parity computed anew is thus S_e = sum Y_i X_i^e, over what is wrong in each slice.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import cache

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from eccstream.kernel.logarithms import WIDE_FIELD, Elements, tables
from eccstream.kernel.wide import ORDER, WORD, Words, add_product

EXP, LOG = tables(WIDE_FIELD)
_NARROW = EXP.astype(WORD)
_BLOCK = 1 << 18
"""A matrix is made so many elements at a time, since it may have 32,768 rows and as many columns."""
_PIVOTS = 48
"""Elimination passes over the whole matrix once for so many pivots."""


@cache
def powers() -> Elements:
    """n_i for every slice there can be: the numbers that share no factor with 65535."""
    return np.flatnonzero(np.gcd(np.arange(ORDER), ORDER) == 1)


def alpha_to(logs: Elements) -> Words:
    return _NARROW.take(logs % ORDER)


def runs_of(exponents: Elements) -> list[Elements]:
    """The places of consecutive exponents, the longest run first."""
    order = exponents.argsort()
    runs = np.split(order, np.flatnonzero(np.diff(exponents[order]) != 1) + 1)
    return sorted(runs, key=len, reverse=True)


def add_times(out: Words, factors: Callable[[slice], Words], rows: Words) -> Words:
    """out += a matrix * rows, where `factors` gives any rows of the matrix."""
    step = max(_BLOCK // max(len(rows), 1), 24)
    for first in range(0, len(out), step):
        part = slice(first, min(first + step, len(out)))
        add_product(out[part], factors(part), rows)
    return out


def times(count: int, factors: Callable[[slice], Words], rows: Words) -> Words:
    return add_times(np.zeros((count, rows.shape[1]), WORD), factors, rows)


def eliminate(matrix: Words, columns: int) -> Elements:
    """Gauss-Jordan, in place. Returns each row's pivot, as far left as can be and below `columns`, or -1."""
    pivots = np.full(len(matrix), -1, np.intp)
    for first in range(0, len(matrix), _PIVOTS):
        block = matrix[first : first + _PIVOTS].copy()
        for number, row in enumerate(block):
            if row[pivot := int((row[:columns] != 0).argmax())]:
                pivots[first + number] = pivot
                scaled = _NARROW.take(LOG.take(row) + (ORDER - LOG[row[pivot]]))
                add_product(block, block[:, pivot, None].copy(), scaled[None])
                row[:] = scaled
        found = np.flatnonzero(pivots[first : first + _PIVOTS] >= 0)
        add_product(matrix, matrix[:, pivots[first + found]], block[found])
        matrix[first : first + _PIVOTS] = block
    return pivots


class Erasures:
    """Slices whose places are known, under consecutive exponents. P(x) has their X as its roots."""

    def __init__(self, indices: Elements) -> None:
        self.indices, self._powers = indices, powers()[indices]
        self._polynomial = np.zeros(len(indices) + 1, WORD)
        self._polynomial[-1] = 1
        for degree, power in enumerate(self._powers.tolist(), 1):
            self._polynomial[-degree - 1 : -1] ^= _NARROW.take(LOG.take(self._polynomial[-degree:]) + power)
        self._slopes = self.log_at(self._powers)

    def log_at(self, at: Elements) -> Elements:
        """log P(alpha^at); at a root, of the derivative, since log 0 is a multiple of the order."""
        logs, step = np.zeros(len(at), np.intp), _BLOCK // (len(self._powers) + 1)
        for first in range(0, len(at), step):
            logs[first : first + step] = LOG[EXP[at[first : first + step], None] ^ EXP[self._powers]].sum(
                axis=1
            )
        return logs % ORDER

    def without(self, syndromes: Words) -> Words:
        """T_j = sum_k P_k S_(j + k) = sum Y P(X) X^j: the erasures have no part in these."""
        count = len(syndromes) - len(self.indices)
        if not len(self.indices):
            return syndromes
        shifted = sliding_window_view(np.pad(self._polynomial, count), len(syndromes))[count:0:-1]
        return times(count, shifted.__getitem__, syndromes)

    def fill(self, syndromes: Words, exponent: int) -> Words:
        """The Y of each erasure, from as many syndromes from `exponent` on, if nothing else is wrong.

        P(x) / (x - X), applied as in `without`, leaves only Y X^exponent P'(X).
        """
        count = len(self.indices)
        shifted = sliding_window_view(np.pad(self._polynomial[1:], (0, count)), count)
        terms, degrees = times(count, shifted.__getitem__, syndromes), np.arange(count) - exponent
        return times(
            count, lambda part: alpha_to(self._powers[part, None] * degrees - self._slopes[part, None]), terms
        )


class Pivoting:
    """Slices whose places are known, under any exponents. Some choices of those are singular.

    `chosen` are the places of the earliest exponents that do solve; None if none do.
    """

    def __init__(self, indices: Elements, exponents: Elements) -> None:
        self._rows = count = len(exponents)
        self._matrix = np.zeros((len(indices), count + len(indices)), WORD)
        for number, power in enumerate(powers()[indices].tolist()):
            self._matrix[number, :count], self._matrix[number, count + number] = (
                alpha_to(power * exponents),
                1,
            )
        pivots = eliminate(self._matrix, count)
        self.chosen = pivots if (pivots >= 0).all() else None

    def fill(self, chosen: Words) -> Words:
        """The Y of each erasure, from the syndromes of the chosen exponents."""
        return times(len(self._matrix), self._matrix[:, self._rows :].T.__getitem__, chosen)

    def predict(self, chosen: Words, others: Elements) -> Words:
        """What the syndromes at the other places must be, if those are right and nothing else is wrong."""
        return times(len(others), lambda part: self._matrix[:, others[part]].T, chosen)


def common_roots(syndromes: Words, candidates: Elements) -> Elements | None:
    """The slices that are wrong in any of a few columns, from one recurrence that all of them obey.

    Alone, a column tells of errors up to half its syndromes. K columns that share most of theirs tell of
    K / (K + 1) of them.
    """
    count, columns = syndromes.shape
    most = (count * columns - 1) // (columns + 1)
    if most < 1:
        return None
    matrix = np.concatenate([sliding_window_view(column, most + 1) for column in syndromes.T])
    pivots = eliminate(matrix, most + 1)
    free = np.setdiff1d(np.arange(most + 1), pivots)
    if not len(free):
        return None
    degree = int(free[0])
    used = np.flatnonzero((pivots >= 0) & (pivots < degree))
    degrees, factors = np.r_[pivots[used], degree], np.r_[matrix[used, degree], 1].astype(WORD)
    at = powers()[candidates]
    values = times(len(at), lambda part: alpha_to(at[part, None] * degrees), factors[:, None])
    roots: Elements = candidates[values[:, 0] == 0]
    return roots if len(roots) == degree else None
