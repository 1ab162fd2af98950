"""A full codec from a matrix."""

from __future__ import annotations

import functools
from collections.abc import Callable, Sequence
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike, NDArray

from eccstream.algebra import GF, LinearCode, row_reduce
from eccstream.algebra.matrix import complement
from eccstream.codec import locators
from eccstream.codec.protocol import DecodeResult, Shards
from eccstream.codec.spec import MAX_SHARDS
from eccstream.errors import UsageError
from eccstream.kernel import Matrix
from eccstream.kernel.arrays import check_writable, erasure_flags, readable

MAX_ENTRIES = 1_200_000
"""The most entries of H: enough for the longest extended Hamming code."""

_CACHE_BYTES = 16 << 20
_WINDOW_BYTES = 1 << 20


class LinearCodec:
    """A linear code over GF(2), or over GF(2^8) with polynomial 0x11d, as a codec on the fast kernel.

    Give one of `code`, `generator` and `parity_check`; `symbol_bits` tells the field of a matrix.
    Data comes first: if the first k positions are dependent, the earliest independent ones move to the front.
    `d` is searched for, unless the construction proves it and it is given.
    """

    def __init__(
        self,
        spec: str,
        code: LinearCode | None = None,
        *,
        generator: ArrayLike | None = None,
        parity_check: ArrayLike | None = None,
        symbol_bits: int = 1,
        d: int | None = None,
    ) -> None:
        if sum(source is not None for source in (code, generator, parity_check)) != 1:
            raise UsageError("give exactly one of code, generator and parity_check")
        if symbol_bits not in (1, 8):
            raise UsageError(f"symbol_bits must be 1 or 8, not {symbol_bits!r}")
        if generator is not None:
            code = LinearCode.from_generator(generator, 1 << symbol_bits)
        if parity_check is not None:
            code = LinearCode.from_parity_check(parity_check, 1 << symbol_bits)
        if not isinstance(code, LinearCode) or code.field not in (GF(2), GF(256)):
            raise UsageError(f"code must be a LinearCode over GF(2) or GF(256), not {code!r}")
        self.check_size(code.n, code.k)
        if d is not None and not 1 <= d <= code.n - code.k + 1:
            raise UsageError(f"d must be from 1 to n - k + 1 = {code.n - code.k + 1}, not {d}")
        self.code = code.systematic()[0]
        self.spec, self.n, self.k, self.symbol_bits = spec, code.n, code.k, code.field.m
        self._proved = d
        self._encoder = Matrix(np.ascontiguousarray(self.code.parity.T, np.uint8))

    def __repr__(self) -> str:
        return f"<LinearCodec {self.spec}>"

    @staticmethod
    def check_size(n: int, k: int) -> None:
        """Raise UsageError unless an [n, k] code is within the limits. Call it before making a matrix."""
        if not 0 < k < n <= MAX_SHARDS:
            raise UsageError(f"n and k must satisfy 0 < k < n <= {MAX_SHARDS}, not n = {n}, k = {k}")
        if n * (n - k) > MAX_ENTRIES:
            raise UsageError(f"n * (n - k) must be at most {MAX_ENTRIES:,}, not {n} * {n - k}")

    @cached_property
    def d(self) -> int:
        """The distance, lowered to what the search for errors can make use of."""
        return min(self._proved or self.code.distance_bound()[0], 2 * locators.reach(self.code) + 2)

    @cached_property
    def distance(self) -> int:
        """The minimum distance, or less if the code is too large to find that."""
        known = self._proved or self.code.distance_bound()[0]
        return max(min(known, self.burst + 1), self.d) if known > self.d else self.d

    @cached_property
    def burst(self) -> int:
        """The most consecutive shards that are filled wherever they start."""
        return _independent_run(np.ascontiguousarray(self.code.H.T, np.uint8), self.code.field)

    def encode(self, data: Shards) -> Shards:
        return self._encoder.times(readable("data", data, self.k))

    def decode(self, shards: Shards, erased: Sequence[int] = ()) -> DecodeResult:
        """Erasures alone are filled whenever their columns of H are independent, even d or more."""
        check_writable("shards", shards, self.n)
        gone = tuple(erasure_flags(erased, self.n).nonzero()[0].tolist())
        failed = np.ones(shards.shape[1], np.bool_)
        plan = self._plan(gone) if len(gone) <= self.n - self.k else None
        if plan is not None:
            step = max(_WINDOW_BYTES // self.n, 1 << 14)
            for start in range(0, len(failed), step):
                failed[start : start + step] = plan.mend(shards[:, start : start + step])
        return DecodeResult(failed)

    @cached_property
    def _plan(self) -> Callable[[tuple[int, ...]], _Plan | None]:
        """The plan for some erased rows, or None if they cannot be filled."""
        code, d, distance, check = self.code, self.d, self.distance, self.code.H.astype(np.uint8)
        # A locator may be far larger than its plan, and most plans never need one.
        locator_of = functools.lru_cache(_room_for(locators.footprint(code, d) + 40 * check.size))(
            _Plan.locator
        )

        @functools.lru_cache(_room_for(40 * check.size))
        def plan(erased: tuple[int, ...]) -> _Plan | None:
            # Parity first: those columns are reduced already, and the others then stay sparse.
            reduced, pivots = row_reduce(check, code.field, erased[::-1])
            if len(pivots) < len(erased):
                return None
            spare = distance - 1 - len(erased)
            return _Plan(code, reduced, pivots, spare, min(spare, d - 1) // 2, locator_of)

        return plan


def _room_for(size: int) -> int:
    return min(max(_CACHE_BYTES // size, 2), 1024)


class _Plan:
    """All that follows from one set of erased rows, worked out once for every column.

    `reduced` is H with the identity in the erased columns. Its first rows give the erased symbols,
    and the others check the symbols that are left: any `spare` of those, among which `t` errors are sought.
    """

    def __init__(
        self,
        code: LinearCode,
        reduced: ArrayLike,
        erased: list[int],
        spare: int,
        t: int,
        locator_of: Callable[[_Plan], locators.Locator],
    ) -> None:
        reduced = np.array(reduced, np.uint8)
        reduced[:, erased] = 0
        self._locator_of = locator_of
        self._code, self._erased, self._spare, self._t = code, erased, spare, t
        self._check = reduced[len(erased) :]
        self._filler = Matrix(reduced[: len(erased)]) if erased else None
        self._checker = Matrix(self._check) if len(self._check) else None

    def locator(self) -> locators.Locator:
        return locators.choose(
            self._code, self._check, complement(self._erased, self._code.n), self._spare, self._t
        )

    def mend(self, shards: Shards) -> NDArray[np.bool_]:
        """Mend in place, and tell which columns failed."""
        failed = np.zeros(shards.shape[1], np.bool_)
        if self._checker is not None:
            syndromes = self._checker.times(shards)
            failed = np.bitwise_or.reduce(syndromes) != 0
            columns = np.flatnonzero(failed)
            if len(columns) and self._t > 0:
                errors = self._locator_of(self).locate(shards, columns, syndromes.take(columns, axis=1))
                errors.correct(shards, columns)
                failed[columns] = errors.failed
        if self._filler is not None:
            filled = self._filler.times(shards)
            shards[self._erased] = np.where(failed, shards[self._erased], filled) if failed.any() else filled
        return failed


def _independent_run(vectors: Shards, field: GF) -> int:
    """The largest b such that any b consecutive vectors are independent.

    One sweep keeps an echelon basis made of the latest vectors. When a new vector reduces to zero,
    the age that is left over is the start of the shortest dependent run that ends there.
    A vector is an integer with one symbol a byte.
    """
    size: int = vectors.shape[1]
    elements = np.arange(256) % field.q
    products = [bytes(row) for row in field.mul(elements[: field.q, None], elements).astype(np.uint8)]
    inverses = [0, *field.inv(elements[1 : field.q]).tolist()]

    def scaled(vector: int, factor: int) -> int:
        return int.from_bytes(vector.to_bytes(size).translate(products[factor]))

    basis: dict[int, tuple[int, int]] = {}
    run = size
    for end, row in enumerate(vectors):
        vector, start = int.from_bytes(row.tobytes()), end
        while vector:
            shift = vector.bit_length() - 1 & ~7
            if vector >> shift != 1:
                vector = scaled(vector, inverses[vector >> shift])
            if shift not in basis:
                basis[shift] = vector, start
                break
            other, other_start = basis[shift]
            if other_start < start:
                basis[shift], start = (vector, start), other_start
            vector ^= other
        else:
            run = min(run, end - start)
    return run
