"""Binary BCH as a codec. docs/constructions.md defines the code."""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import cache, cached_property

import numpy as np
from numpy.typing import NDArray

from eccstream.algebra import GF, Poly, cyclotomic_coset, minimal_polynomial
from eccstream.codec.protocol import DecodeResult, Shards
from eccstream.codec.strays import find_strays
from eccstream.errors import UsageError
from eccstream.kernel.arrays import Flags, check_writable, erasure_flags, readable
from eccstream.kernel.bch import BchLocator
from eccstream.kernel.linear import Divider, add_to_rows, solve, unit_rows

# Filling erasures takes time as the cube of this, and memory as its square.
_MOST_PARITY = 16384
# The locator's tables grow as this times the parity.
_MOST_ERRORS = 2047
# Stray errors are looked for only if H has at most this many bits,
_STRAY_SEARCH_BITS = 1 << 26
# and only with enough spare checks that a hopeless word passes by chance less than once in 2^this.
_STRAY_MARGIN = 16


class BchCodec:
    """The narrow-sense binary BCH code over GF(2^m) that corrects t errors, shortened to n shards."""

    symbol_bits = 1

    def __init__(self, spec: str, m: int, n: int, t: int) -> None:
        sizes = self.parity_sizes(m)
        if not 1 <= t < len(sizes):
            raise UsageError(f"t must be from 1 to {len(sizes) - 1} when m is {m}, not {t}")
        if not sizes[t] < n < 1 << m:
            raise UsageError(
                f"n must be from {sizes[t] + 1} to {(1 << m) - 1} when m is {m} and t is {t}, not {n}"
            )
        self.spec, self.n, self.k, self.d = spec, n, n - sizes[t], 2 * t + 1
        self.burst = sizes[t]  # no multiple of the generator is shorter than the generator
        self._m, self._t = m, t

    def __repr__(self) -> str:
        return f"<BchCodec {self.spec}>"

    @staticmethod
    @cache
    def parity_sizes(m: int) -> tuple[int, ...]:
        """n - k for each t that is supported over GF(2^m), from t = 0."""
        if not 3 <= m <= 16:
            raise UsageError(f"m must be from 3 to 16, not {m}")
        order, roots, sizes = (1 << m) - 1, set[int](), [0]
        for power in range(1, min(order - 1, 2 * _MOST_ERRORS), 2):
            if power not in roots:
                roots.update(cyclotomic_coset(power, order))
            if len(roots) > _MOST_PARITY:
                break
            sizes.append(len(roots))
        return tuple(sizes)

    def encode(self, data: Shards) -> Shards:
        return self._divider.times(readable("data", data, self.k))

    def decode(self, shards: Shards, erased: Sequence[int] = ()) -> DecodeResult:
        """Beyond 2e + f < d, erasures are filled as far as rank allows, with up to two errors besides."""
        check_writable("shards", shards, self.n)
        flags = erasure_flags(erased, self.n)
        lost = np.flatnonzero(flags)
        failed = np.ones(shards.shape[1], np.bool_)
        if len(lost) > self.n - self.k:
            return DecodeResult(failed)
        remainder = spare = self._remainder(shards)
        if len(lost):
            equations = self._columns(lost)
            solution = solve(equations, len(lost), remainder)
            if solution is None:
                return DecodeResult(failed)
            changes, spare = solution
        failed = np.bitwise_or.reduce(spare) != 0
        if len(lost):
            add_to_rows(shards, lost, changes, failed)
        errors = (self.d - 1 - len(lost)) // 2
        if errors > 0 and failed.any():
            self._locator.correct(shards, remainder, flags, failed)
        if len(lost) and errors < self._stray_reach(len(lost)) and failed.any():
            self._mend_strays(shards, lost, equations, spare, failed)
        return DecodeResult(failed)

    @cached_property
    def _divider(self) -> Divider:
        field, sizes, generator = GF(1 << self._m), self.parity_sizes(self._m), Poly([1])
        for t in range(self._t):
            if sizes[t + 1] > sizes[t]:
                generator *= minimal_polynomial(int(field.exp[2 * t + 1]), field)
        return Divider(int(generator))

    @cached_property
    def _locator(self) -> BchLocator:
        return BchLocator(GF(1 << self._m).modulus, self.n, self.n - self.k, self._t)

    def _remainder(self, shards: Shards) -> Shards:
        remainder = self._divider.times(shards[: self.k])
        remainder ^= shards[self.k :]
        return remainder

    def _columns(self, rows: NDArray[np.intp]) -> Shards:
        """The columns of H for some rows, eight to a byte."""
        parts = (rows[first : first + 512] for first in range(0, len(rows), 512))
        return np.hstack([self._remainder(unit_rows(self.n, part)) for part in parts])

    @cached_property
    def _all_columns(self) -> Shards:
        return self._columns(np.arange(self.n))

    def _stray_reach(self, erasures: int) -> int:
        if self.n * (self.n - self.k) > _STRAY_SEARCH_BITS:
            return 0
        return min(int((self.n - self.k - erasures - _STRAY_MARGIN) / math.log2(self.n)), 2)

    def _mend_strays(
        self, shards: Shards, lost: NDArray[np.intp], equations: Shards, spare: Shards, failed: Flags
    ) -> None:
        """Match what is left in the spare checks with what one or two errors would leave there."""
        reduced = solve(equations, len(lost), self._all_columns)
        assert reduced is not None
        columns = np.flatnonzero(failed)
        found = find_strays(reduced[1], spare.take(columns, axis=1), self._stray_reach(len(lost)))
        columns = columns[list(found)]
        trial = shards.take(columns, axis=1)
        for place, flips in enumerate(found.values()):
            for row, plane in flips:
                trial[row, place] ^= 1 << plane
        solution = solve(equations, len(lost), self._remainder(trial))
        assert solution is not None
        trial[lost] ^= solution[0]
        proved = np.bitwise_or.reduce(solution[1]) == 0
        shards[:, columns[proved]], failed[columns[proved]] = trial[:, proved], False
