"""Reed-Solomon codes as the values of polynomials, over any field."""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np
from numpy.typing import ArrayLike

from eccstream.algebra.code import LinearCode
from eccstream.algebra.field import GF, Elements, as_field
from eccstream.algebra.matrix import complement
from eccstream.algebra.polynomial import Poly
from eccstream.errors import UsageError


class EvaluationCode:
    """The [n, k, n-k+1] Reed-Solomon code: a message is k coefficients, low first, and its word n values.

    The points are 1, alpha, alpha^2, ... and, if n = q, 0 last; or any n distinct `points`.
    """

    def __init__(self, n: int, k: int, field: GF | int, points: ArrayLike | None = None) -> None:
        self.field = as_field(field)
        if not 1 <= k <= n <= self.field.q:
            raise UsageError(f"n and k must satisfy 1 <= k <= n <= {self.field.q}, not n = {n}, k = {k}")
        self.n, self.k, self.d = n, k, n - k + 1
        self.points = self.field.array(
            np.append(self.field.exp, 0)[:n] if points is None else points, "points"
        )
        if self.points.shape != (n,) or len(np.unique(self.points)) != n:
            raise UsageError(f"points must be {n} distinct elements, not {self.points}")

    def linear_code(self) -> LinearCode:
        """The same code, with the Vandermonde matrix as its G."""
        return LinearCode.from_generator(self.field.pow(self.points, np.arange(self.k)[:, None]), self.field)

    def encode(self, message: ArrayLike) -> Elements:
        return Poly(self._row(message, self.k, "message"), self.field)(self.points)

    def decode(self, word: ArrayLike, erased: Iterable[int] = ()) -> Elements | None:
        """The message whose word is e errors away, with 2e + erasures <= n - k; None if there is none.

        Gao's algorithm, on the points that are not erased.
        """
        gone = list(erased)
        if not all(0 <= position < self.n for position in gone):
            raise UsageError(f"erased must be positions from 0 to {self.n - 1}, not {gone}")
        kept = complement(gone, self.n)
        values = self._row(word, self.n, "word")[kept]
        if len(kept) < self.k:
            return None
        # Euclid on the product of x - point and the interpolant, until the remainder is locator * message.
        remainder, previous = self._interpolate(self.points[kept], values)
        before, locator = Poly([], self.field), Poly([1], self.field)
        while 2 * remainder.degree >= len(kept) + self.k:
            quotient, following = divmod(previous, remainder)
            previous, remainder = remainder, following
            before, locator = locator, before - quotient * locator
        message, rest = divmod(remainder, locator)
        if rest or message.degree >= self.k:
            return None
        return np.pad(message.coefficients, (0, self.k - 1 - message.degree))

    def _interpolate(self, points: Elements, values: Elements) -> tuple[Poly, Poly]:
        """Newton's interpolant, and the polynomial that vanishes at every point."""
        field = self.field
        total, basis, basis_values = Poly([], field), Poly([1], field), np.ones_like(points)
        for i, point in enumerate(points):
            factor = field.div(values[i], basis_values[i])
            total += basis * Poly([int(factor)], field)
            values = field.sub(values, field.mul(basis_values, factor))
            basis *= Poly.from_roots([point], field)
            basis_values = field.mul(basis_values, field.sub(points, point))
        return total, basis

    def _row(self, values: ArrayLike, length: int, name: str) -> Elements:
        row = self.field.array(values, name)
        if row.shape != (length,):
            raise UsageError(f"{name} must be one row of {length} symbols, not of shape {row.shape}")
        return row
