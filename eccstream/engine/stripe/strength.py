"""What `info` says of a code beyond the figures in its header."""

from __future__ import annotations

from dataclasses import replace

from eccstream.codec import registry
from eccstream.engine.descriptions import Info
from eccstream.engine.stripe.codecs import codec_of, codec_of_matrix
from eccstream.engine.stripe.odds import bit_error_rate_survived
from eccstream.errors import CodecError, FormatError
from eccstream.format.layout import Code


def with_strength(info: Info, code: Code, words: int) -> Info:
    """`words` is the number of codewords in all."""
    info = replace(info, distance=code.d, errors_found=(code.d - 1) // 2)
    if not registry.is_bundled(code.spec):
        matrix = code.stored_matrix()
        found = (codec_of_matrix(code, matrix).d - 1) // 2 if matrix else None
        info = replace(info, needs_plugin=not matrix, errors_found_without_plugin=found)
    elif code.d > code.checks:  # No code does better.
        return info
    from eccstream.codec.protocol import distance_of
    from eccstream.codec.trial import simulated_error_rate

    try:
        codec = codec_of(code)
        errors, simulated = (codec.d - 1) // 2, simulated_error_rate(codec)
    except (CodecError, FormatError):
        return info
    return replace(
        info,
        distance=max(distance_of(codec), code.d),
        errors_found=errors,
        bit_error_rate=bit_error_rate_survived(code.n, errors, code.symbol_bits, max(words, 1)),
        simulated_bit_error_rate=simulated,
    )
