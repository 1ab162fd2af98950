"""Reed-Solomon and BCH decoding in NumPy, many words at a time. c/rs.c and c/bch.c explain the methods."""

from __future__ import annotations

from functools import cached_property

import numpy as np

from ..arrays import Flags, Rows
from ..logarithms import BYTE_FIELD, Elements, interpolation, tables
from .linear import Product

# Words are decoded in batches of about this many symbols.
_BATCH = 1 << 20


def _shortest_recurrence(polynomial: int, syndromes: Elements, stride: int) -> tuple[Elements, Elements]:
    """Berlekamp-Massey on each column: Lambda, lowest power first, and its length.

    Lambda is cut off at half the number of syndromes. A word that needs more has a greater length.
    """
    exp, log = tables(polynomial)
    order, (count, words) = len(log) - 1, syndromes.shape
    logs = log[syndromes]
    locator = np.zeros((count // 2 + 1, words), np.intp)
    locator[0] = 1
    previous = np.full_like(locator, log[0])  # logarithms: shifted, and over its discrepancy
    previous[1:2] = 0
    length = np.zeros(words, np.intp)
    for r in range(0, count, stride):
        current = log[locator]
        terms = min(r + 1, len(locator))
        discrepancy = log[np.bitwise_xor.reduce(exp[current[:terms] + logs[r::-1][:terms]])]
        locator ^= exp[previous + discrepancy]
        grows = (discrepancy != log[0]) & (2 * length <= r)
        previous[:, grows] = log[exp[current[:, grows] + order - discrepancy[grows]]]
        length[grows] = r + 1 - length[grows]
        previous[stride:] = previous[:-stride].copy()
        previous[:stride] = log[0]
    return locator, length


def locate(polynomial: int, n: int, syndromes: Elements, stride: int) -> tuple[Elements, Flags, Flags]:
    """Lambda, a flag for each word and row that is in error, and which words could be explained."""
    exp, log = tables(polynomial)
    order = len(log) - 1
    locator, length = _shortest_recurrence(polynomial, syndromes, stride)
    length[length >= len(locator)] = -1
    inverses = np.arange(1 - n, 1)
    values = np.ones((len(length), n), np.uint16)
    narrow = exp.astype(np.uint16)
    for j in range(1, length.max() + 1):
        words = np.flatnonzero(length >= j)
        values[words] ^= narrow.take(log[locator[j, words], None] + j * inverses % order)
    roots = values == 0
    return locator, roots, roots.sum(axis=1) == length


def magnitudes(
    polynomial: int, locator: Elements, syndromes: Elements, words: Elements, powers: Elements
) -> Elements:
    """Forney: the logarithm of X Omega(1 / X) / Lambda'(1 / X) for each error."""
    exp, log = tables(polynomial)
    lambdas, logs = log[locator], log[syndromes]
    above, below = np.zeros_like(words), np.zeros_like(words)
    for i in range(int(np.bincount(words).max(initial=0))):
        omega = log[np.bitwise_xor.reduce(exp[lambdas[: i + 1] + logs[i::-1]])]
        x = -i * powers % (len(log) - 1)
        above ^= exp[omega[words] + x]
        if i % 2 == 0:
            below ^= exp[lambdas[i + 1, words] + x]
    return powers + log[above] - log[below]


def decode_rs(parity: int, shards: Rows, erased: Flags, failed: Flags) -> None:
    """Mend every column that has 2 errors + erasures <= parity, and flag the others."""
    exp, log = tables(BYTE_FIELD)
    n = len(shards)
    kept, lost = np.flatnonzero(~erased), np.flatnonzero(erased)
    checks = parity - len(lost)
    coefficients, weights = np.zeros((parity, n), np.uint8), np.zeros(n, np.intp)
    coefficients[:, kept], weights[kept] = interpolation(n - 1 - kept, n - 1 - lost, checks)
    product = np.empty((parity, shards.shape[1]), np.uint8)
    Product(coefficients).times(shards, product)
    failed[:] = product[:checks].any(axis=0)
    dirty = np.flatnonzero(failed)
    for first in range(0, len(dirty), _BATCH // n):
        columns = dirty[first : first + _BATCH // n]
        syndromes = product[:checks, columns].astype(np.intp)
        locator, roots, explained = locate(BYTE_FIELD, n, syndromes, 1)
        explained &= ~roots[:, lost].any(axis=1)
        words, rows = np.nonzero(roots & explained[:, None])
        errors = (magnitudes(BYTE_FIELD, locator, syndromes, words, n - 1 - rows) - weights[rows]) % 255
        shards[rows, columns[words]] ^= exp[errors].astype(np.uint8)
        for filling, factors in zip(product[checks:], log[coefficients[checks:]], strict=True):
            np.bitwise_xor.at(filling, columns[words], exp[errors + factors[rows]].astype(np.uint8))
        failed[columns[explained]] = False
    for row, filling in zip(lost, product[checks:], strict=True):
        np.copyto(shards[row], filling, where=~failed)


class ReedSolomonCode:
    """To call it is to decode."""

    def __init__(self, n: int, k: int) -> None:
        self._n, self._k = n, k

    @cached_property
    def encoder(self) -> Product:
        powers = np.arange(self._n)[::-1]
        return Product(interpolation(powers[: self._k], powers[self._k :], 0)[0])

    def __call__(self, shards: Rows, erased: Flags, failed: Flags) -> None:
        decode_rs(self._n - self._k, shards, erased, failed)


def _binary_syndromes(polynomial: int, t: int, powers: Elements, words: Flags) -> Elements:
    """S_1 to S_2t of each row of `words`, whose bits stand at the given powers of x."""
    exp, log = tables(polynomial)
    syndromes = np.zeros((2 * t, len(words)), np.intp)
    for j in range(t):
        terms = exp[(2 * j + 1) * powers % (len(log) - 1)].astype(np.uint16)
        syndromes[2 * j] = np.bitwise_xor.reduce(words * terms, axis=1)
        syndromes[2 * j + 1] = exp[2 * log[syndromes[j]]]
    return syndromes


def correct_bch(polynomial: int, t: int, shards: Rows, erased: Flags, pending: Flags, checks: Rows) -> None:
    """Mend the pending columns whose every bit plane has 2 errors + erasures < d."""
    n, degree = len(shards), len(checks)
    lost = np.flatnonzero(erased)
    flipped = _binary_syndromes(polynomial, t, n - 1 - lost, np.ones((1, len(lost)), np.bool_))
    budget = 2 * t - len(lost)
    chosen, batch = np.flatnonzero(pending), _BATCH // (8 * n)
    for first in range(0, len(chosen), batch):
        columns = chosen[first : first + batch]
        words = np.ascontiguousarray(np.unpackbits(checks[:, columns], axis=1).T).view(np.bool_)
        syndromes = _binary_syndromes(polynomial, t, np.arange(degree)[::-1], words)
        flips = np.zeros((len(words), len(shards)), np.bool_)
        unsolved = np.logical_or.reduce(words, axis=1)
        for flip_erased in (False, True) if len(lost) else (False,):
            tried = np.flatnonzero(unsolved)
            if not len(tried):
                break
            _, roots, explained = locate(polynomial, n, syndromes[:, tried] ^ flipped * flip_erased, 2)
            roots[:, lost] ^= flip_erased
            explained &= 2 * (roots & ~erased).sum(axis=1) <= budget
            flips[tried[explained]], unsolved[tried[explained]] = roots[explained], False
        mended = ~unsolved.reshape(-1, 8).any(axis=1)
        shards[:, columns[mended]] ^= np.packbits(flips, axis=0)[mended].T
        pending[columns[mended]] = False
