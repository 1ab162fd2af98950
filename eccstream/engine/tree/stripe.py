"""One stripe of a tree: which of its pieces differ, and which of those can be had back."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace

from eccstream.engine.examine import deepen
from eccstream.engine.holders import Holders
from eccstream.engine.judge import Trial
from eccstream.engine.outcome import Effort, Outcome
from eccstream.engine.survey import CHUNK, replay
from eccstream.engine.tree.match import Match
from eccstream.engine.tree.pieces import Piece, wrong_pieces
from eccstream.engine.work import Work
from eccstream.storage.ranges import Range, chunks, moved, within
from eccstream.storage.spool import Spool


@dataclass(frozen=True)
class StripeCheck:
    found: Trial
    """As it is on disk."""
    outcome: Outcome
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
        trial = self.outcome.trial if self.outcome.proved or start in self.differing else self.found
        for address, data in replay(trial.view, trial.survey.crcs, moved(ranges, -offset)):
            yield offset + address, data

    def wrong_bytes(self, piece: Piece) -> int:
        """How many bytes of a piece that has been mended are wrong on disk."""
        import numpy as np

        count = 0
        for offset, right in self.read(piece.start, [piece[:2]]):
            on_disk = np.empty(len(right), np.uint8)
            self.found.view.read(offset - self.outcome.stripe.offset, on_disk.data)
            count += int(np.count_nonzero(on_disk != np.frombuffer(right, np.uint8)))
        return count

    def hold(self, pieces: Iterable[Piece]) -> None:
        """Set pieces aside, so that they can still be read when the files beneath have been rewritten."""
        spool = Spool(16 << 20)
        for piece in pieces:
            place = spool.size()
            for _, data in self.read(piece.start, [piece[:2]]):
                spool.append(data)
            self.held[piece.start] = spool, place


def _by_start(pieces: Iterable[Piece]) -> dict[int, Piece]:
    return {piece.start: piece for piece in pieces}


def check_stripe(
    first: Outcome,
    pieces: Sequence[Piece],
    match: Match,
    is_edit: Callable[[bytes], bool],
    holders: Holders,
    work: Work,
) -> StripeCheck:
    """Go on from the first look at a stripe. It is mended only if more than edits would come of it."""
    found, start, gaps = first.trial, first.stripe.offset, first.in_stream(first.trial.survey.gaps)
    wrong: list[Piece] = []
    if not first.proved:
        absent = [piece for piece in pieces if not match.origin(piece.entry)]
        present = [piece for piece in pieces if match.origin(piece.entry)]
        wrong = sorted([*absent, *wrong_pieces(present, found, start)])
    differing = _by_start([*wrong, *(piece for piece in pieces if gaps and within(gaps, *piece[:2]))])
    if not first.checksums:
        return StripeCheck(
            found, replace(first, trial=found._replace(proved=not wrong)), differing, _by_start(wrong)
        )
    if all(is_edit(piece.entry.path) for piece in wrong):
        outcome = deepen(first, holders, None, work, Effort.LOOK)
        if outcome.proved or not outcome.stored_damaged:
            return StripeCheck(found, outcome, differing, _by_start(wrong))
    outcome = deepen(first, holders, None, work, Effort.SALVAGE)
    if outcome.trial is not found:
        wrong = [] if outcome.proved else wrong_pieces(wrong, outcome.trial, start)
    return StripeCheck(found, outcome, differing, _by_start(wrong))
