"""What the engine asks of a codec."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Protocol, runtime_checkable

import numpy as np
from numpy.typing import NDArray

Shards = NDArray[np.uint8]


@dataclass(frozen=True)
class DecodeResult:
    """`failed[j]` is true where column j could not be decoded and was left as it came."""

    failed: NDArray[np.bool_]


@runtime_checkable
class Codec(Protocol):
    """A systematic block code that works on the columns of a byte matrix, each on its own.

    With `symbol_bits` 8 a column is one codeword; with 1, each of its 8 bit planes is one.
    The bytes of a row are contiguous, but rows may lie any distance apart, and the width may be 0.
    Both methods are called from several threads at once.
    """

    @property
    def n(self) -> int:
        """Shards in all."""

    @property
    def k(self) -> int:
        """Data shards. They come first."""

    @property
    def d(self) -> int:
        """Minimum distance, or a lower bound: e errors and f erasures are mended if 2e + f < d."""

    @property
    def symbol_bits(self) -> int:
        """8 or 1."""

    @property
    def spec(self) -> str:
        """The text from which `get_codec` makes this very code again, with every parameter pinned."""

    def encode(self, data: Shards) -> Shards:
        """Return the (n-k, w) parity of (k, w) data, which is left unchanged."""

    def decode(self, shards: Shards, erased: Sequence[int] = ()) -> DecodeResult:
        """Mend (n, w) shards in place, parity too. The content of the `erased` rows is ignored.

        Beyond the code's capacity a column may come back as another codeword: the caller checks.
        """


def burst_of(codec: Codec) -> int:
    """How many consecutive shards, starting anywhere, the codec is sure to fill when they are erased.

    A codec that does better than d - 1 says so in an optional attribute, `burst`.
    """
    return int(getattr(codec, "burst", distance_of(codec) - 1))


def distance_of(codec: Codec) -> int:
    """One more than the erasures that the codec is sure to fill, wherever they lie.

    A codec whose search for errors stops short of the code's distance says so in an optional `distance`.
    """
    return int(getattr(codec, "distance", codec.d))


def is_iterative(codec: Codec) -> bool:
    """Whether it says, in an optional `iterative`, that it mends far more errors than it can promise."""
    return bool(getattr(codec, "iterative", False))


def restores(encoder: Codec, decoder: Codec) -> bool:
    """A trial: whether the one fills the longest burst in what the other has encoded."""
    data = np.random.default_rng(0).integers(0, 256, (encoder.k, 16), np.uint8)
    sent = np.vstack([data, encoder.encode(data)])
    received, lost = sent.copy(), range(burst_of(encoder))
    received[lost] ^= 0xA5
    return not decoder.decode(received, lost).failed.any() and np.array_equal(received, sent)
