"""The chance of surviving independent errors, in closed form."""

from __future__ import annotations

import math


def block_failure(n: int, t: int, symbol_error_rate: float) -> float:
    """The chance that more than t of n symbols are wrong. Summed from the tail, so tiny values hold."""
    p = symbol_error_rate
    if t >= n or (p <= 0 and t >= 0):
        return 0.0
    if p >= 1 or t < 0:
        return 1.0
    tail = 0.0
    for e in range(t + 1, n + 1):
        ways = math.lgamma(n + 1) - math.lgamma(e + 1) - math.lgamma(n - e + 1)
        term = math.exp(ways + e * math.log(p) + (n - e) * math.log1p(-p))
        tail += term
        if e > n * p and term <= tail * 1e-17:
            break
    return min(tail, 1.0)


def survival(block_failure: float, blocks: float) -> float:
    """The chance that none of `blocks` fails."""
    if block_failure >= 1:
        return float(blocks == 0)
    return math.exp(blocks * math.log1p(-block_failure))


def bit_error_rate_survived(n: int, t: int, symbol_bits: int, blocks: float, odds: float = 0.99) -> float:
    """The highest bit error rate at which all `blocks` decode, with a chance of `odds`."""
    low, high = -18.0, 0.0
    for _ in range(24):
        middle = (low + high) / 2
        symbol_error_rate = -math.expm1(symbol_bits * math.log1p(-(10**middle)))
        if survival(block_failure(n, t, symbol_error_rate), blocks) >= odds:
            low = middle
        else:
            high = middle
    return float(10**low)
