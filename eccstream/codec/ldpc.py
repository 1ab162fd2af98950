"""A low-density parity-check codec. docs/constructions.md defines the code."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import cached_property, lru_cache

import numpy as np
from numpy.typing import NDArray

from eccstream.codec.peeling import Peeling, peel
from eccstream.codec.protocol import DecodeResult, Shards
from eccstream.codec.spec import MAX_SHARDS
from eccstream.errors import UsageError
from eccstream.kernel.arrays import Flags, check_writable, erasure_flags, readable
from eccstream.kernel.linear import XorNetwork

Table = NDArray[np.intp]

_WEIGHT = 5
_FEWEST_BLOCKS, _MOST_BLOCKS = 10, 32
# Rows of a block for each lap of the data round the checks: with fewer, short cycles abound.
_ROWS_PER_LAP = 24


class LdpcCodec:
    """A repeat-accumulate code whose checks form a ring, along which each shard touches only a short arc."""

    symbol_bits = 1
    iterative = True
    LEAST_PARITY = 64

    def __init__(self, spec: str, n: int, k: int) -> None:
        if not self.LEAST_PARITY < n <= MAX_SHARDS:
            raise UsageError(f"n must be from {self.LEAST_PARITY + 1} to {MAX_SHARDS}, not {n}")
        if not 1 <= k <= n - self.LEAST_PARITY:
            raise UsageError(f"k must be from 1 to {n - self.LEAST_PARITY} when n is {n}, not {k}")
        self.spec, self.n, self.k = spec, n, k
        r = n - k
        blocks = min(max(r // (_ROWS_PER_LAP * -(-k // r)), _FEWEST_BLOCKS), _MOST_BLOCKS)
        self._bounds = np.arange(blocks + 1) * r // blocks

    def __repr__(self) -> str:
        return f"<LdpcCodec {self.spec}>"

    @cached_property
    def d(self) -> int:
        """What is sure: 3 if no two columns of H are equal. Typical words bear far more than that."""
        columns = np.sort(self._table, axis=1)
        columns = columns[np.lexsort(columns.T)]
        return 2 if (columns[1:] == columns[:-1]).all(axis=1).any() else 3

    @cached_property
    def burst(self) -> int:
        """What is sure: so many consecutive columns of H are triangular. Nearly n - k is usual."""
        r, data = self.n - self.k, self._table[: self.k]
        return r - int(((data[:, -1] - data[:, 0]) % r).max())

    def encode(self, data: Shards) -> Shards:
        return self._encoder.times(readable("data", data, self.k))

    def decode(self, shards: Shards, erased: Sequence[int] = ()) -> DecodeResult:
        check_writable("shards", shards, self.n)
        flags = erasure_flags(erased, self.n)
        failed = np.ones(shards.shape[1], np.bool_)
        if flags.any():
            peeling = self._peeling(flags.tobytes()) if flags.sum() <= self.n - self.k else None
            if peeling is None:
                return DecodeResult(failed)
            failed = peeling.fill(shards, self._checks.times(shards))
            if peeling.guesses:  # Messages would never reach the erasures that peeling could not.
                return DecodeResult(failed)
        else:
            syndromes = self._checks.times(shards)
            failed = np.bitwise_or.reduce(syndromes) != 0
            self._mend_single_errors(shards, syndromes, failed)
        if failed.any():
            self._checks.propagate(shards, flags, failed)
        return DecodeResult(failed)

    @cached_property
    def _table(self) -> Table:
        """The checks of each shard, padded with -1."""
        r, bounds = self.n - self.k, self._bounds
        blocks = len(bounds) - 1
        slots = np.arange(-(-self.k // r) * r)
        leads = slots % r
        block = np.searchsorted(bounds, leads, side="right") - 1
        table = np.full((self.n, _WEIGHT), -1)
        table[: self.k, 0] = leads[-self.k :]
        for edge in range(1, _WEIGHT):
            ranks = np.empty_like(slots)
            ranks[np.lexsort((_splitmix64(4 * slots + edge), block, slots // r))] = leads - bounds[block]
            target = (block + edge) % blocks
            table[: self.k, edge] = (bounds[target] + ranks % np.diff(bounds)[target])[-self.k :]
        table[self.k :, 0], table[self.k : -1, 1] = np.arange(r), np.arange(1, r)
        return table

    @cached_property
    def _encoder(self) -> XorNetwork:
        """Parity shard i is the XOR of the other shards of check i."""
        table = self._table.copy()
        table[self.k :, 0] = -1
        return XorNetwork(self.k, *_by_check(table, self.n - self.k))

    @cached_property
    def _schedule(self) -> Table:
        """`_table`, with the checks numbered in the order of decoding: each block's even ones, then its odd.

        Those share no shard, so the twin can update them at once.
        """
        rows = np.arange(self.n - self.k)
        order = np.lexsort((rows % 2, np.searchsorted(self._bounds, rows, side="right")))
        return np.append(np.argsort(order), -1)[self._table]

    @cached_property
    def _checks(self) -> XorNetwork:
        return XorNetwork(self.n, *_by_check(self._schedule, self.n - self.k))

    @cached_property
    def _peeling(self) -> Callable[[bytes], Peeling | None]:
        table, r = self._schedule, self.n - self.k
        return lru_cache(8)(lambda flags: peel(table, r, np.flatnonzero(np.frombuffer(flags, np.bool_))))

    @cached_property
    def _shard_of(self) -> dict[bytes, int]:
        """The shard that is in just these checks."""
        return {checks[checks >= 0].tobytes(): i for i, checks in enumerate(np.sort(self._schedule, axis=1))}

    def _mend_single_errors(self, shards: Shards, syndromes: Shards, failed: Flags) -> None:
        """Message passing promises nothing, so what d promises is looked up."""
        few = np.count_nonzero(syndromes, axis=0) <= 8 * _WEIGHT
        for column in np.flatnonzero(failed & few):
            rows = np.flatnonzero(syndromes[:, column])
            planes = {
                bit: rows[syndromes[rows, column] & bit != 0] for bit in (1 << plane for plane in range(8))
            }
            flips = {
                bit: self._shard_of.get(checks.tobytes()) for bit, checks in planes.items() if len(checks)
            }
            if None not in flips.values():
                for bit, shard in flips.items():
                    shards[shard, column] ^= bit
                failed[column] = False


def _splitmix64(counters: Table) -> NDArray[np.uint64]:
    """Outputs of SplitMix64 from seed 0. The first has the counter 1."""
    z: NDArray[np.uint64] = counters.astype(np.uint64) * np.uint64(0x9E3779B97F4A7C15)
    z = (z ^ z >> np.uint64(30)) * np.uint64(0xBF58476D1CE4E5B9)
    z = (z ^ z >> np.uint64(27)) * np.uint64(0x94D049BB133111EB)
    return z ^ z >> np.uint64(31)


def _by_check(table: Table, checks: int) -> tuple[Table, Table]:
    """How many shards each check has, and those shards, check by check."""
    shards, edges = np.nonzero(table >= 0)
    rows = table[shards, edges]
    return np.bincount(rows, minlength=checks), shards[np.argsort(rows.astype(np.uint16), kind="stable")]
