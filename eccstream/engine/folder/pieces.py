"""Pieces: the part of one file that lies in one stripe. Each has a digest, so each is proved alone."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

from blake3 import blake3

from eccstream.engine.recover.proof import Reading
from eccstream.engine.stripe.scan import replay
from eccstream.format.manifest import Entry, stripes_of
from eccstream.storage.ranges import Range

EMPTY_DIGEST = blake3().digest()


class Piece(NamedTuple):
    start: int
    end: int
    digest: bytes
    entry: Entry


def spans_of(entry: Entry, bounds: Sequence[int]) -> Iterator[tuple[int, Range]]:
    """The stripe and the offsets of each piece of a file."""
    for index in stripes_of(bounds, entry.offset, entry.size):
        yield index, (max(entry.offset, bounds[index]), min(entry.end, bounds[index + 1]))


def pieces_by_stripe(entries: Iterable[Entry], bounds: Sequence[int]) -> list[list[Piece]]:
    stripes: list[list[Piece]] = [[] for _ in bounds[1:]]
    for entry in sorted((entry for entry in entries if entry.size), key=lambda entry: entry.offset):
        for (index, span), digest in zip(
            spans_of(entry, bounds), entry.pieces or [entry.digest], strict=True
        ):
            stripes[index].append(Piece(*span, digest, entry))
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


def wrong_pieces(pieces: Sequence[Piece], reading: Reading, offset: int) -> list[Piece]:
    """Those whose digest does not match, in a stripe that starts at `offset`."""
    hasher = SpanHasher()
    hasher.want(piece[:2] for piece in pieces)
    if pieces:
        hasher.at = pieces[0].start
        for _, data in replay(
            reading.view, reading.scan.crcs, [(hasher.at - offset, pieces[-1].end - offset)]
        ):
            hasher.update(data)
    return [piece for piece in pieces if hasher.digests[piece[:2]] != piece.digest]
