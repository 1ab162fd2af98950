"""Ways to find up to t errors in the columns of a linear code, once the erased rows are taken out."""

from __future__ import annotations

import itertools
import math
from typing import NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray

from eccstream.algebra import GF, LinearCode, row_reduce
from eccstream.algebra.bounds import sphere_volume
from eccstream.algebra.weights import (
    MAX_PATTERNS,
    error_patterns,
    listable_weight,
    syndrome_keys,
    walsh_hadamard,
)
from eccstream.codec.protocol import Shards
from eccstream.kernel import Matrix

MAX_TRANSFORM_DIMENSION = 12
MAX_TRIALS = 1024
_SMALL_TABLE = 4096

Indices = NDArray[np.intp]


class Errors(NamedTuple):
    """`values[i]` is to be added to row `rows[i]` of the `which[i]`-th column, unless that one `failed`."""

    rows: Indices
    which: Indices
    values: Shards
    failed: NDArray[np.bool_]

    def correct(self, shards: Shards, columns: Indices) -> None:
        values = self.values * ~self.failed[self.which]
        if 16 * len(values) < len(shards) * len(columns):
            np.bitwise_xor.at(shards, (self.rows, columns[self.which]), values)
        else:
            # Far faster for each error. Those that share a byte lie in different bit planes, so they add.
            pattern = np.zeros(len(shards) * len(columns), np.uint8)
            np.add.at(pattern, self.rows * len(columns) + self.which, values)
            shards[:, columns] ^= pattern.reshape(len(shards), -1)


class Locator(Protocol):
    def locate(self, shards: Shards, columns: Indices, syndromes: Shards) -> Errors:
        """The errors in some columns of the shards, given their syndromes, none of which is zero."""


def reach(code: LinearCode) -> int:
    """The most errors in a word that any locator here can afford to find."""
    if code.field.q == 2:
        return code.n if code.k <= MAX_TRANSFORM_DIMENSION else listable_weight(code.n)
    pairs = -(-code.n // 2)
    return next((t - 1 for t in range(2, pairs) if math.comb(pairs, t) > MAX_TRIALS), code.n)


def footprint(code: LinearCode, d: int) -> int:
    """A generous estimate of the bytes that a locator holds."""
    if code.field.q > 2:
        return 40 * (code.n - code.k) ** 2 * min(math.comb(-(-code.n // 2), (d - 1) // 2), MAX_TRIALS) + 1
    most = _SMALL_TABLE if code.k <= MAX_TRANSFORM_DIMENSION else MAX_PATTERNS
    return 32 * (min(sphere_volume(code.n, (d - 1) // 2), most) + code.n + _SMALL_TABLE)


def choose(code: LinearCode, check: Shards, kept: Indices, spare: int, t: int) -> Locator:
    """A locator for t errors in the rows `kept`. `check` has distance above `spare`, which is 2t or more."""
    if code.field.q > 2:
        return TrialErasures(check, kept, t, spare // t, code.field)
    if code.k <= MAX_TRANSFORM_DIMENSION and sphere_volume(len(kept), t) > _SMALL_TABLE:
        return Correlation(code, kept, t)
    return SyndromeTable(check, kept, t)


class SyndromeTable:
    """Binary: look the syndrome up among those of all patterns of up to t errors."""

    def __init__(self, check: Shards, kept: Indices, t: int) -> None:
        levels = list(error_patterns(syndrome_keys(check)[kept], t))
        keys = np.concatenate([keys for keys, _ in levels])
        rows = np.full((len(keys), t), -1, np.int32)
        start = 0
        for _, positions in levels:
            rows[start : start + len(positions), : positions.shape[1]] = kept[positions]
            start += len(positions)
        order = np.argsort(keys)
        self._keys, self._rows = keys[order], rows[order]
        self._entries = None
        if 1 << len(check) <= _SMALL_TABLE:
            self._entries = np.searchsorted(self._keys[:-1], np.arange(1 << len(check), dtype=np.uint64))

    def locate(self, shards: Shards, columns: Indices, syndromes: Shards) -> Errors:
        dirty = np.unpackbits(np.bitwise_or.reduce(syndromes), bitorder="little")
        words = np.flatnonzero(dirty.view(np.bool_))
        which, planes = words >> 3, (words & 7).astype(np.uint8)
        keys = syndrome_keys(syndromes.take(which, axis=1) >> planes & 1)
        if self._entries is None:
            entries = np.searchsorted(self._keys[:-1], keys)
        else:
            entries = self._entries[keys.view(np.int64)]
        failed = np.zeros(len(columns), np.bool_)
        failed[which[self._keys[entries] != keys]] = True
        rows = self._rows.take(entries, axis=0)
        slots = np.flatnonzero(rows >= 0)
        word = slots // rows.shape[1]
        return Errors(rows.take(slots).astype(np.intp), which[word], np.uint8(1) << planes[word], failed)


class Correlation:
    """Binary, few data bits: correlate the word with every codeword in one Walsh-Hadamard transform."""

    def __init__(self, code: LinearCode, kept: Indices, t: int) -> None:
        # Row i of a codeword is the parity of message & masks[i]. Rows with one mask vote together.
        masks = (1 << np.arange(code.k)) @ code.G[:, kept]
        order = np.argsort(masks)
        self._rows, self._masks = kept[order], masks[order].astype(np.uint16)
        self._bins, self._starts = np.unique(self._masks, return_index=True)
        self._size, self._t = 1 << code.k, t

    def locate(self, shards: Shards, columns: Indices, syndromes: Shards) -> Errors:
        received = shards[np.ix_(self._rows, columns)]
        errors, failed = np.zeros_like(received), np.zeros(len(columns), np.bool_)
        dirty = np.bitwise_or.reduce(syndromes)
        batch = (1 << 19) // self._size
        for plane in range(8):
            pending = np.flatnonzero((dirty >> plane & 1).view(np.bool_) & ~failed)
            for start in range(0, len(pending), batch):
                which = pending[start : start + batch]
                wrong = self._nearest(received.take(which, axis=1) >> np.uint8(plane) & np.uint8(1))
                failed[which] = wrong.sum(axis=0) > self._t
                errors[:, which] |= wrong << plane
        rows, which = np.nonzero(errors * ~failed)
        return Errors(self._rows[rows], which, errors[rows, which], failed)

    def _nearest(self, bits: Shards) -> Shards:
        """Where each column of bits differs from its nearest codeword."""
        votes = 1 - 2 * bits.astype(np.int16)
        spectrum = np.zeros((self._size, bits.shape[1]), np.int16)
        spectrum[self._bins] = (
            votes if len(votes) == len(self._bins) else np.add.reduceat(votes, self._starts)
        )
        walsh_hadamard(spectrum)
        messages = spectrum.argmax(axis=0).astype(np.uint16)
        wrong: Shards = np.bitwise_count(self._masks[:, None] & messages) & 1 ^ bits
        return wrong


class TrialErasures:
    """Bytes: split the rows into groups, and try to explain the syndrome by each choice of t groups."""

    def __init__(self, check: Shards, kept: Indices, t: int, group: int, field: GF) -> None:
        groups = [kept[start : start + group] for start in range(0, len(kept), group)]
        self._choices = [np.concatenate(choice) for choice in itertools.combinations(groups, t)]
        self._solvers: dict[int, Matrix] = {}
        self._check, self._t, self._field = check, t, field

    def locate(self, shards: Shards, columns: Indices, syndromes: Shards) -> Errors:
        pending = np.arange(len(columns))
        found = [(pending[:0], pending[:0], syndromes[0, :0])]
        for trial, rows in enumerate(self._choices):
            solved = self._solver(trial).times(syndromes)
            values = solved[: len(rows)]
            good = ~solved[len(rows) :].any(axis=0) & ((values != 0).sum(axis=0, dtype=np.uint16) <= self._t)
            if good.any():
                values = values[:, good]
                slot, word = np.nonzero(values)
                found.append((rows[slot], pending[good][word], values[slot, word]))
                pending, syndromes = pending[~good], syndromes.compress(~good, axis=1)
                if not len(pending):
                    break
        failed = np.zeros(len(columns), np.bool_)
        failed[pending] = True
        rows, which, values = map(np.concatenate, zip(*found, strict=True))
        return Errors(rows, which, values, failed)

    def _solver(self, trial: int) -> Matrix:
        """Turns a syndrome into the errors in the chosen rows, and below them what those do not explain."""
        if trial not in self._solvers:
            rows = self._choices[trial]
            both = np.hstack([self._check[:, rows], np.eye(len(self._check), dtype=np.uint8)])
            reduced, _ = row_reduce(both, self._field, range(len(rows)))
            self._solvers[trial] = Matrix(np.ascontiguousarray(reduced[:, len(rows) :], np.uint8))
        return self._solvers[trial]
