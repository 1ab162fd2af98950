"""What can be calculated and need not be simulated: closed forms, capacities, confidence intervals."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass

from eccstream.engine.stripe.odds import block_failure, survival

CHANNELS = {
    "bsc": "bit error rate",
    "qsc": "byte error rate",
    "erasure": "byte erasure rate",
    "burst": "share of the stripe lost in one burst",
}
"""Each channel, and what its rate means."""

WORST_RATE = {"bsc": 1 / 2, "qsc": 255 / 256, "erasure": 1.0, "burst": 1.0}
"""The rate at which nothing gets through."""

CONFIDENCE = 0.95
LEAST_RATE = 1e-30


@dataclass(frozen=True)
class Estimate:
    """A measured chance, and its 95% confidence interval."""

    value: float
    low: float
    high: float


def solve(rising: Callable[[float], float], target: float, low: float, high: float, steps: int = 32) -> float:
    """Where a rising function reaches `target`, by bisection of the logarithm. `low` must be above 0."""
    for _ in range(steps):
        middle = math.sqrt(low * high)
        low, high = (middle, high) if rising(middle) < target else (low, middle)
    return math.sqrt(low * high)


def estimate(events: int, trials: int) -> Estimate:
    """The interval is Clopper and Pearson's, which never covers less than it says, even at 0 events."""
    if 2 * events > trials:
        others = estimate(trials - events, trials)
        return Estimate(events / trials, 1 - others.high, 1 - others.low)
    miss, spread = (1 - CONFIDENCE) / 2, 3 * math.sqrt(events) + 4

    def rate_at(chance: float, beyond: int) -> float:
        low, high = max(events - spread, 0.01) / trials, min((events + spread) / trials, 1)
        return solve(lambda p: block_failure(trials, beyond, p), chance, low, high, 20)

    return Estimate(events / trials, rate_at(miss, events - 1) if events else 0.0, rate_at(1 - miss, events))


def shannon_limit(channel: str, code_rate: float) -> float:
    """The rate at which the channel's capacity falls to k/n. Beyond it no code of that k/n is reliable."""
    if channel in ("erasure", "burst"):
        return 1 - code_rate
    q = 2 if channel == "bsc" else 256

    def entropy(p: float) -> float:
        return (p * math.log((q - 1) / p) - (1 - p) * math.log1p(-p)) / math.log(q)

    return solve(entropy, 1 - code_rate, LEAST_RATE, WORST_RATE[channel])


def burst_shards(n: int, rate: float) -> int:
    """The most shards that a column loses to a burst over `rate` of its stripe."""
    return math.ceil(rate * n * (1 - 1e-12))


def symbol_error_rate(channel: str, symbol_bits: int, rate: float) -> float:
    """The chance that one symbol of a codeword is hit."""
    if channel == "bsc" and symbol_bits == 8 and rate < 1:
        return -math.expm1(8 * math.log1p(-rate))
    if channel == "qsc" and symbol_bits == 1:
        return rate * 128 / 255  # So many of the 255 other bytes differ in a given bit.
    return rate


@dataclass(frozen=True)
class Guarantee:
    """What a code's parameters promise on a channel, for a file of `size` bytes."""

    channel: str
    n: int
    k: int
    d: int
    burst: int
    symbol_bits: int
    size: int

    def failure(self, rate: float) -> float:
        """The chance that a block takes more damage than the code is sure to mend."""
        if self.channel == "burst":
            return float(burst_shards(self.n, rate) > self.burst)
        capacity = self.d - 1 if self.channel == "erasure" else (self.d - 1) // 2
        return block_failure(self.n, capacity, symbol_error_rate(self.channel, self.symbol_bits, rate))

    def survival(self, failure: float) -> float:
        """The chance that the file survives, given that of a block's failure.

        The 8 bit planes of a column share its erasures, so there they count as one block. Byte errors
        strike them together too, but only in part: taking them as independent errs on the safe side.
        """
        if self.channel == "burst":
            return 1 - failure
        planes = 1 if self.channel == "erasure" else 8 // self.symbol_bits
        return survival(failure, -(-self.size // self.k) * planes)

    def rate_of_failure(self, failure: float) -> float:
        return solve(self.failure, failure, LEAST_RATE, WORST_RATE[self.channel])

    def rate_of_survival(self, chance: float) -> float:
        if self.channel == "burst":
            return self.burst / self.n
        return solve(lambda p: -self.survival(self.failure(p)), -chance, LEAST_RATE, WORST_RATE[self.channel])
