"""A plugin's code without the plugin: reading the matrix off its encoder, and making a codec of that."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from functools import lru_cache

import numpy as np

from eccstream.algebra import GF, LinearCode
from eccstream.codec.linear import LinearCodec
from eccstream.codec.protocol import Codec, DecodeResult, Shards
from eccstream.kernel import Matrix

_OWN_POLYNOMIAL = 0x11D
_SAMPLES = 48
"""Random columns that must agree with the matrix. With so many, every shard meets every bit."""
_BATCH = 1024
"""Unit vectors that are encoded at once: a long code has too many for one square."""


@lru_cache
def _isomorphism(polynomial: int) -> tuple[Shards, Shards]:
    """Each byte of that GF(2^8) as one of ours, and the way back: x goes to a root of the polynomial."""
    field, elements = GF(256), np.arange(256)
    powers = np.array([field.pow(elements, power) for power in range(9)])
    root = np.flatnonzero(np.bitwise_xor.reduce(powers[[i for i in range(9) if polynomial >> i & 1]]) == 0)[0]
    ours = np.bitwise_xor.reduce((elements[:, None] >> np.arange(8) & 1) * powers[:8, root], axis=1)
    return ours.astype(np.uint8), np.argsort(ours).astype(np.uint8)


def _times(rows: Shards, data: Shards, polynomial: int) -> Shards:
    if polynomial in (0, _OWN_POLYNOMIAL):
        return Matrix(rows).times(data)
    ours, theirs = _isomorphism(polynomial)
    return theirs[Matrix(ours[rows]).times(ours[data])]


def read_matrix(codec: Codec, polynomials: Iterable[int]) -> tuple[int, bytes] | None:
    """The polynomial of the field, 0 for GF(2), and the packed parity rows. None if it is not linear."""
    k, binary = codec.k, codec.symbol_bits == 1
    units = (np.eye(k, min(_BATCH, k - first), -first, np.uint8) for first in range(0, k, _BATCH))
    rows = np.hstack([codec.encode(batch) for batch in units]) & np.uint8(1 if binary else 255)
    data = np.random.default_rng(0).integers(0, 256, (k, _SAMPLES), np.uint8)
    data[:, 0], data[:, 1] = 0, 255
    parity = codec.encode(data)
    for polynomial in [0] if binary else [_OWN_POLYNOMIAL, *polynomials]:
        if np.array_equal(_times(rows, data, polynomial), parity):
            return polynomial, (np.packbits(rows, bitorder="little") if binary else rows).tobytes()
    return None


def matrix_codec(spec: str, n: int, k: int, distance: int, polynomial: int, entries: bytes) -> Codec:
    """The inverse of `read_matrix`."""
    rows = np.frombuffer(entries, np.uint8)
    if not polynomial:
        rows = np.unpackbits(rows, count=(n - k) * k, bitorder="little")
    foreign = polynomial not in (0, _OWN_POLYNOMIAL)
    rows = _isomorphism(polynomial)[0][rows] if foreign else rows
    codec = LinearCodec(spec, LinearCode(rows.reshape(n - k, k).T, 256 if polynomial else 2), d=distance)
    return _InAnotherField(codec, polynomial) if foreign else codec


class _InAnotherField:
    """All fields of 256 elements are one, but for which byte stands for which element."""

    def __init__(self, codec: LinearCodec, polynomial: int) -> None:
        self.spec, self.n, self.k, self.symbol_bits = codec.spec, codec.n, codec.k, 8
        self.d, self.distance, self.burst = codec.d, codec.distance, codec.burst
        self._codec, (self._ours, self._theirs) = codec, _isomorphism(polynomial)

    def encode(self, data: Shards) -> Shards:
        return self._theirs[self._codec.encode(np.ascontiguousarray(self._ours[data]))]

    def decode(self, shards: Shards, erased: Sequence[int] = ()) -> DecodeResult:
        translated = np.ascontiguousarray(self._ours[shards])
        result = self._codec.decode(translated, erased)
        shards[:] = self._theirs[translated]
        return result
