"""Hamming codes in cyclic form, in which any m consecutive shards can be filled."""

from eccstream.algebra import GF, LinearCode, Poly
from eccstream.plugin import Codec, Family, LinearCodec, Number, Request, UsageError, hookimpl

ORDERS = range(2, 17)
LONGEST = 65535


def shortened(request: Request, extra: int) -> LinearCode:
    """The Hamming code that is asked for, if `extra` more parity shards are going to be added to it."""
    n, k, m = request.number("n"), request.number("k"), request.number("m")

    def most_data(order: int) -> int:
        return min((1 << order) - 1, LONGEST - extra) - order

    def data(order: int) -> int:
        return k or (n - order - extra if n else request.data_for(order + extra))

    if m is None and n and k:
        m = n - k - extra
    elif m is None:
        m = next((order for order in ORDERS if data(order) <= most_data(order)), ORDERS[-1])
    if m not in ORDERS:
        raise UsageError(f"n - k must be from {ORDERS[0] + extra} to {ORDERS[-1] + extra}, not {m + extra}")
    size = data(m) if n or k else min(data(m), most_data(m))
    if not 1 <= size <= most_data(m):
        raise UsageError(f"with {m + extra} parity shards, k must be from 1 to {most_data(m)}, not {size}")
    if n not in (None, size + m + extra):
        raise UsageError(f"n must be {size + m + extra} for k = {size} and m = {m}, not {n}")
    return LinearCode.from_polynomial(Poly.from_int(GF(1 << m).modulus), size + m).reverse()


def parameters(extra: int) -> list[Number]:
    return [
        Number("n", "shards in all", 3 + extra),
        Number("k", "data shards", 1, LONGEST - ORDERS[-1] - extra),
        Number("m", f"the order: n - k{' - 1' * extra}", ORDERS[0], ORDERS[-1]),
    ]


def build(request: Request) -> Codec:
    code = shortened(request, 0)
    return LinearCodec(request.spec(n=code.n, k=code.k), code)


@hookimpl
def eccstream_codecs() -> list[Family]:
    return [
        Family("hamming", "Corrects one error a word, by XOR alone: for rare bit flips", build, parameters(0))
    ]
