"""The stripes of a folder's stream: which of their pieces differ, and which of those can be had back."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace

from eccstream.engine.folder.pieces import Piece, wrong_pieces
from eccstream.engine.folder.sidecar import FolderSidecar
from eccstream.engine.locate.inputs import DataFile, InputFiles
from eccstream.engine.recover.check import check_stripe, read_without_parity, recover_stripe
from eccstream.engine.recover.proof import Reading
from eccstream.engine.recover.result import Goal, StripeResult
from eccstream.engine.stripe.scan import CHUNK, replay
from eccstream.engine.work import Work
from eccstream.format.header import Stripe
from eccstream.storage.folder import FolderSource
from eccstream.storage.ranges import Range, chunks
from eccstream.storage.source import Source
from eccstream.storage.spool import Spool

_HELD_MEMORY = 16 << 20
"""Pieces set aside beyond this go to a temporary file."""


@dataclass(frozen=True)
class PiecesResult:
    found: Reading
    """As it is on disk."""
    result: StripeResult
    differing: Mapping[int, Piece]
    """The pieces that are not right on disk, by their offsets."""
    wrong: Mapping[int, Piece]
    """Those of them that are not right in the result either."""
    held: dict[int, tuple[Spool, int]] = field(default_factory=dict)

    def damaged(self, piece: Piece) -> list[Range]:
        """The offsets at which a piece that differs is wrong on disk, to the cell."""
        return piece.offsets(self.result.damaged) if self.result.checksums else [piece[:2]]

    def read(self, piece: Piece, ranges: Sequence[Range]) -> Iterator[tuple[int, memoryview]]:
        """Offsets and bytes from the best there is of a piece."""
        if piece.start in self.held:
            spool, place = self.held[piece.start]
            for low, high in chunks(ranges, CHUNK):
                yield low, memoryview(spool.peek(place + low - piece.start, high - low))
            return
        reading = self.result.reading if self.result.proved or piece.start in self.differing else self.found
        for address, data in replay(reading.view, reading.scan.crcs, piece.addresses(ranges)):
            yield address + piece.start - piece.address, data

    def hold(self, pieces: Iterable[Piece]) -> None:
        """Set pieces aside, so that they can still be read when the files beneath have been rewritten."""
        spool = Spool(_HELD_MEMORY)
        for piece in pieces:
            place = spool.size()
            for _, data in self.read(piece, [piece[:2]]):
                spool.append(data)
            self.held[piece.start] = spool, place


def _by_start(pieces: Iterable[Piece]) -> dict[int, Piece]:
    return {piece.start: piece for piece in pieces}


class Stream:
    """`own` are readings of the folder itself, the usual one first."""

    def __init__(
        self,
        sidecar: FolderSidecar,
        stripes: Mapping[int, Stripe],
        pieces: Sequence[Sequence[Piece]],
        own: Sequence[FolderSource],
        copies: Sequence[Source],
    ) -> None:
        self._sidecar, self._stripes, self._pieces = sidecar, stripes, pieces
        self.source, self._others = own[0], [*own[1:], *copies]
        self.grown = len(own) > 1
        self._latest: tuple[int, Goal, StripeResult, PiecesResult] | None = None
        """The last stripe that was not intact, so that it need not be read, or recovered, again."""

    def inputs(self) -> InputFiles:
        data, *others = (DataFile(source, source.size()) for source in (self.source, *self._others))
        for file in (data, *others):
            file.landmarks = []  # Bytes shift within a file, and never to another part of the folder.
        stored = self._sidecar.inputs()
        return stored._replace(data=data, copies=(*stored.copies, *others))

    def _check(self, index: int, work: Work) -> tuple[StripeResult, PiecesResult]:
        pieces, (start, end) = self._pieces[index], self._sidecar.manifest.bounds[index : index + 2]
        stripe = self._stripes.get(index)
        if stripe:
            checked = check_stripe(stripe, self.inputs(), None, work)
        else:
            checked = read_without_parity(self._sidecar.stripe, start, end, self.inputs(), work)
        found, gaps = checked.reading, checked.reading.scan.gaps
        absent = _by_start(piece for piece in pieces if gaps and piece.offsets(gaps) == [piece[:2]])
        present = [] if checked.proved else [piece for piece in pieces if piece.start not in absent]
        wrong = {} if checked.proved else {**absent, **_by_start(wrong_pieces(present, found))}
        differing = {**wrong, **_by_start(piece for piece in pieces if gaps and piece.offsets(gaps))}
        if stripe:
            result = recover_stripe(checked, self.inputs(), None, work, Goal.COMPARE)
        else:
            result = replace(checked, reading=found._replace(proved=not wrong))
        return checked, PiecesResult(found, result, differing, wrong)

    def compare(self, index: int, work: Work) -> PiecesResult:
        """Say where a stripe differs, and correct nothing."""
        if not (self._latest and self._latest[0] == index):
            checked, compared = self._check(index, work)
            if compared.result.intact:
                return compared
            self._latest = index, Goal.COMPARE, checked, compared
        return self._latest[3]

    def recover(self, index: int, work: Work) -> PiecesResult:
        """Correct all of it that can be corrected."""
        compared = self.compare(index, work)
        if not (
            self._latest
            and self._latest[:2] == (index, Goal.COMPARE)
            and compared.wrong
            and compared.result.checksums
        ):
            return compared
        checked = self._latest[2]
        result = recover_stripe(checked, self.inputs(), None, work, Goal.SALVAGE)
        if (
            result.found is not checked.found
        ):  # Digging has brought more to light, so fewer pieces may differ.
            self._latest = None
            return self.recover(index, work)
        wrong = compared.wrong
        if result.reading is not compared.found:
            wrong = {} if result.proved else _by_start(wrong_pieces(sorted(wrong.values()), result.reading))
        self._latest = index, Goal.SALVAGE, checked, replace(compared, result=result, wrong=wrong)
        return self._latest[3]
