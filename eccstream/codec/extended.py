"""`extended=1`: one more shard, the XOR of all others, adds one to the odd distance of a binary code."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from eccstream.codec.linear import LinearCodec
from eccstream.codec.protocol import Codec, DecodeResult, Shards, burst_of, is_iterative
from eccstream.codec.spec import MAX_SHARDS, add_parameter
from eccstream.errors import UsageError
from eccstream.kernel.arrays import check_writable, erasure_flags

_BATCH_BYTES = 1 << 19


def extend(base: Codec) -> Codec:
    if base.symbol_bits != 1 or base.d % 2 == 0:
        found = f"d = {base.d}" if base.symbol_bits == 1 else "8-bit symbols"
        raise UsageError(f"extended=1 needs a binary code of odd distance, and this one has {found}")
    if base.n >= MAX_SHARDS:
        raise UsageError(f"extended=1 needs n below {MAX_SHARDS}, not {base.n}")
    spec = add_parameter(base.spec, "extended", 1)
    if type(base) is LinearCodec:
        return LinearCodec(spec, base.code.extend(), d=base.d + 1)
    return Extended(spec, base)


class Extended:
    """The extension of any binary codec, on that codec's own decoder."""

    symbol_bits = 1

    def __init__(self, spec: str, base: Codec) -> None:
        self.spec, self.n, self.k, self.d = spec, base.n + 1, base.k, base.d + 1
        self.burst = max(burst_of(base), base.d)
        self.iterative = is_iterative(base)
        self._base = base

    def encode(self, data: Shards) -> Shards:
        parity = self._base.encode(data)
        return np.vstack([parity, np.bitwise_xor.reduce(data) ^ np.bitwise_xor.reduce(parity)])

    def decode(self, shards: Shards, erased: Sequence[int] = ()) -> DecodeResult:
        check_writable("shards", shards, self.n)
        gone = np.flatnonzero(erasure_flags(erased, self.n)).tolist()
        last_is_known = self.n - 1 not in gone
        mended, failed = self._through_base(shards, gone if last_is_known else gone[:-1])
        if last_is_known:
            # An error in the last shard counts too. It is what tells t + 1 errors from t.
            doubtful = np.flatnonzero((mended[-1] != shards[-1]) & ~failed)
            for columns in self._batches(doubtful):
                wrong = _bit_planes(mended[:, columns] ^ shards[:, columns])
                failed[columns] = (self._too_many(wrong, gone) & (wrong[-1] != 0)).reshape(-1, 8).any(axis=1)
            if len(gone) % 2 and len(gone) < self.d:
                for columns in self._batches(np.flatnonzero(failed)):
                    mended[:, columns], failed[columns] = self._by_guessing(shards[:, columns], gone)
        np.copyto(shards, mended, where=~failed if failed.any() else True)
        return DecodeResult(failed)

    def _through_base(self, shards: Shards, erased: list[int]) -> tuple[Shards, NDArray[np.bool_]]:
        mended = shards.copy()
        failed = self._base.decode(mended[:-1], erased).failed.copy()
        mended[-1] = np.bitwise_xor.reduce(mended[:-1])
        return mended, failed

    def _by_guessing(self, shards: Shards, erased: list[int]) -> tuple[Shards, NDArray[np.bool_]]:
        """At 2e + f = d - 1 the base code is one symbol short. So try both values of one erased bit."""
        words = _bit_planes(shards)
        best, failed = words.copy(), np.ones(words.shape[1], np.bool_)
        for guess in (0, 1):
            words[erased[0]] = guess
            mended, lost = self._through_base(words, erased[1:])
            good = ~lost & ~self._too_many(mended ^ words, erased)
            best[:, good], failed[good] = mended[:, good], False
        return np.packbits(best, axis=1, bitorder="little"), np.any(failed.reshape(-1, 8), axis=1)

    def _too_many(self, wrong: Shards, erased: list[int]) -> NDArray[np.bool_]:
        errors: NDArray[np.int64] = wrong.sum(axis=0, dtype=np.int64) - wrong[erased].sum(
            axis=0, dtype=np.int64
        )
        return 2 * errors + len(erased) >= self.d

    def _batches(self, columns: NDArray[np.intp]) -> list[NDArray[np.intp]]:
        size = max(_BATCH_BYTES // self.n, 64)
        return [columns[start : start + size] for start in range(0, len(columns), size)]


def _bit_planes(shards: Shards) -> Shards:
    """Each codeword in a column of its own, so that one that fails does not take seven others with it."""
    return np.unpackbits(np.ascontiguousarray(shards), axis=1, bitorder="little")
