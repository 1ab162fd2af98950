"""Linear block codes over any finite field."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from eccstream.algebra import weights
from eccstream.algebra.bounds import sphere_volume
from eccstream.algebra.field import GF, Elements, as_field
from eccstream.algebra.matrix import as_matrix, complement, inverse, row_reduce, with_identity
from eccstream.algebra.polynomial import Poly
from eccstream.errors import UsageError

MAX_ENTRIES = 1 << 22
"""The most symbols in any matrix or table that is written out."""
MAX_MACWILLIAMS_LENGTH = 1024
MAX_LEADER_STEPS = 1 << 28


class LinearCode:
    """An [n, k] code. Words are rows, position 0 first; methods that take one take a stack of them too.

    It is held as the (k, n-k) matrix `parity`, so that a long code of high rate costs little: the message
    stands at the `information` positions, by default the first k, and message . parity at the others.
    A method whose cost is exponential raises UsageError at once beyond the limit that it states.
    """

    def __init__(
        self, parity: ArrayLike, field: GF | int = 2, information: Iterable[int] | None = None
    ) -> None:
        self.field = as_field(field)
        self.parity = _frozen(as_matrix(parity, self.field, "parity"))
        self.k, self.n = len(self.parity), sum(self.parity.shape)
        if self.n == 0:
            raise UsageError("a code must have at least one position")
        self.information = _frozen(self._positions(range(self.k) if information is None else information))
        if len(self.information) != self.k:
            raise UsageError(f"information must be {self.k} positions, not {len(self.information)}")
        self._checks = complement(self.information, self.n)
        self._given_generator: Elements | None = None
        self._given_check: Elements | None = None

    @staticmethod
    def from_generator(generator: ArrayLike, field: GF | int = 2) -> LinearCode:
        """The code that the rows span. If they are independent, they are its `G`."""
        matrix = as_matrix(generator, as_field(field), "generator")
        reduced, pivots = row_reduce(matrix, field)
        code = LinearCode(reduced[: len(pivots), complement(pivots, matrix.shape[1])], field, pivots)
        if len(pivots) == len(matrix):
            code._given_generator = matrix
        return code

    @staticmethod
    def from_parity_check(parity_check: ArrayLike, field: GF | int = 2) -> LinearCode:
        """The code that the rows check. If they are independent, they are its `H`."""
        field = as_field(field)
        matrix = as_matrix(parity_check, field, "parity_check")
        # Checks are taken from the right, which leaves the same information set as `from_generator` finds.
        reduced, pivots = row_reduce(matrix, field, reversed(range(matrix.shape[1])))
        information = complement(pivots, matrix.shape[1])
        code = LinearCode(field.neg(reduced[: len(pivots)][::-1, information].T), field, information)
        if len(pivots) == len(matrix):
            code._given_check = matrix
        return code

    @staticmethod
    def from_polynomial(generator: Poly, n: int) -> LinearCode:
        """The multiples of a polynomial: position i holds the coefficient of x^i, and parity comes first.

        The code is cyclic if the polynomial divides x^n - 1. A syndrome is the remainder of the word.
        """
        field, r = generator.field, generator.degree
        if not 0 < r < n:
            raise UsageError(f"the generator's degree must be from 1 to n - 1 = {n - 1}, not {r}")
        _limit("the parity-check matrix", r * n)
        top = field.neg(field.div(generator.coefficients[:-1], generator.coefficients[-1]))
        # Row i is x^i mod g. The last r rows of L + r multiply by x^L, which doubles the table.
        powers = np.vstack([np.eye(r, dtype=np.int64), top])
        while len(powers) < n:
            powers = np.vstack([powers, field.matmul(powers[r : r + n - len(powers)], powers[-r:])])
        return LinearCode(field.neg(powers[r:]), field, range(r, n))

    def __repr__(self) -> str:
        return f"<[{self.n}, {self.k}] code over {self.field}>"

    def __eq__(self, other: object) -> bool:
        """Whether both have the same codewords."""
        if not isinstance(other, LinearCode) or self.field != other.field:
            return False
        ours, theirs = self._canonical(), other._canonical()
        return np.array_equal(ours.information, theirs.information) and np.array_equal(
            ours.parity, theirs.parity
        )

    def __hash__(self) -> int:
        return hash((self.field, self.n, self.k))

    def __contains__(self, word: ArrayLike) -> bool:
        return not self.syndrome(word).any()

    @cached_property
    def G(self) -> Elements:
        """The generator matrix. Limit: 2^22 entries, unless it was given."""
        if self._given_generator is not None:
            return _frozen(self._given_generator)
        _limit("the generator matrix", self.k * self.n)
        return _frozen(with_identity(self.parity, self.information))

    @cached_property
    def H(self) -> Elements:
        """The parity-check matrix. Limit: 2^22 entries, unless it was given."""
        if self._given_check is not None:
            return _frozen(self._given_check)
        _limit("the parity-check matrix", (self.n - self.k) * self.n)
        return _frozen(with_identity(self.field.neg(self.parity.T), self._checks))

    def encode(self, message: ArrayLike) -> Elements:
        """message . G"""
        symbols = self._words(message, self.k, "message")
        if self._given_generator is not None:
            return self.field.matmul(symbols, self.G)
        word = np.zeros((*symbols.shape[:-1], self.n), np.int64)
        word[..., self.information] = symbols
        word[..., self._checks] = self.field.matmul(symbols, self.parity)
        return word

    def message(self, codeword: ArrayLike) -> Elements:
        """The inverse of `encode`."""
        if codeword not in self:
            raise UsageError("codeword must be in the code: decode it first")
        symbols = self._words(codeword, self.n, "codeword")[..., self.information]
        if self._given_generator is None:
            return symbols
        return self.field.matmul(symbols, inverse(self.G[:, self.information], self.field))

    def syndrome(self, word: ArrayLike) -> Elements:
        """word . H^T"""
        symbols = self._words(word, self.n, "word")
        if self._given_check is not None:
            return self.field.matmul(symbols, self.H.T)
        expected = self.field.matmul(symbols[..., self.information], self.parity)
        return self.field.sub(symbols[..., self._checks], expected)

    def systematic(self) -> tuple[LinearCode, list[int]]:
        """The equivalent code with G = [I | P], and for each of its positions the one that it was here.

        Positions move only if the first k are dependent.
        """
        code = self._canonical()
        return LinearCode(code.parity, self.field), [*code.information.tolist(), *code._checks.tolist()]

    def dual(self) -> LinearCode:
        """The code with G and H exchanged."""
        dual = LinearCode(self.field.neg(self.parity.T), self.field, self._checks)
        dual._given_generator, dual._given_check = self._given_check, self._given_generator
        return dual

    def reverse(self) -> LinearCode:
        """The code read backwards. That of a polynomial then has its message first, highest power first."""
        return LinearCode(self.parity[::-1, ::-1], self.field, self.n - 1 - self.information[::-1])

    def shorten(self, positions: Iterable[int]) -> LinearCode:
        """The codewords that are 0 at these positions, without them."""
        kept = complement(self._positions(sorted(positions)), self.n)
        return LinearCode.from_parity_check(self.H[:, kept], self.field)

    def puncture(self, positions: Iterable[int]) -> LinearCode:
        """All codewords, without these positions."""
        gone = self._positions(sorted(positions))
        reduced, pivots = row_reduce(self.H, self.field, gone.tolist())
        return LinearCode.from_parity_check(reduced[len(pivots) :, complement(gone, self.n)], self.field)

    def extend(self) -> LinearCode:
        """The code with one more position at the end, which makes every codeword sum to 0."""
        field = self.field

        def balance(rows: Elements) -> Elements:
            return field.neg(field.matmul(rows, np.ones((rows.shape[1], 1), np.int64)))

        if self._given_generator is not None:
            return LinearCode.from_generator(np.hstack([self.G, balance(self.G)]), field)
        return LinearCode(
            np.hstack([self.parity, field.sub(balance(self.parity), 1)]), field, self.information
        )

    def codewords(self) -> Elements:
        """All of them, in the order of their messages. Limit: 2^22 symbols."""
        _limit("the list of codewords", self.field.q**self.k * self.n)
        return weights.all_words(self.G, self.field)

    def weight_distribution(self) -> list[int]:
        """How many codewords have each weight from 0 to n; through MacWilliams if the dual is smaller.

        Limit: the smaller has 2^20 words (binary) or 2^22 symbols; n <= 1024 if that is the dual.
        """
        if not self._countable() or (2 * self.k > self.n > MAX_MACWILLIAMS_LENGTH):
            unit = "2^20 words" if self.field.q == 2 else "2^22 symbols"
            raise UsageError(
                f"the weights of a [{self.n}, {self.k}] code over {self.field} are beyond the limit:"
                f" the code, or up to n = {MAX_MACWILLIAMS_LENGTH} its dual, may have {unit}"
            )
        return list(self._weights())

    def distance_bound(self) -> tuple[int, bool]:
        """What a fraction of a second can prove: (d, True), or (a lower bound, False)."""
        return self._distance

    def minimum_distance(self) -> int:
        """d. Limit: that of `weight_distribution` at any length, or a codeword light enough to be found."""
        distance, exact = self._distance
        if not exact:
            raise UsageError(
                f"the distance of a [{self.n}, {self.k}] code over {self.field} is beyond the limit of the"
                f" search; it is at least {distance}"
            )
        return distance

    def is_perfect(self) -> bool:
        """Whether every word is within (d-1)/2 of a codeword."""
        radius = (self.minimum_distance() - 1) // 2
        return bool(sphere_volume(self.n, radius, self.field.q) == self.field.q ** (self.n - self.k))

    def is_mds(self) -> bool:
        """Whether d = n - k + 1."""
        return self.minimum_distance() == self.n - self.k + 1

    def is_self_dual(self) -> bool:
        return self.n == 2 * self.k and not self.field.matmul(self.G, self.G.T).any()

    def coset_leaders(self) -> Elements:
        """Row s is the likeliest error whose syndrome, first symbol highest, is the number s in base q.

        That is the one of least weight and, on a tie, with its non-zero symbols closest together.
        Limit: 2^22 symbols, and 2^28 for symbols * n * (q - 1).
        """
        return self._leaders

    def standard_array(self) -> Elements:
        """(cosets, codewords, n): each leader, lightest first, plus each codeword. Limit: 2^22 symbols."""
        _limit("the standard array", self.field.q**self.n * self.n)
        order = np.lexsort((*-self._leaders.T[::-1], np.count_nonzero(self._leaders, axis=1)))
        return self.field.add(self._leaders[order, None], self.codewords())

    def decode(self, word: ArrayLike) -> Elements:
        """Complete decoding: a nearest codeword, with ties settled as in `coset_leaders`.

        Limit: that of `coset_leaders`, or that of `codewords`.
        """
        received = self._words(word, self.n, "word")
        q, r = self.field.q, self.n - self.k
        if self.k >= r or self._leaders_fit():
            leaders = self._leaders
            return self.field.sub(received, leaders[self.syndrome(received) @ q ** np.arange(r)[::-1]])
        codewords = self.codewords()
        for row in received.reshape(-1, self.n):
            wrong = codewords != row
            span = self.n - wrong[:, ::-1].argmax(axis=1) - wrong.argmax(axis=1)
            row[:] = codewords[np.lexsort((span, wrong.sum(axis=1)))[0]]
        return received

    def decode_bounded(self, word: ArrayLike) -> Elements | None:
        """The codeword within (d-1)/2 of one word, or None if there is none."""
        received = self._words(word, self.n, "word")
        if received.ndim != 1:
            raise UsageError(f"word must be one row, not of shape {received.shape}")
        nearest = self.decode(received)
        return nearest if 2 * np.count_nonzero(nearest != received) < self.minimum_distance() else None

    @cached_property
    def _distance(self) -> tuple[int, bool]:
        if self.k == 0:
            raise UsageError("a code with one word has no minimum distance")
        if self._countable():
            return next(weight for weight, count in enumerate(self._weights()) if weight and count), True
        return weights.search_distance(self.H, self.field)

    @cached_property
    def _leaders(self) -> Elements:
        if not self._leaders_fit():
            raise UsageError(
                f"the syndrome table of a [{self.n}, {self.k}] code over {self.field} is beyond the limit of"
                " 2^22 symbols and 2^28 steps"
            )
        return _frozen(weights.coset_leaders(self.H, self.field))

    def _leaders_fit(self) -> bool:
        symbols: int = self.field.q ** (self.n - self.k) * self.n
        return symbols <= MAX_ENTRIES and symbols * self.n * (self.field.q - 1) <= MAX_LEADER_STEPS

    def _countable(self) -> bool:
        return weights.countable(min(self.k, self.n - self.k), self.n, self.field.q)

    def _weights(self) -> Iterator[int]:
        if 2 * self.k <= self.n:
            return iter(weights.count_weights(self.G, self.field))
        return weights.macwilliams(weights.count_weights(self.H, self.field), self.field.q)

    def _canonical(self) -> LinearCode:
        """The same code on its earliest information set."""
        if np.array_equal(self.information, np.arange(self.k)):
            return self
        if 2 * self.k <= self.n:
            return LinearCode.from_generator(self.G, self.field)
        return LinearCode.from_parity_check(self.H, self.field)

    def _positions(self, positions: Iterable[int]) -> Elements:
        array = np.fromiter(positions, np.int64)
        if array.size and not (array[0] >= 0 and array[-1] < self.n and np.all(np.diff(array) > 0)):
            raise UsageError(f"positions must be distinct, in order and from 0 to {self.n - 1}, not {array}")
        return array

    def _words(self, values: ArrayLike, length: int, name: str) -> Elements:
        array = self.field.array(values, name)
        if array.shape[-1:] != (length,):
            raise UsageError(f"{name} must have {length} symbols, not the shape {array.shape}")
        return array


def _frozen(array: Elements) -> Elements:
    array.flags.writeable = False
    return array


def _limit(what: str, symbols: int) -> None:
    if symbols > MAX_ENTRIES:
        size = f"{symbols:,}" if symbols < 10**12 else f"about 2^{symbols.bit_length() - 1}"
        raise UsageError(f"{what} would have {size} symbols, beyond the limit of {MAX_ENTRIES:,}")
