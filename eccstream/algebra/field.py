"""Finite fields of up to 2^16 elements, by tables of logarithms."""

from __future__ import annotations

import functools
import math

import numpy as np
from numpy.typing import ArrayLike, NDArray

from eccstream.errors import UsageError

Elements = NDArray[np.int64]

MAX_ORDER = 1 << 16

# Stored codes are built on these, so they can never change. They are MATLAB's, which galois.BCH uses too.
_BINARY_MODULI = (
    *(0x3, 0x7, 0xB, 0x13, 0x25, 0x43, 0x89, 0x11D),
    *(0x211, 0x409, 0x805, 0x1053, 0x201B, 0x4443, 0x8003, 0x1100B),
)


class GF:
    """The field of q = p^m elements, which are the integers 0 to q - 1.

    The digits of an element in base p are its coefficients as a polynomial, and so are those of
    `modulus`: 0x11d is x^8 + x^4 + x^3 + x^2 + 1. For odd p the default is the least primitive polynomial.
    `alpha` is the least primitive element: x, unless the field is prime or the modulus not primitive.
    `exp[i]` is alpha^i for i below q - 1, and `log` is its inverse.

    The operations take integers or arrays, and broadcast. They trust their operands: `array` checks.
    """

    def __init__(self, q: int, modulus: int | None = None) -> None:
        primes = _prime_factors(q) if isinstance(q, int) and 2 <= q <= MAX_ORDER else []
        if len(primes) != 1:
            raise UsageError(f"q must be a prime power from 2 to {MAX_ORDER}, not {q!r}")
        self.q = q
        self.p = primes[0]
        self.m = round(math.log(q, self.p))
        if modulus is not None and not q <= modulus < 2 * q:
            raise UsageError(f"modulus must be monic of degree {self.m}: {q} to {2 * q - 1}, not {modulus}")
        self.modulus = _default_modulus(self.p, self.m) if modulus is None or self.m == 1 else modulus
        self._products, self.log = _tables(self.p, self.m, self.modulus)
        self.exp = self._products[: q - 1]
        self.alpha = int(self._products[1])

    def __repr__(self) -> str:
        usual = self.modulus == _default_modulus(self.p, self.m)
        return f"GF({self.q})" if usual else f"GF({self.q}, {self.modulus:#x})"

    def __eq__(self, other: object) -> bool:
        return isinstance(other, GF) and (self.q, self.modulus) == (other.q, other.modulus)

    def __hash__(self) -> int:
        return hash((self.q, self.modulus))

    def array(self, values: ArrayLike, name: str = "values") -> Elements:
        """A checked copy of some elements. A string such as "1011" stands for its digits."""
        try:
            array = np.asarray(_digits_of_strings(values))
        except ValueError:
            raise UsageError(f"{name} must be whole numbers, in rows of equal length") from None
        if array.size and array.dtype.kind not in "biu":
            raise UsageError(f"{name} must be whole numbers from 0 to {self.q - 1}, not {array.dtype} values")
        wrong = array[(array < 0) | (array >= self.q)]
        if wrong.size:
            raise UsageError(f"{name} must hold elements of {self}, 0 to {self.q - 1}, not {wrong[0]}")
        return array.astype(np.int64)

    def add(self, a: ArrayLike, b: ArrayLike) -> Elements:
        return self._combine(a, b, 1)

    def sub(self, a: ArrayLike, b: ArrayLike) -> Elements:
        return self._combine(a, b, -1)

    def neg(self, a: ArrayLike) -> Elements:
        return self._combine(0, a, -1)

    def mul(self, a: ArrayLike, b: ArrayLike) -> Elements:
        product: Elements = self._products[self.log[np.asarray(a)] + self.log[np.asarray(b)]]
        return product

    def div(self, a: ArrayLike, b: ArrayLike) -> Elements:
        return self.mul(a, self.inv(b))

    def inv(self, a: ArrayLike) -> Elements:
        return self.pow(a, -1)

    def pow(self, a: ArrayLike, exponent: ArrayLike) -> Elements:
        """a to any whole power; 0^0 is 1."""
        a, exponent = np.asarray(a), np.asarray(exponent)
        if np.any((a == 0) & (exponent < 0)):
            raise ZeroDivisionError(f"0 has no inverse in {self}")
        turns = np.asarray(exponent % np.array(self.q - 1))
        power: Elements = self.exp[self.log[a] * turns.astype(np.int64) % (self.q - 1)]
        power *= (a != 0) | (exponent == 0)
        return power

    def matmul(self, a: ArrayLike, b: ArrayLike) -> Elements:
        """The product of a vector, or any stack of rows, and a matrix."""
        a, b = np.asarray(a), np.asarray(b)
        if b.ndim != 2 or a.shape[-1:] != b.shape[:1]:
            raise UsageError(f"shapes {a.shape} and {b.shape} cannot be multiplied")
        if self.m == 1 and len(b) * self.p**2 < 2**53:
            # Exact, and far faster than NumPy's product of integers.
            sums: Elements = (a.astype(np.float64) @ b.astype(np.float64)).astype(np.int64)
            return sums % self.p
        total = np.zeros((*a.shape[:-1], b.shape[1]), np.int64)
        for i, row in enumerate(b):
            total = self.add(total, self.mul(a[..., i, None], row))
        return total

    def _combine(self, a: ArrayLike, b: ArrayLike, sign: int) -> Elements:
        a, b = np.asarray(a, np.int64), np.asarray(b, np.int64)
        total: Elements = a ^ b if self.p == 2 else (a + sign * b) % self.p
        for place in () if self.p == 2 else self.p ** np.arange(1, self.m):
            total = total + (a // place + sign * (b // place)) % self.p * place
        return total


def as_field(field: GF | int) -> GF:
    """The field itself, or the default one of that order."""
    return field if isinstance(field, GF) else GF(field)


def to_digits(numbers: ArrayLike, base: int, length: int) -> Elements:
    """The digits of each number along a new last axis, the least significant first."""
    return np.asarray(numbers, np.int64)[..., None] // base ** np.arange(length) % base


def _digits_of_strings(values: ArrayLike) -> ArrayLike:
    if isinstance(values, str):
        return [int(digit) for digit in values if not digit.isspace()]
    if isinstance(values, list | tuple) and any(isinstance(row, str) for row in values):
        return np.array([_digits_of_strings(row) for row in values])
    return values


def _prime_factors(number: int) -> list[int]:
    primes = []
    for divisor in range(2, math.isqrt(number) + 1):
        if number % divisor == 0:
            primes.append(divisor)
            while number % divisor == 0:
                number //= divisor
    return [*primes, number] if number > 1 else primes


def _multiplier(element: int, p: int, m: int, modulus: int) -> Elements:
    """The matrix over GF(p) that multiplies a row of digits by the element."""
    times_x = np.vstack([np.eye(m, dtype=np.int64)[1:], -to_digits(modulus, p, m) % p])
    rows = [to_digits(element, p, m)]
    for _ in range(m - 1):
        rows.append(rows[-1] @ times_x % p)
    return np.array(rows)


def _is_root_of_one(multiplier: Elements, exponent: int, p: int) -> bool:
    power = identity = np.eye(len(multiplier), dtype=np.int64)
    for bit in f"{exponent:b}":
        power = power @ power % p
        if bit == "1":
            power = power @ multiplier % p
    return np.array_equal(power, identity)


def _is_primitive(multiplier: Elements, p: int) -> bool:
    order = p ** len(multiplier) - 1
    divisors = (order // prime for prime in _prime_factors(order))
    return _is_root_of_one(multiplier, order, p) and not any(
        _is_root_of_one(multiplier, d, p) for d in divisors
    )


@functools.cache
def _default_modulus(p: int, m: int) -> int:
    if p == 2:
        return _BINARY_MODULI[m - 1]
    if m == 1:
        return p
    return next(f for f in range(p**m, 2 * p**m) if _is_primitive(_multiplier(p, p, m, f), p))


@functools.lru_cache(maxsize=32)
def _tables(p: int, m: int, modulus: int) -> tuple[Elements, Elements]:
    """Powers and logarithms, laid out so that powers[log[a] + log[b]] is the product even for 0."""
    order = p**m - 1
    for element in range(1 if m == 1 else p, order + 1):
        step = _multiplier(element, p, m, modulus)
        if _is_primitive(step, p):
            break
        if not _is_root_of_one(step, order, p):
            raise UsageError(f"modulus must be irreducible over GF({p}), and {modulus:#x} is not")
    digits = np.eye(1, m, dtype=np.int64)
    while len(digits) < order:
        digits = np.vstack([digits, digits @ step % p])
        step = step @ step % p
    cycle = digits[:order] @ p ** np.arange(m)
    powers = np.concatenate([cycle, cycle, np.zeros(2 * order + 1, np.int64)])
    log = np.full(order + 1, 2 * order)
    log[cycle] = np.arange(order)
    powers.flags.writeable = log.flags.writeable = False
    return powers, log
