"""Weights of codewords, and the search for the least of them."""

from __future__ import annotations

import functools
import hashlib
import math
from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from eccstream.algebra.field import GF, Elements, to_digits

MAX_BINARY_DIMENSION = 20
MAX_SYMBOLS = 1 << 22
"""Over other fields, the most symbols in all codewords together, or in all steps of a search."""
MAX_PATTERNS = 1 << 19
"""The most error patterns whose syndromes are listed."""

Keys = NDArray[np.uint64]


def walsh_hadamard(values: NDArray[Any]) -> None:
    """Transform a contiguous array in place along its first axis, whose length is a power of 2."""
    half = len(values) // 2
    while half:
        pairs = values.reshape(len(values) // (2 * half), 2, -1)
        low, high = pairs[:, 0], pairs[:, 1]
        low += high
        high *= -2
        high += low
        half //= 2


def countable(k: int, n: int, q: int) -> bool:
    """Whether `count_weights` is within its limit."""
    return k <= MAX_BINARY_DIMENSION and (q == 2 or q**k * n <= MAX_SYMBOLS)


def all_words(basis: Elements, field: GF) -> Elements:
    """Every combination of the rows, in the order of the messages as numbers, first symbol highest."""
    words = np.zeros((1, basis.shape[1]), np.int64)
    for row in basis[::-1]:
        multiples = field.mul(np.arange(field.q)[:, None, None], row)
        words = field.add(multiples, words).reshape(-1, basis.shape[1])
    return words


def count_weights(basis: Elements, field: GF) -> list[int]:
    """How many combinations of the rows have each weight from 0 to n."""
    k, n = basis.shape
    if field.q > 2:
        return list(map(int, np.bincount(np.count_nonzero(all_words(basis, field), axis=1), minlength=n + 1)))
    # The transform of the columns' histogram is n - 2 * weight for each message, however long the code.
    spectrum = np.zeros(1 << k, np.int32)
    np.add.at(spectrum, (1 << np.arange(k)) @ basis, 1)
    walsh_hadamard(spectrum)
    return list(map(int, np.bincount((n - spectrum) >> 1, minlength=n + 1)))


def macwilliams(dual: list[int], q: int) -> Iterator[int]:
    """The weight distribution of a code from that of its dual, one count at a time.

    A_j = sum_i B_i K_j(i) / |dual|, with the Krawtchouk polynomials K_j by their recurrence.
    """
    n, size = len(dual) - 1, sum(dual)
    weights = [i for i, count in enumerate(dual) if count]
    before, terms = [0] * len(weights), [dual[i] for i in weights]
    for j in range(n + 1):
        yield sum(terms) // size
        following = [
            (((n - j) * (q - 1) + j - q * i) * now - (q - 1) * (n - j + 1) * last) // (j + 1)
            for i, now, last in zip(weights, terms, before, strict=True)
        ]
        before, terms = terms, following


def syndrome_keys(bits: NDArray[Any]) -> Keys:
    """Each binary column as one number, linearly. Rows after the 64th are folded in by a fixed hash."""
    factors, keys = _key_factors(len(bits)), np.zeros(bits.shape[1], np.uint64)
    # As many rows at a time as stay in the cache: a few columns then cost only one step.
    step = (1 << 15) // (len(keys) + 1) + 1
    for start in range(0, len(bits), step):
        rows = slice(start, start + step)
        keys ^= np.bitwise_xor.reduce(bits[rows].astype(np.uint64) * factors[rows])
    return keys


@functools.lru_cache(maxsize=64)
def _key_factors(rows: int) -> Keys:
    extra = hashlib.shake_128(b"syndrome").digest(8 * max(rows - 64, 0))
    units = np.uint64(1) << np.arange(min(rows, 64), dtype=np.uint64)
    return np.concatenate([units, np.frombuffer(extra, "<u8")])[:, None]


def listable_weight(n: int) -> int:
    """The largest t for which all patterns of up to t errors in n bits are within MAX_PATTERNS."""
    t, total = 0, 1
    while t < n and (total := total + math.comb(n, t + 1)) <= MAX_PATTERNS:
        t += 1
    return t


def error_patterns(columns: Keys, most: int) -> Iterator[tuple[Keys, NDArray[np.int32]]]:
    """For each weight from 1 to `most`: the key of every pattern, and a row of its positions."""
    keys, positions = columns, np.arange(len(columns), dtype=np.int32)[:, None]
    for weight in range(1, most + 1):
        yield keys, positions
        if weight < most:
            # Patterns are in the order of their last position, so those that end before j are a prefix.
            counts = np.searchsorted(positions[:, -1], np.arange(len(columns)))
            last = np.repeat(np.arange(len(columns), dtype=np.int32), counts)
            parent = np.arange(len(last)) - np.repeat(np.cumsum(counts) - counts, counts)
            keys, positions = keys[parent] ^ columns[last], np.column_stack([positions[parent], last])


def search_distance(check: Elements, field: GF) -> tuple[int, bool]:
    """The fewest dependent columns of a parity-check matrix and True, or a lower bound and False."""
    if not check.any(axis=0).all():
        return 1, True
    return _search_binary(check) if field.q == 2 else _search_ranks(check, field)


def _search_binary(check: Elements) -> tuple[int, bool]:
    """Meet in the middle: two patterns with one syndrome add up to a codeword."""
    lighter, weight = np.zeros(1, np.uint64), 0
    for keys, _ in error_patterns(syndrome_keys(check), listable_weight(check.shape[1])):
        weight += 1
        keys = np.sort(keys)
        if np.any(keys[np.searchsorted(keys[:-1], lighter)] == lighter):
            return 2 * weight - 1, True
        if np.any(keys[1:] == keys[:-1]):
            return 2 * weight, True
        lighter = keys
    return max(2 * weight + 1, 2), False


def _search_ranks(check: Elements, field: GF) -> tuple[int, bool]:
    """Eliminate every set of 1, 2, ... columns, until that leaves a later column zero."""
    r, n = check.shape
    # level[c] stacks what remains of columns c and up, for each set whose last member is c - 1.
    level, spent = {0: check[None].astype(np.uint16)}, 0
    for size in range(1, r):
        spent += (r - size) * math.comb(n, size + 1)
        if spent > MAX_SYMBOLS:
            return size + 1, False
        following, stack = {}, level[size - 1][:0]
        for c in range(size - 1, n - 1):
            stack = np.concatenate([stack, level[c]]) if c in level else stack
            sets = np.arange(len(stack))
            found = stack[:, :, 0].argmax(axis=1)
            pivot, rest = stack[sets, found], stack.copy()
            rest[sets, found] = rest[:, 0]
            factors = field.div(rest[:, 1:, :1], pivot[:, None, :1])
            reduced = field.sub(rest[:, 1:, 1:], field.mul(factors, pivot[:, None, 1:]))
            if not reduced.any(axis=1).all():
                return size + 1, True
            following[c + 1], stack = reduced.astype(np.uint16), stack[:, :, 1:]
        level = following
    return r + 1, True


def coset_leaders(check: Elements, field: GF) -> Elements:
    """For each syndrome as a number, first symbol highest: the lightest error, and of those the shortest.

    One sweep over the positions. `partial` holds the lightest pattern so far that starts latest,
    which is the best one to go on from; `best` holds the lightest with the least span.
    """
    r, n = check.shape
    size, places = field.q**r, field.q ** np.arange(r)[::-1]
    digits = to_digits(np.arange(size), field.q, r)[:, ::-1]
    partial, best = np.zeros((2, size, n), np.uint16)
    weight, first, span = np.full(size, n + 1), np.zeros(size, np.int64), np.zeros(size, np.int64)
    weight[0] = 0
    for j in range(n):
        known = np.flatnonzero(weight <= n)
        patterns, heavier, start = partial[known], weight[known] + 1, np.where(known, first[known], j)
        for value in range(1, field.q):
            step = field.mul(check[:, j], value)
            target = known ^ step @ places if field.p == 2 else field.add(digits[known], step) @ places
            patterns[:, j] = value
            lighter, equal = heavier < weight[target], heavier == weight[target]
            shorter = lighter | equal & (j - start < span[target])
            later = lighter | equal & (start > first[target])
            best[target[shorter]], span[target[shorter]] = patterns[shorter], j - start[shorter]
            partial[target[later]], first[target[later]] = patterns[later], start[later]
            weight[target[later]] = heavier[later]
    return np.asarray(best, np.int64)
