"""Bounds on A_q(n, d), the most words that a code of length n and distance d over q symbols can have."""

import math

from eccstream.errors import UsageError


def sphere_volume(n: int, radius: int, q: int = 2) -> int:
    """The number of words within `radius` of a given one."""
    total, term = 0, 1
    for weight in range(min(radius, n) + 1):
        total += term
        term = term * ((n - weight) * (q - 1)) // (weight + 1)
    return total


def hamming_bound(n: int, d: int, q: int = 2) -> int:
    """At most this many: spheres of radius (d-1)/2 do not overlap. Perfect codes fill the space."""
    _check(n, d, q)
    return int(q**n) // sphere_volume(n, (d - 1) // 2, q)


def singleton_bound(n: int, d: int, q: int = 2) -> int:
    """At most this many: words still differ with d - 1 places erased. MDS codes meet it."""
    _check(n, d, q)
    return int(q ** (n - d + 1))


def plotkin_bound(n: int, d: int, q: int = 2) -> int:
    """At most this many: d / (d - n(q-1)/q). A longer code is first shortened until that is positive."""
    _check(n, d, q)
    short = min(n, (d * q - 1) // (q - 1))
    return int(q ** (n - short)) * (d * q // (d * q - short * (q - 1)))


def gilbert_varshamov_bound(n: int, d: int, q: int = 2) -> int:
    """At least this many, even if linear: the largest q^k with q^(n-k) > V(n-1, d-2). q is a prime power."""
    _check(n, d, q)
    volume = sphere_volume(n - 1, d - 2, q)
    return int(q ** (n - dimension(volume, q) - 1 if volume else n))


def dimension(words: int, q: int) -> int:
    """The largest k with q^k <= words."""
    k = max(int((words.bit_length() - 1) / math.log2(q)) - 1, 0)
    while q ** (k + 1) <= words:
        k += 1
    return k


def _check(n: int, d: int, q: int) -> None:
    if not (1 <= d <= n and q >= 2):
        raise UsageError(f"a bound needs 1 <= d <= n and q >= 2, not n = {n}, d = {d}, q = {q}")
