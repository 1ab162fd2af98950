"""GF(2^m) as two tables, laid out as the C locator has them."""

from __future__ import annotations

from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

Elements = NDArray[np.intp]

BYTE_FIELD = 0x11D
WIDE_FIELD = 0x1100B


@lru_cache(maxsize=4)
def tables(polynomial: int) -> tuple[Elements, Elements]:
    """`exp` and `log` for a primitive polynomial: `exp[log[a] + log[b]]` is a * b, zero included."""
    order = (1 << polynomial.bit_length() - 1) - 1
    powers = [1]
    for _ in range(order - 1):
        doubled = powers[-1] << 1
        powers.append(doubled ^ polynomial if doubled > order else doubled)
    exp = np.zeros(4 * order + 1, np.intp)
    exp[:order] = exp[order : 2 * order] = powers
    log = np.full(order + 1, 2 * order, np.intp)
    log[exp[:order]] = np.arange(order)
    return exp, log


def interpolation(kept: Elements, lost: Elements, checks: int) -> tuple[NDArray[np.uint8], Elements]:
    """The Reed-Solomon matrix that takes the kept rows to `checks` syndromes and then to the lost rows.

    Rows are given by the logarithms of their locators. Also returns log P(X) of the kept rows, where P has
    the lost rows' locators as its roots. c/rs.c derives the formulas.
    """
    exp, log = tables(BYTE_FIELD)
    gaps = log[exp[lost, None] ^ exp[kept]]
    weights = gaps.sum(axis=0) % 255
    slopes = log[exp[lost, None] ^ exp[lost]].sum(axis=1, keepdims=True)  # log 0 is a multiple of 255
    powers = np.vstack([weights + np.arange(checks)[:, None] * kept, weights - gaps - slopes])
    return exp[powers % 255].astype(np.uint8), weights
