"""Reed-Solomon as a codec."""

from __future__ import annotations

from collections.abc import Sequence

from eccstream.codec.protocol import DecodeResult, Shards
from eccstream.kernel import ReedSolomon


class ReedSolomonCodec:
    """The Reed-Solomon code over GF(2^8) that is reedsolo's default, for 0 < k < n <= 255."""

    symbol_bits = 8

    def __init__(self, spec: str, n: int, k: int) -> None:
        self._code = ReedSolomon(n, k)
        self._fillers: dict[int, ReedSolomon] = {}
        self.spec, self.n, self.k, self.d = spec, n, k, n - k + 1

    def __repr__(self) -> str:
        return f"<ReedSolomonCodec {self.spec}>"

    def encode(self, data: Shards) -> Shards:
        return self._code.encode(data)

    def decode(self, shards: Shards, erased: Sequence[int] = ()) -> DecodeResult:
        return DecodeResult(self._code.decode(shards, erased))

    def fill(self, shards: Shards, erased: Sequence[int]) -> None:
        """Fill from 1 to n-k erased shards, trusting the others. That takes only one check for each."""
        if len(erased) not in self._fillers:
            self._fillers[len(erased)] = ReedSolomon(self.n, self.n - len(erased))
        self._fillers[len(erased)].decode(shards, erased)
