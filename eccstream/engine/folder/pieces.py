"""Pieces: the part of one file that lies in one stripe. Each has a digest, so each is proved alone."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

from blake3 import blake3

from eccstream.engine.recover.proof import Reading
from eccstream.engine.stripe.scan import replay
from eccstream.format.manifest import Entry, stripes_of
from eccstream.storage.ranges import Range, moved, within

EMPTY_DIGEST = blake3().digest()


class Piece(NamedTuple):
    start: int
    end: int
    digest: bytes
    entry: Entry
    stripe: int
    address: int
    """Of its first byte, in that stripe."""

    def offsets(self, addresses: Sequence[Range]) -> list[Range]:
        """Its part of some addresses of the stripe, as offsets in the stream."""
        return moved(
            within(addresses, self.address, self.address + self.end - self.start), self.start - self.address
        )

    def addresses(self, offsets: Sequence[Range]) -> list[Range]:
        return moved(offsets, self.address - self.start)


def spans_of(entry: Entry, bounds: Sequence[int]) -> Iterator[tuple[int, Range]]:
    """The stripe and the offsets of each piece of a file."""
    for index in stripes_of(bounds, entry.offset, entry.size):
        yield index, (max(entry.offset, bounds[index]), min(entry.end, bounds[index + 1]))


def pieces_of(entry: Entry, bounds: Sequence[int]) -> list[Piece]:
    digests = entry.pieces or [entry.digest] * bool(entry.size)
    return [
        Piece(*span, digest, entry, index, span[0] - bounds[index])
        for (index, span), digest in zip(spans_of(entry, bounds), digests, strict=True)
    ]


def pieces_by_stripe(entries: Iterable[Entry], bounds: Sequence[int]) -> list[list[Piece]]:
    stripes: list[list[Piece]] = [[] for _ in bounds[1:]]
    for entry in sorted((entry for entry in entries if entry.size), key=lambda entry: entry.offset):
        for piece in pieces_of(entry, bounds):
            stripes[piece.stripe].append(piece)
    return stripes


class SpanHasher:
    """Hashes many ranges of a stream, which may overlap, as it goes by."""

    def __init__(self) -> None:
        self._waiting: list[Range] = []
        self._open: list[tuple[Range, blake3]] = []
        self.digests: dict[Range, bytes] = {}
        self.at = 0
        """The offset of the next byte."""

    def want(self, spans: Iterable[Range]) -> None:
        """Add ranges that have not yet begun."""
        self._waiting = sorted({*self._waiting, *spans}, reverse=True)

    def update(self, data: memoryview) -> None:
        at, end = self.at, self.at + len(data)
        while self._waiting and self._waiting[-1][0] < end:
            self._open.append((self._waiting.pop(), blake3()))
        unfinished = []
        for span, hasher in self._open:
            hasher.update(data[max(span[0] - at, 0) : max(span[1] - at, 0)])
            if span[1] <= end:
                self.digests[span] = hasher.digest()
            else:
                unfinished.append((span, hasher))
        self._open, self.at = unfinished, end


def wrong_pieces(pieces: Sequence[Piece], reading: Reading) -> list[Piece]:
    """Those of one stripe, given in order, whose digest does not match."""
    spans = [piece.addresses([piece[:2]])[0] for piece in pieces]
    hasher = SpanHasher()
    hasher.want(spans)
    if spans:
        hasher.at = spans[0][0]
        for _, data in replay(reading.view, reading.scan.crcs, [(hasher.at, spans[-1][1])]):
            hasher.update(data)
    return [piece for piece, span in zip(pieces, spans, strict=True) if hasher.digests[span] != piece.digest]
