"""One stripe of a folder: which of its pieces differ, and which of those can be had back."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace

from eccstream.engine.folder.match import Match
from eccstream.engine.folder.pieces import Piece, wrong_pieces
from eccstream.engine.locate.inputs import InputFiles
from eccstream.engine.recover.check import check_stripe, recover_stripe
from eccstream.engine.recover.proof import Reading
from eccstream.engine.recover.result import Goal, StripeResult
from eccstream.engine.stripe.scan import CHUNK, replay
from eccstream.engine.work import Work
from eccstream.storage.ranges import Range, chunks, moved, within
from eccstream.storage.spool import Spool

_HELD_MEMORY = 16 << 20
"""Pieces set aside beyond this go to a temporary file."""


@dataclass(frozen=True)
class PiecesResult:
    found: Reading
    """As it is on disk."""
    outcome: StripeResult
    differing: Mapping[int, Piece]
    """The pieces that are not right on disk, by their offsets."""
    wrong: Mapping[int, Piece]
    """Those of them that are not right in the outcome either."""
    held: dict[int, tuple[Spool, int]] = field(default_factory=dict)

    def read(self, start: int, ranges: Sequence[Range]) -> Iterator[tuple[int, memoryview]]:
        """Offsets and bytes from the best there is of the piece at `start`."""
        if start in self.held:
            spool, place = self.held[start]
            for low, high in chunks(ranges, CHUNK):
                yield low, memoryview(spool.peek(place + low - start, high - low))
            return
        offset = self.outcome.stripe.offset
        reading = self.outcome.reading if self.outcome.proved or start in self.differing else self.found
        for address, data in replay(reading.view, reading.scan.crcs, moved(ranges, -offset)):
            yield offset + address, data

    def wrong_bytes(self, piece: Piece) -> int:
        """How many bytes of a piece that has been recovered are wrong on disk."""
        import numpy as np

        count = 0
        for offset, right in self.read(piece.start, [piece[:2]]):
            on_disk = np.empty(len(right), np.uint8)
            self.found.view.read(offset - self.outcome.stripe.offset, on_disk.data)
            count += int(np.count_nonzero(on_disk != np.frombuffer(right, np.uint8)))
        return count

    def hold(self, pieces: Iterable[Piece]) -> None:
        """Set pieces aside, so that they can still be read when the files beneath have been rewritten."""
        spool = Spool(_HELD_MEMORY)
        for piece in pieces:
            place = spool.size()
            for _, data in self.read(piece.start, [piece[:2]]):
                spool.append(data)
            self.held[piece.start] = spool, place


def _by_start(pieces: Iterable[Piece]) -> dict[int, Piece]:
    return {piece.start: piece for piece in pieces}


def recover_pieces(
    first: StripeResult,
    pieces: Sequence[Piece],
    match: Match,
    is_edit: Callable[[bytes], bool],
    inputs: InputFiles,
    work: Work,
) -> PiecesResult:
    """Go on from the first check of a stripe. It is recovered only if more than edits would come of it."""
    found, start, gaps = first.reading, first.stripe.offset, first.in_stream(first.reading.scan.gaps)
    wrong: list[Piece] = []
    if not first.proved:
        absent = [piece for piece in pieces if not match.origin(piece.entry)]
        present = [piece for piece in pieces if match.origin(piece.entry)]
        wrong = sorted([*absent, *wrong_pieces(present, found, start)])
    differing = _by_start([*wrong, *(piece for piece in pieces if gaps and within(gaps, *piece[:2]))])
    if not first.checksums:
        return PiecesResult(
            found, replace(first, reading=found._replace(proved=not wrong)), differing, _by_start(wrong)
        )
    if all(is_edit(piece.entry.path) for piece in wrong):
        outcome = recover_stripe(first, inputs, None, work, Goal.COMPARE)
        if outcome.proved or not outcome.stored_damaged:
            return PiecesResult(found, outcome, differing, _by_start(wrong))
    outcome = recover_stripe(first, inputs, None, work, Goal.SALVAGE)
    if outcome.found is not first.found:  # Digging has brought more to light, so fewer pieces may differ.
        again = check_stripe(first.stripe, inputs, None, work)
        return recover_pieces(again, pieces, match, is_edit, inputs, work)
    if outcome.reading is not found:
        wrong = [] if outcome.proved else wrong_pieces(wrong, outcome.reading, start)
    return PiecesResult(found, outcome, differing, _by_start(wrong))
