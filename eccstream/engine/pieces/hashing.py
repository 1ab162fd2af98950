"""Proving the pieces of a stripe, each by its own digest."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Self

from eccstream.engine.pieces.pieces import Piece
from eccstream.engine.recover.proof import Reading
from eccstream.engine.stripe.hashers import Hashed, RangeHasher
from eccstream.engine.stripe.scan import replay
from eccstream.format.header import NO_DIGEST
from eccstream.storage.ranges import Range, merge, outside


def _addresses(pieces: Sequence[Piece]) -> list[Range]:
    return [(piece.address, piece.address + piece.end - piece.start) for piece in pieces]


class PieceHasher:
    """Its digest is all zeros if every piece is right, and there are zeros between them.

    That is what a header of format 2 has for a chained digest, so this can stand in for a chain.
    """

    def __init__(self, pieces: Sequence[Piece]) -> None:
        self._pieces, self._ranges = pieces, _addresses(pieces)
        self._hasher, self._used = RangeHasher(self._ranges), merge(self._ranges)
        self._stray = False

    def hash(self, address: int, data: memoryview, crcs: memoryview | None = None) -> tuple[Hashed, bool]:
        between = outside(self._used, address, address + len(data))
        blank = all(
            bytes(high - low).startswith(data[low - address : high - address]) for low, high in between
        )
        return self._hasher.hash(address, data, crcs), not blank

    def join(self, hashed: tuple[Hashed, bool]) -> None:
        self._hasher.join(hashed[0])
        self._stray |= hashed[1]

    def onward(self) -> Self:
        return type(self)(self._pieces)

    def unproved(self) -> list[Piece]:
        """The wrong pieces, and any that it has not been given."""
        found = map(self._hasher.digests.get, self._ranges)
        return [piece for piece, digest in zip(self._pieces, found, strict=True) if digest != piece.digest]

    def digest(self) -> bytes:
        return b"wrong" if self._stray or self.unproved() else NO_DIGEST


def wrong_pieces(pieces: Sequence[Piece], reading: Reading) -> list[Piece]:
    """Those of one stripe, given in order, whose digest does not match."""
    if isinstance(reading.hasher, PieceHasher):
        unproved = {piece.start for piece in reading.hasher.unproved()}
        return [piece for piece in pieces if piece.start in unproved]
    hasher, ranges = PieceHasher(pieces), _addresses(pieces)
    for address, data in replay(
        reading.view, reading.scan.crcs, [(ranges[0][0], ranges[-1][1])] if ranges else []
    ):
        hasher.join(hasher.hash(address, data))
    return hasher.unproved()
