"""One parity shard: the XOR of the data."""

import numpy as np

from eccstream.plugin import Codec, Family, LinearCodec, Number, Request, UsageError, hookimpl

LONGEST = 65535


def build(request: Request) -> Codec:
    n, k = request.number("n"), request.number("k")
    k = k or (n - 1 if n else min(request.data_for(1), LONGEST - 1))
    if n not in (None, k + 1):
        raise UsageError(f"n must be k + 1 = {k + 1}, not {n}")
    return LinearCodec(request.spec(n=k + 1, k=k), parity_check=np.ones((1, k + 1), np.uint8), d=2)


@hookimpl
def eccstream_codecs() -> list[Family]:
    parameters = [Number("n", "shards in all: k + 1", 2), Number("k", "data shards", 1, LONGEST - 1)]
    return [
        Family(
            "parity", "One XOR shard, as in RAID 5: fills one erasure, detects one error", build, parameters
        )
    ]
