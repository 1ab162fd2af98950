"""Reed-Solomon: each column is what reedsolo's `RSCodec(n - k).encode` gives."""

from eccstream.plugin import Codec, Family, Number, ReedSolomonCodec, Request, hookimpl

LONGEST = 255
# Parity takes this much of the redundancy, at most. The rest is left for checksums and headers.
SHARE = 0.998


def build(request: Request) -> Codec:
    n, k = request.number("n"), request.number("k")
    ratio = SHARE * request.redundancy / 100
    if k is None:
        n = n or LONGEST
        k = next((k for k in range(1, n) if n - k <= ratio * k), n - 1)
    elif n is None:
        n = k + max(int(min(ratio * k, LONGEST - k)), 1)
    return ReedSolomonCodec(request.spec(n=n, k=k), n, k)


@hookimpl
def eccstream_codecs() -> list[Family]:
    parameters = [Number("n", "shards in all", 2, LONGEST), Number("k", "data shards", 1, LONGEST - 1)]
    return [
        Family(
            "rs", "Reed-Solomon, the default: bursts, lost sectors and scattered errors", build, parameters
        )
    ]
