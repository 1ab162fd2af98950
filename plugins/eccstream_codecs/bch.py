"""Binary BCH: narrow-sense, over GF(2^m), shortened as needed."""

from eccstream.plugin import BchCodec, Codec, Family, Number, Request, UsageError, hookimpl

DEGREES = range(3, 17)
USUAL_DEGREE = 13


def choose_degree(request: Request) -> int:
    """The least field that holds what is pinned. With nothing pinned, a long code."""
    n, k, t = request.number("n"), request.number("k"), request.number("t")
    if n:
        return max(n.bit_length(), DEGREES[0])
    for m in DEGREES if k or t else range(USUAL_DEGREE, DEGREES.stop):
        sizes = BchCodec.parity_sizes(m)
        if (t or 1) < len(sizes):
            parity = sizes[t or 1]
            if k and not t:
                parity = max([parity, *(size for size in sizes if request.fits(k + size, k))])
            if (k or request.data_for(parity)) + parity < 1 << m:
                return m
    return DEGREES[-1]


def choose_errors(request: Request, m: int) -> int:
    """The most errors that the pinned sizes, or else the redundancy, leave room for."""
    n, k, longest = request.number("n"), request.number("k"), (1 << m) - 1
    sizes = BchCodec.parity_sizes(m)
    if n and k:
        if n - k not in sizes[1:]:
            nearest = sorted(sorted(set(sizes[1:]), key=lambda size: abs(size - (n - k)))[:2])
            raise UsageError(
                f"n - k must be the degree of a generator, such as {nearest[0]} or {nearest[1]}, not {n - k}"
            )
        return sizes.index(n - k)
    shapes = ((k + size, k) if k else (n or longest, (n or longest) - size) for size in sizes)
    return max([1, *(t for t, shape in enumerate(shapes) if shape[0] <= longest and request.fits(*shape))])


def build(request: Request) -> Codec:
    n, k = request.number("n"), request.number("k")
    m = request.number("m") or choose_degree(request)
    t = request.number("t") or choose_errors(request, m)
    sizes, longest = BchCodec.parity_sizes(m), (1 << m) - 1
    if t >= len(sizes):
        raise UsageError(f"t must be from 1 to {len(sizes) - 1} when m is {m}, not {t}")
    parity = sizes[t]
    if k and k + parity > longest:
        raise UsageError(f"k must be from 1 to {longest - parity} when m is {m} and t is {t}, not {k}")
    if k and n not in (None, k + parity):
        raise UsageError(f"n must be {k + parity} when k is {k}, m is {m} and t is {t}, not {n}")
    if n is None and k is None and request.number("t") and not request.number("m"):
        k = min(request.data_for(parity), longest - parity)
    n = n or (k + parity if k else longest)
    t = sizes.index(parity) + sizes.count(parity) - 1  # the most that this very generator corrects
    return BchCodec(request.spec(n=n, t=t, m=m), m, n, t)


@hookimpl
def eccstream_codecs() -> list[Family]:
    parameters = [
        Number("n", "shards in all, below 2^m", 4),
        Number("k", "data shards"),
        Number("t", "errors corrected in a word", 1),
        Number("m", "the field is GF(2^m)", DEGREES[0], DEGREES[-1]),
    ]
    return [Family("bch", "A long binary code for noisy media: many scattered bit flips", build, parameters)]
