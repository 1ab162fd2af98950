"""Polynomials over a finite field, cyclotomic cosets and minimal polynomials."""

from __future__ import annotations

import functools
import math
from collections.abc import Iterable

import numpy as np
from numpy.typing import ArrayLike

from eccstream.algebra.field import GF, Elements, as_field
from eccstream.errors import UsageError


class Poly:
    """An immutable polynomial. `coefficients[i]` belongs to x^i; the zero polynomial has none, and degree -1.

    `int(f)` has the coefficients as its digits in base q, so over GF(2) bit i belongs to x^i.
    """

    def __init__(self, coefficients: ArrayLike, field: GF | int = 2) -> None:
        self.field = as_field(field)
        array = self.field.array(coefficients, "coefficients")
        if array.ndim != 1:
            raise UsageError(f"coefficients must be one row, not of shape {array.shape}")
        used = np.flatnonzero(array)
        self.degree = int(used[-1]) if used.size else -1
        self.coefficients = array[: self.degree + 1]
        self.coefficients.flags.writeable = False

    @classmethod
    def from_int(cls, number: int, field: GF | int = 2) -> Poly:
        """The inverse of `int`."""
        field = as_field(field)
        if number < 0:
            raise UsageError(f"number must not be negative, and is {number}")
        if field.q == 2:
            packed = np.frombuffer(number.to_bytes(number.bit_length() // 8 + 1, "little"), np.uint8)
            return cls(np.unpackbits(packed, bitorder="little"), field)
        digits = []
        while number:
            number, digit = divmod(number, field.q)
            digits.append(digit)
        return cls(digits, field)

    @classmethod
    def from_exponents(cls, exponents: Iterable[int], field: GF | int = 2) -> Poly:
        """The sum of x^e over a set of exponents."""
        powers = set(exponents)
        if min(powers, default=0) < 0:
            raise UsageError(f"exponents must not be negative, and one is {min(powers)}")
        return cls([e in powers for e in range(max(powers, default=-1) + 1)], field)

    @classmethod
    def from_roots(cls, roots: ArrayLike, field: GF | int) -> Poly:
        """The product of x - r."""
        field = as_field(field)
        negated = field.neg(field.array(roots, "roots"))
        product = np.zeros(len(negated) + 2, np.int64)
        product[1] = 1
        for value in negated:
            product[1:] = field.add(product[:-1], field.mul(product[1:], value))
        return cls(product[1:], field)

    def __int__(self) -> int:
        if self.field.q == 2:
            packed = np.packbits(self.coefficients.astype(np.uint8), bitorder="little")
            return int.from_bytes(packed.tobytes(), "little")
        return functools.reduce(lambda total, c: total * self.field.q + int(c), self.coefficients[::-1], 0)

    def __bool__(self) -> bool:
        return self.degree >= 0

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Poly) and (self.field, int(self)) == (other.field, int(other))

    def __hash__(self) -> int:
        return hash((self.field, int(self)))

    def __repr__(self) -> str:
        return f"Poly({self.coefficients.tolist()}, {self.field})"

    def __str__(self) -> str:
        terms = [
            f"{c if c != 1 or i == 0 else ''}{'x' if i else ''}{f'^{i}' if i > 1 else ''}"
            for i, c in enumerate(self.coefficients)
            if c
        ]
        return " + ".join(reversed(terms)) or "0"

    def __call__(self, x: ArrayLike) -> Elements:
        """The value at one point, or at each of an array of them."""
        points = self.field.array(x, "x")
        value = points * 0
        for coefficient in self.coefficients[::-1]:
            value = self.field.add(self.field.mul(value, points), coefficient)
        return value

    def __neg__(self) -> Poly:
        return Poly(self.field.neg(self.coefficients), self.field)

    def __add__(self, other: Poly) -> Poly:
        short, long = self._by_length(other)
        total = long.coefficients.copy()
        total[: short.degree + 1] = self.field.add(total[: short.degree + 1], short.coefficients)
        return Poly(total, self.field)

    def __sub__(self, other: Poly) -> Poly:
        return self + -other

    def __mul__(self, other: Poly) -> Poly:
        short, long = self._by_length(other)
        field, terms = self.field, np.flatnonzero(short.coefficients).tolist()
        if field.q == 2:
            bits = int(long)
            return Poly.from_int(functools.reduce(lambda total, i: total ^ bits << i, terms, 0), field)
        product = np.zeros(short.degree + long.degree + 2, np.int64)
        for i in terms:
            part = product[i : i + long.degree + 1]
            part[:] = field.add(part, field.mul(long.coefficients, short.coefficients[i]))
        return Poly(product, field)

    def __divmod__(self, other: Poly) -> tuple[Poly, Poly]:
        self._by_length(other)
        if not other:
            raise ZeroDivisionError("division by the zero polynomial")
        field, rest = self.field, self.coefficients.copy()
        scale = field.inv(other.coefficients[-1])
        quotient = np.zeros(max(self.degree - other.degree + 1, 0), np.int64)
        for i in reversed(range(len(quotient))):
            part = rest[i : i + other.degree + 1]
            if part[-1]:
                quotient[i] = field.mul(part[-1], scale)
                part[:] = field.sub(part, field.mul(other.coefficients, quotient[i]))
        return Poly(quotient, field), Poly(rest, field)

    def __floordiv__(self, other: Poly) -> Poly:
        return divmod(self, other)[0]

    def __mod__(self, other: Poly) -> Poly:
        return divmod(self, other)[1]

    def gcd(self, other: Poly) -> Poly:
        """The monic greatest common divisor."""
        a, b = self, other
        while b:
            a, b = b, a % b
        return Poly(a.field.div(a.coefficients, a.coefficients[-1]), a.field) if a else a

    def _by_length(self, other: Poly) -> tuple[Poly, Poly]:
        if not isinstance(other, Poly) or other.field != self.field:
            raise UsageError(f"both operands must be polynomials over {self.field}, and one is {other!r}")
        return (self, other) if self.degree <= other.degree else (other, self)


def cyclotomic_coset(s: int, n: int, q: int = 2) -> list[int]:
    """s, sq, sq^2, ... modulo n, until they repeat."""
    if n < 1 or math.gcd(n, q) != 1:
        raise UsageError(f"n must be positive and share no factor with q = {q}, not {n}")
    coset = [s % n]
    while (following := coset[-1] * q % n) != coset[0]:
        coset.append(following)
    return coset


def cyclotomic_cosets(n: int, q: int = 2) -> list[list[int]]:
    """Every coset modulo n, each from its least member, in the order of those."""
    cosets, seen = [cyclotomic_coset(0, n, q)], {0}
    for s in range(n):
        if s not in seen:
            cosets.append(cyclotomic_coset(s, n, q))
            seen.update(cosets[-1])
    return cosets


def minimal_polynomial(element: int, field: GF | int) -> Poly:
    """The monic polynomial of least degree over GF(p) that has this element of GF(p^m) as a root."""
    field = as_field(field)
    if field.array(element, "element") == 0:
        return Poly([0, 1], field.p)
    conjugates = field.exp[cyclotomic_coset(int(field.log[element]), field.q - 1, field.p)]
    return Poly(Poly.from_roots(conjugates, field).coefficients, field.p)
