"""What has been seen of a stream's stripes so far, kept small enough to hold for all of them."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from typing import NamedTuple

from eccstream.engine.pieces.pieces import Piece
from eccstream.engine.recover.tally import Tally
from eccstream.engine.stripe.scan import whole_cells
from eccstream.format.manifest import Entry
from eccstream.storage.ranges import Range, coarsen, merge, outside, total

_MOST_RANGES = 1000
"""For one piece. Beyond that, the nearest are joined."""


class PieceDamage(NamedTuple):
    piece: Piece
    ranges: list[Range]
    size: int
    """Of the ranges, before any were joined."""
    gaps: list[Range]
    """Where it is absent or unreadable."""
    lost: list[Range] | None = None
    """If recovering has not proved it: what still fails its checksums."""

    @staticmethod
    def of(piece: Piece, ranges: list[Range], gaps: list[Range]) -> PieceDamage:
        return PieceDamage(piece, coarsen(ranges, _MOST_RANGES), total(ranges), gaps)

    def is_within(self, excuses: Sequence[Range]) -> bool:
        cells = whole_cells(excuses)
        return bool(cells) and not any(outside(cells, *one) for one in self.ranges)


class Damage:
    def __init__(self) -> None:
        self.pieces: dict[int, PieceDamage] = {}
        """Those that are not right on disk, by their offsets."""
        self.unsound: dict[int, int] = {}
        """The stripes that are damaged in the sidecar, and by how many bytes."""
        self.data_moved: set[int] = set()
        """The stripes in whose files bytes have shifted."""
        self.stored_moved = False
        self.used = 0

    def of(self, pieces: Iterable[Piece]) -> list[PieceDamage]:
        return [self.pieces[piece.start] for piece in pieces if piece.start in self.pieces]

    def replace(self, compared: Iterable[Piece], found: Iterable[PieceDamage]) -> None:
        for piece in compared if self.pieces else ():
            self.pieces.pop(piece.start, None)
        self.pieces.update((one.piece.start, one) for one in found)

    @property
    def parity_lost(self) -> bool:
        """Whether parity is damaged, and so is the data to compute it from."""
        return any(one.lost is not None and one.piece.stripe in self.unsound for one in self.pieces.values())

    def tally(self, counts: Callable[[Entry], bool]) -> Tally:
        """Of the files that count. An edit is not damage, and what edits leave unproved is not lost."""
        tally, pieces = Tally(), [one for one in self.pieces.values() if counts(one.piece.entry)]
        tally.add_damage(
            merge(part for one in pieces for part in one.ranges), sum(one.size for one in pieces)
        )
        tally.parity_bytes, tally.used, tally.stored_moved = (
            sum(self.unsound.values()),
            self.used,
            self.stored_moved,
        )
        for one in pieces:
            if one.lost is not None:
                tally.unproved.append(one.piece[:2])
                tally.lost += one.lost
        return tally
