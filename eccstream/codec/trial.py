"""What a decoder that promises next to nothing does in fact: a short, seeded simulation."""

from __future__ import annotations

import numpy as np

from eccstream.codec.protocol import Codec, is_iterative

BLOCKS = 64
"""That must all decode. A failure rate of one in ten would hardly ever pass."""
_STEPS = 6
"""Of bisection, which leaves the rate within 8%."""
_RANGE = 100
"""No code mends a larger share of errors than it has of parity. The search begins so many times lower."""
_BACK_OFF, _MOST_RATES = 0.95, 40
"""A short code has no sharp edge, and may have to go down to an eighth."""


def simulated_error_rate(codec: Codec) -> float | None:
    """The highest bit error rate tried at which no block failed. None unless the codec is iterative."""
    if not is_iterative(codec):
        return None
    rng = np.random.default_rng(0)
    data = rng.integers(0, 256, (codec.k, BLOCKS * codec.symbol_bits // 8), np.uint8)
    sent = np.vstack([data, codec.encode(data)])

    def survives(rate: float, columns: int) -> bool:
        """Column by column, since a block that fails takes far longer than one that does not."""
        for column in sent.T[:columns]:
            received = (column ^ np.packbits(rng.random(8 * codec.n) < rate))[:, None]
            if codec.decode(received).failed.any() or not np.array_equal(received[:, 0], column):
                return False
        return True

    # A few blocks find the edge, and all of them confirm a rate just below it.
    high = (codec.n - codec.k) / codec.n / 2
    low = high / _RANGE
    for _ in range(_STEPS):
        middle = (low * high) ** 0.5
        low, high = (middle, high) if survives(middle, codec.symbol_bits) else (low, middle)
    rates = (float(f"{low * _BACK_OFF**step:.2g}") for step in range(1, _MOST_RATES))
    return next((rate for rate in rates if survives(rate, sent.shape[1])), None)
