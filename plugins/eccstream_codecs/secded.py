"""Hamming codes with an overall parity shard: single error correction, double error detection."""

from eccstream.plugin import Codec, Family, LinearCodec, Request, hookimpl

from .hamming import parameters, shortened


def build(request: Request) -> Codec:
    code = shortened(request, 1).extend()
    return LinearCodec(request.spec(n=code.n, k=code.k), code)


@hookimpl
def eccstream_codecs() -> list[Family]:
    summary = "Extended Hamming, as in ECC memory: corrects one error a word and detects two"
    return [Family("secded", summary, build, parameters(1))]
