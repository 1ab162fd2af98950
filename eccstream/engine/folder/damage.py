"""What has been seen of a folder's stripes so far, kept small enough to hold for all of them."""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

from eccstream.engine.folder.pieces import Piece
from eccstream.engine.folder.stream import PiecesResult
from eccstream.engine.stripe.scan import whole_cells
from eccstream.storage.ranges import Range, coarsen, outside, total

_MOST_RANGES = 1000
"""For one piece. Beyond that, the nearest are joined."""


class PieceDamage(NamedTuple):
    piece: Piece
    ranges: list[Range]
    size: int
    """Of the ranges, before any were joined."""
    wrong: bool
    """Whether it is not proved, once its stripe has been recovered."""
    excused: bool
    """Whether it differs only where it cannot be read."""


class StripeDamage(NamedTuple):
    pieces: list[PieceDamage]
    parity_bytes: int
    used: int
    data_moved: bool
    stored_moved: bool
    stored_damaged: bool


class Damage:
    def __init__(self) -> None:
        self.stripes: dict[int, StripeDamage] = {}
        """Those that are not intact."""

    def note(self, index: int, seen: PiecesResult, recovered: bool) -> None:
        result, pieces = seen.result, []
        if result.intact and not seen.differing:
            self.stripes.pop(index, None)
            return
        for piece in sorted(seen.differing.values()):
            ranges, gaps = seen.damaged(piece), whole_cells(piece.offsets(seen.found.scan.gaps))
            excused = bool(gaps) and not any(outside(gaps, *one) for one in ranges)
            pieces.append(
                PieceDamage(
                    piece,
                    coarsen(ranges, _MOST_RANGES),
                    total(ranges),
                    recovered and piece.start in seen.wrong,
                    excused,
                )
            )
        parity = result.spoiled_bytes(result.stripe.layout.parity_start)
        self.stripes[index] = StripeDamage(
            pieces, parity, result.used, result.data_moved, result.stored_moved, result.stored_damaged
        )

    def pieces(self) -> Iterator[PieceDamage]:
        return (one for stripe in self.stripes.values() for one in stripe.pieces)

    def differing(self) -> set[bytes]:
        return {one.piece.entry.path for one in self.pieces()}

    def hopeless(self) -> set[bytes]:
        """The files of which some piece cannot be proved."""
        return {one.piece.entry.path for one in self.pieces() if one.wrong}

    def excused(self) -> set[bytes]:
        return self.differing() - {one.piece.entry.path for one in self.pieces() if not one.excused}

    def unsound(self) -> set[int]:
        """The stripes that are damaged in the sidecar."""
        return {index for index, stripe in self.stripes.items() if stripe.stored_damaged}

    @property
    def parity_lost(self) -> bool:
        """Whether parity is damaged, and so is the data to compute it from."""
        return any(
            stripe.stored_damaged and any(one.wrong for one in stripe.pieces)
            for stripe in self.stripes.values()
        )
