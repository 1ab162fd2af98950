"""Low-density parity checks, decoded by passing messages."""

from eccstream.plugin import Codec, Family, LdpcCodec, Number, Request, hookimpl

LONGEST = 65535
USUAL_LENGTH = 32768
LEAST = LdpcCodec.LEAST_PARITY


def build(request: Request) -> Codec:
    n, k = request.number("n"), request.number("k")
    ratio = min(request.redundancy / 100, LONGEST)
    if k is None:
        # A low redundancy gets a longer code, so that it still has checks enough to be sparse.
        n = n or min(max(USUAL_LENGTH, 2048 + request.data_for(2048)), LONGEST)
        k = n - max(min(int(n * ratio / (1 + ratio)), n - 1), LEAST)
    elif n is None:
        n = min(k + max(int(k * ratio), LEAST), LONGEST)
    return LdpcCodec(request.spec(n=n, k=k), n, k)


@hookimpl
def eccstream_codecs() -> list[Family]:
    parameters = [Number("n", "shards in all", LEAST + 1), Number("k", "data shards", 1, LONGEST - LEAST)]
    return [Family("ldpc", "Sparse and iterative: the most bit flips, at high redundancy", build, parameters)]
