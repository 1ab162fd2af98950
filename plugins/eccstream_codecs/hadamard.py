"""The [2^m, m+1, 2^(m-1)] Hadamard code, which is the first-order Reed-Muller code.

With so few data bits, `LinearCodec` decodes it by the fast Walsh-Hadamard transform.
"""

import numpy as np

from eccstream.algebra import GF
from eccstream.plugin import Codec, Family, LinearCodec, Number, Request, UsageError, hookimpl

LENGTHS = [1 << m for m in range(2, 11)]
MARINER = 32


def build(request: Request) -> Codec:
    n = request.number("n") or max((n for n in LENGTHS if request.fits(n, n.bit_length())), default=MARINER)
    if n not in LENGTHS:
        raise UsageError(f"n must be a power of 2 from {LENGTHS[0]} to {LENGTHS[-1]}, not {n}")
    # The points in the order 1, alpha, alpha^2, ..., 0 make an extended cyclic code, which is best at bursts.
    points = np.append(GF(n).exp, 0)
    coordinates = points >> np.arange(n.bit_length() - 1)[:, None] & 1
    return LinearCodec(request.spec(n=n), generator=np.vstack([np.ones_like(points), coordinates]))


@hookimpl
def eccstream_codecs() -> list[Family]:
    summary = "Corrects nearly a quarter of the bits, at many times the size"
    return [Family("hadamard", summary, build, [Number("n", "a power of 2", LENGTHS[0], LENGTHS[-1])])]
