"""The codec behind a header, loaded only when there is coding to do.

That is the plugin, if it is there and still is the code that was stored; or else the stored matrix.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import TYPE_CHECKING
from weakref import WeakKeyDictionary

from eccstream.codec import registry
from eccstream.codec.spec import name_of
from eccstream.errors import CodecError, FormatError
from eccstream.format.layout import Code, MatrixSource
from eccstream.format.matrix import ParityMatrix, field_polynomials, fits
from eccstream.storage.notices import notice

if TYPE_CHECKING:
    from eccstream.codec.protocol import Codec, DecodeResult, Shards


@dataclass(eq=False)
class _NewMatrix:
    matrix: ParityMatrix
    origin: str = ""

    def __call__(self) -> ParityMatrix:
        return self.matrix


def describe(codec: Codec) -> Code:
    """With its matrix, if it is a plugin's and has one that can be stored."""
    from eccstream.codec.protocol import burst_of, distance_of

    code = Code(codec.spec, codec.n, codec.k, codec.d, burst_of(codec), codec.symbol_bits)
    if registry.is_bundled(code.spec) or not fits(code):
        return code
    from eccstream.codec.portable import read_matrix

    found = read_matrix(codec, field_polynomials())
    if not found:
        return code
    return replace(code, matrix=_NewMatrix(ParityMatrix(found[0], distance_of(codec), found[1])))


_bundled = lru_cache(maxsize=4)(registry.stored_codec)
_chosen: WeakKeyDictionary[MatrixSource, tuple[Codec, str | None]] = WeakKeyDictionary()
"""Trying a slow plugin against its matrix takes a while, so it is done once for each open file."""


def _installed(code: Code) -> Codec:
    codec = _bundled(code.spec) if registry.is_bundled(code.spec) else registry.stored_codec(code.spec)
    if (codec.n, codec.k, codec.symbol_bits) != (code.n, code.k, code.symbol_bits):
        raise CodecError(f"the codec {code.spec[:60]} is not the [{code.n}, {code.k}] code that was stored")
    return codec


def codec_of(code: Code) -> Codec:
    matrix = None if registry.is_bundled(code.spec) else code.stored_matrix()
    if not (code.matrix and matrix):
        return _installed(code)
    if code.matrix not in _chosen:
        _chosen[code.matrix] = _choose(code, matrix)
    codec, reason = _chosen[code.matrix]
    if reason:
        notice(code.matrix.origin, f"the codec {name_of(code.spec)} {reason}; its stored matrix was used")
    return codec


def codec_of_matrix(code: Code, matrix: ParityMatrix) -> Codec:
    from eccstream.codec.portable import matrix_codec

    return matrix_codec(code.spec, code.n, code.k, matrix.distance, matrix.polynomial, matrix.entries)


def _choose(code: Code, matrix: ParityMatrix) -> tuple[Codec, str | None]:
    """The codec; and if that is not the plugin, why not. A plugin may find more errors than we can."""
    from eccstream.codec.portable import read_matrix
    from eccstream.codec.protocol import restores

    own = codec_of_matrix(code, matrix)
    if not registry.is_installed(code.spec):
        return own, "is not installed"
    try:
        plugin = _installed(code)
        if read_matrix(plugin, [matrix.polynomial] * (code.symbol_bits == 8)) != (
            matrix.polynomial,
            matrix.entries,
        ):
            return own, "has changed"
        return (_HeldToMatrix(plugin, own), None) if restores(plugin, plugin) else (own, "no longer decodes")
    except (CodecError, FormatError):
        return own, "has changed"


class _HeldToMatrix:
    """A plugin has shown itself linear on a sample. All parity that it gives must be that of its matrix."""

    def __init__(self, plugin: Codec, own: Codec) -> None:
        self._plugin, self._own = plugin, own
        self.spec, self.n, self.k, self.d = plugin.spec, plugin.n, plugin.k, plugin.d
        self.symbol_bits = plugin.symbol_bits

    def __getattr__(self, name: str) -> object:
        return getattr(self._plugin, name)

    def encode(self, data: Shards) -> Shards:
        parity = self._plugin.encode(data)
        if (parity != self._own.encode(data)).any():
            raise CodecError(f"the codec {self.spec[:60]} is faulty: it is linear on some data only")
        return parity

    def decode(self, shards: Shards, erased: Sequence[int] = ()) -> DecodeResult:
        return self._plugin.decode(shards, erased)


def parity_of(data: Shards, codec: Codec) -> Shards:
    """Encode. No digest covers parity, so a plugin's has to show that it brings back lost shards."""
    parity = codec.encode(data)
    if not registry.is_bundled(codec.spec):
        import numpy as np

        from eccstream.codec.protocol import burst_of

        shards, lost = np.vstack([data, parity]), range(min(burst_of(codec), codec.k))
        shards[lost] = 0
        failed = codec.decode(shards, lost).failed.any()
        if failed or not (
            np.array_equal(shards[: codec.k], data) and np.array_equal(shards[codec.k :], parity)
        ):
            raise CodecError(f"the codec {codec.spec[:60]} is faulty: it does not restore what it encoded")
    return parity
