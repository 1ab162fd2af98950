"""Hashing many pieces in one pass."""

from __future__ import annotations

import copy
from collections.abc import Iterable, Sequence
from typing import Self

from blake3 import blake3

from eccstream.engine.pieces.pieces import Piece
from eccstream.engine.recover.proof import Reading
from eccstream.engine.stripe.scan import replay
from eccstream.format.header import NO_DIGEST
from eccstream.storage.ranges import Range


class RangeHasher:
    """Hashes many ranges of a stream, which may overlap, as it goes by."""

    def __init__(self) -> None:
        self._waiting: list[Range] = []
        self._open: list[tuple[Range, blake3]] = []
        self.digests: dict[Range, bytes] = {}
        self.at = 0
        """The offset of the next byte."""

    def want(self, ranges: Iterable[Range]) -> None:
        """Add ranges that have not yet begun."""
        self._waiting = sorted({*self._waiting, *ranges}, reverse=True)

    def update(self, data: memoryview) -> None:
        at, end = self.at, self.at + len(data)
        while self._waiting and self._waiting[-1][0] < end:
            self._open.append((self._waiting.pop(), blake3()))
        unfinished = []
        for part, hasher in self._open:
            hasher.update(data[max(part[0] - at, 0) : max(part[1] - at, 0)])
            if part[1] <= end:
                self.digests[part] = hasher.digest()
            else:
                unfinished.append((part, hasher))
        self._open, self.at = unfinished, end


class PieceHasher:
    """Is given the data of a stripe in order. Its digest is all zeros if all is right, and zeros between.

    That is what a header of format 2 has for a chained digest, so this can stand in for a chain.
    """

    def __init__(self, pieces: Sequence[Piece]) -> None:
        self._pieces, self._next, self._at = pieces, 0, 0
        self._open = blake3()
        self._stray = False
        self.wrong: list[Piece] = []

    def update(self, data: memoryview) -> None:
        at, end = self._at, self._at + len(data)
        while at < end:
            piece = self._pieces[self._next] if self._next < len(self._pieces) else None
            if not piece or at < piece.address:
                stop = min(piece.address, end) if piece else end
                self._stray |= not bytes(stop - at).startswith(data[at - self._at : stop - self._at])
            else:
                stop = min(last := piece.address + piece.end - piece.start, end)
                self._open.update(data[at - self._at : stop - self._at])
                if stop == last:
                    self.wrong += [piece] * (self._open.digest() != piece.digest)
                    self._open, self._next = blake3(), self._next + 1
            at = stop
        self._at = end

    def copy(self) -> Self:
        twin = copy.copy(self)
        twin._open, twin.wrong = self._open.copy(), list(self.wrong)
        return twin

    def unproved(self) -> list[Piece]:
        """The wrong pieces, and any that it has not been given."""
        return [*self.wrong, *self._pieces[self._next :]]

    def digest(self) -> bytes:
        return b"wrong" if self._stray or self.unproved() else NO_DIGEST


def wrong_pieces(pieces: Sequence[Piece], reading: Reading) -> list[Piece]:
    """Those of one stripe, given in order, whose digest does not match."""
    if isinstance(reading.hasher, PieceHasher):
        unproved = {piece.start for piece in reading.hasher.unproved()}
        return [piece for piece in pieces if piece.start in unproved]
    ranges = [piece.addresses([piece[:2]])[0] for piece in pieces]
    hasher = RangeHasher()
    hasher.want(ranges)
    if ranges:
        hasher.at = ranges[0][0]
        for _, data in replay(reading.view, reading.scan.crcs, [(hasher.at, ranges[-1][1])]):
            hasher.update(data)
    return [piece for piece, one in zip(pieces, ranges, strict=True) if hasher.digests[one] != piece.digest]
