"""The codec behind a header, loaded only when there is coding to do."""

from __future__ import annotations

from functools import lru_cache
from typing import TYPE_CHECKING

from eccstream.codec import registry
from eccstream.errors import CodecError
from eccstream.format.layout import Code

if TYPE_CHECKING:
    from eccstream.codec.protocol import Codec, Shards


def describe(codec: Codec) -> Code:
    from eccstream.codec.protocol import burst_of

    return Code(codec.spec, codec.n, codec.k, codec.d, burst_of(codec), codec.symbol_bits)


_bundled = lru_cache(maxsize=4)(registry.stored_codec)


def codec_of(code: Code) -> Codec:
    codec = _bundled(code.spec) if registry.is_bundled(code.spec) else registry.stored_codec(code.spec)
    if (codec.n, codec.k, codec.symbol_bits) != (code.n, code.k, code.symbol_bits):
        raise CodecError(f"the codec {code.spec[:60]} is not the [{code.n}, {code.k}] code that was stored")
    return codec


def parity_of(data: Shards, codec: Codec) -> Shards:
    """Encode. No digest covers parity, so a plugin's has to show that it brings back lost shards."""
    parity = codec.encode(data)
    if not registry.is_bundled(codec.spec):
        import numpy as np

        shards, lost = np.vstack([data, parity]), range(min(describe(codec).burst, codec.k))
        shards[lost] = 0
        failed = codec.decode(shards, lost).failed.any()
        if failed or not (
            np.array_equal(shards[: codec.k], data) and np.array_equal(shards[codec.k :], parity)
        ):
            raise CodecError(f"the codec {codec.spec[:60]} is faulty: it does not restore what it encoded")
    return parity
