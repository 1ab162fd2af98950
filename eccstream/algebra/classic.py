"""Classic codes over any alphabet."""

from __future__ import annotations

import itertools

import numpy as np
from numpy.typing import ArrayLike

from eccstream.algebra.code import MAX_ENTRIES, LinearCode
from eccstream.algebra.field import GF, Elements, as_field, to_digits
from eccstream.algebra.polynomial import Poly
from eccstream.errors import UsageError

_GOLAY = {2: (23, [1, 1, 0, 0, 0, 1, 1, 1, 0, 1, 0, 1]), 3: (11, [2, 0, 1, 2, 1, 1])}


def hamming_code(r: int, field: GF | int = 2) -> LinearCode:
    """The perfect code with r checks and d = 3. H has every column that starts with 1, in counting order."""
    q = as_field(field).q
    if not 2 <= r <= 22 or r * (q**r - 1) // (q - 1) > MAX_ENTRIES:
        raise UsageError(
            f"r must be at least 2, and H at most {MAX_ENTRIES:,} symbols; r is {r} and q is {q}"
        )
    numbers = np.concatenate([np.arange(q**place, 2 * q**place) for place in range(r)])
    return LinearCode.from_parity_check(to_digits(numbers, q, r).T[::-1], field)


def simplex_code(r: int, field: GF | int = 2) -> LinearCode:
    """The dual of the Hamming code: every non-zero word has weight q^(r-1)."""
    return hamming_code(r, field).dual()


def golay_code(q: int = 2) -> LinearCode:
    """The perfect cyclic [23, 12, 7] binary or [11, 6, 5] ternary code. `extend` makes either self-dual."""
    if q not in _GOLAY:
        raise UsageError(f"q must be 2 or 3, not {q!r}")
    n, coefficients = _GOLAY[q]
    return LinearCode.from_polynomial(Poly(coefficients, q), n)


def orthogonal_latin_squares(field: GF | int, count: int = 2) -> Elements:
    """`count` mutually orthogonal squares of order q: square a - 1 holds a * i + j in row i, column j."""
    field = as_field(field)
    if not 1 <= count < field.q or count * field.q**2 > MAX_ENTRIES:
        raise UsageError(
            f"count must be from 1 to {field.q - 1}, for at most {MAX_ENTRIES:,} cells, not {count}"
        )
    elements = np.arange(field.q)
    return field.add(field.mul(elements[1 : count + 1, None, None], elements[:, None]), elements)


def latin_square_code(squares: ArrayLike) -> Elements:
    """The q^2 words (i, j, each square's entry there) of s orthogonal squares: length s + 2, distance s + 1.

    The order q need not be a prime power, nor the code linear.
    """
    cube = np.asarray(squares)
    if cube.ndim != 3 or cube.shape[1] != cube.shape[2] or cube.dtype.kind not in "iu" or not cube.size:
        raise UsageError(f"squares must be whole numbers of shape (s, q, q), not {cube.dtype} {cube.shape}")
    q = cube.shape[1]
    places: Elements = np.concatenate([np.indices((q, q)), cube]).astype(np.int64).reshape(-1, q * q)
    pairs = itertools.combinations(places, 2)
    if cube.min() < 0 or cube.max() >= q or any(len(np.unique(a * q + b)) < q * q for a, b in pairs):
        raise UsageError(f"squares must be Latin on the symbols 0 to {q - 1}, and orthogonal to each other")
    return places.T


def isbn10_code() -> LinearCode:
    """The [10, 9, 2] code over GF(11) in which the sum of (11 - j) * u_j, for j from 1 to 10, is 0."""
    return LinearCode.from_parity_check([list(range(10, 0, -1))], 11)


def is_isbn10(text: str) -> bool:
    """Whether the text is a valid ISBN-10. Hyphens and spaces do not count; a last X stands for 10."""
    symbols = ["0123456789X".find(c) for c in text.upper() if c not in "- "]
    return len(symbols) == 10 and -1 not in symbols and 10 not in symbols[:9] and symbols in isbn10_code()
