"""The stripes of a stream with a manifest: which of their pieces differ, and which can be had back."""

from __future__ import annotations

import contextlib
import weakref
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

from eccstream.engine.locate.inputs import DataFile, InputFiles
from eccstream.engine.pieces.aside import Aside
from eccstream.engine.pieces.compare import Observer, compare_all_parity, compare_pieces
from eccstream.engine.pieces.damage import Damage, PieceDamage
from eccstream.engine.pieces.hashing import PieceHasher, wrong_pieces
from eccstream.engine.pieces.pieces import Piece
from eccstream.engine.pieces.sidecar import Sidecar
from eccstream.engine.recover.check import check_stripe, read_without_parity, recover_stripe
from eccstream.engine.recover.proof import Reading
from eccstream.engine.recover.result import Goal, StripeResult
from eccstream.engine.stripe.scan import CHUNK, replay, to_write
from eccstream.engine.work import Work
from eccstream.errors import StorageError
from eccstream.format.header import WOVEN_FILE
from eccstream.format.layout import CELL
from eccstream.format.manifest import Entry
from eccstream.storage.ranges import Range, chunks, merge, outside
from eccstream.storage.source import Source
from eccstream.storage.spool import room

_MOST_KEPT = 8 << 30
"""Of the temporary room that a repair spends so as not to recover stripes twice. TMPDIR may be memory."""


class Recovered(NamedTuple):
    """What a writer needs of a stripe."""

    damaged: Mapping[int, list[Range]]
    """For each piece that is not right on disk, by its offset: what is to be written."""
    wrong: Collection[int]
    """Those of them that have not been put right."""
    read: Callable[[Piece, Sequence[Range]], Iterator[tuple[int, memoryview]]]
    """Offsets and bytes from the best there is of such a piece."""


@dataclass(frozen=True)
class PiecesResult:
    found: Reading
    """As it is on disk."""
    result: StripeResult
    differing: Mapping[int, Piece]
    """The pieces that are not right on disk, by their offsets."""
    wrong: Mapping[int, Piece]
    """Those of them that are not right in the result either."""
    zeros_only: Collection[int]
    """Those that lack nothing but zeros. As found they are right, whatever a guess has put in their gaps."""

    def damaged(self, piece: Piece) -> list[Range]:
        """The offsets at which a piece that differs is wrong on disk, to the cell."""
        return piece.offsets(self.result.damaged) if self.result.checksums else [piece[:2]]

    def read(self, piece: Piece, ranges: Sequence[Range]) -> Iterator[tuple[int, memoryview]]:
        """Offsets and bytes from the best there is of a piece."""
        mended = piece.start in self.differing and piece.start not in self.zeros_only
        reading = self.result.reading if self.result.proved or mended else self.found
        for address, data in replay(reading.view, reading.scan.crcs, piece.addresses(ranges)):
            yield address + piece.start - piece.address, data

    def recovered(self, aside: Aside | None = None, pieces: Iterable[Piece] = ()) -> Recovered:
        """Given `aside`, these pieces go there, and no others can be read."""
        damaged = {start: to_write(self.damaged(piece)) for start, piece in self.differing.items()}
        if not aside:
            return Recovered(damaged, self.wrong, self.read)
        for piece in pieces:
            aside.add(piece, self.read(piece, [piece[:2]]))
        return Recovered(damaged, self.wrong, aside.read)


def _by_start(pieces: Iterable[Piece]) -> dict[int, Piece]:
    return {piece.start: piece for piece in pieces}


class Stream:
    """`source` is the data as it is on disk, and `others` are further readings or copies of it.

    All that is found out goes into `damage`.
    """

    def __init__(
        self, sidecar: Sidecar, source: Source, others: Sequence[Source], damage: Damage, growth: int = 0
    ) -> None:
        self.sidecar, self.source, self.damage = sidecar, source, damage
        self._manifest, self._sources, self._growth = sidecar.manifest, (source, *others), growth
        self._latest: tuple[int, Goal, StripeResult, PiecesResult] | None = None
        """The last stripe that was not intact, so that it need not be read, or recovered, again."""
        self._noted: tuple[weakref.ref[PiecesResult], bool] | None = None
        self._kept: dict[int, Recovered] = {}
        self._aside = Aside()

    @cached_property
    def _woven_files(self) -> list[DataFile]:
        """They are kept, since each is searched only once."""
        single = self.sidecar.stripe.woven == WOVEN_FILE
        size = self._manifest.entries[0].size if single else self._manifest.weave.size
        files = [DataFile(source, size, self._manifest.weave) for source in self._sources]
        files[0].growth = self._growth
        return files

    def inputs(self) -> InputFiles:
        if self._manifest.woven:
            data, *others = self._woven_files
            present = (outside(one.gaps, *one.piece[:2]) for one in self.damage.pieces.values())
            data.suspect = merge(
                (max(start - CELL, 0), end + CELL) for some in present for start, end in some
            )
        else:
            data, *others = (DataFile(source, source.size()) for source in self._sources)
            for file in (data, *others):
                file.landmarks = []  # Bytes shift within a file, and never to another part of the folder.
        stored = self.sidecar.inputs()
        return stored._replace(data=data, copies=(*stored.copies, *others))

    def _hasher(self, index: int) -> PieceHasher | None:
        """Format 2 has no digest of a whole stripe, since an update reads only some of its columns."""
        return PieceHasher(self.sidecar.pieces.in_stripe(index)) if self._manifest.woven else None

    def _check(self, index: int, work: Work) -> tuple[StripeResult, PiecesResult]:
        stripe, hasher = self.sidecar.stripes.get(index), self._hasher(index)
        if stripe:
            checked = check_stripe(stripe, self.inputs(), hasher, work)
        else:
            start, end = self._manifest.weave.bounds[index : index + 2]
            checked = read_without_parity(self.sidecar.stripe, start, end, self.inputs(), work)
        found, gaps = checked.reading, checked.reading.scan.gaps
        pieces = self.sidecar.pieces.in_stripe(index) if gaps or not found.proved else []
        absent = _by_start(piece for piece in pieces if gaps and piece.offsets(gaps) == [piece[:2]])
        present = [] if found.proved else [piece for piece in pieces if piece.start not in absent]
        wrong = {} if found.proved else {**absent, **_by_start(wrong_pieces(present, found))}
        differing = {**wrong, **_by_start(piece for piece in pieces if gaps and piece.offsets(gaps))}
        if stripe:
            result = recover_stripe(checked, self.inputs(), hasher, work, Goal.COMPARE)
        else:
            result = replace(checked, reading=found._replace(proved=not wrong))
        return checked, PiecesResult(found, result, differing, wrong, differing.keys() - wrong.keys())

    def _note(self, index: int, seen: PiecesResult, recovered: bool) -> PiecesResult:
        if self._noted and self._noted[0]() is seen and self._noted[1] == recovered:
            return seen  # Each of a stripe's many files may ask for it.
        self._noted = weakref.ref(seen), recovered
        damage, result, found = self.damage, seen.result, []
        for piece in seen.differing.values():
            one = PieceDamage.of(piece, seen.damaged(piece), piece.offsets(seen.found.scan.gaps))
            lost = piece.offsets(result.lost) or [piece[:2]]
            found.append(one._replace(lost=lost) if recovered and piece.start in seen.wrong else one)
        damage.replace([one.piece for one in damage.pieces.values() if one.piece.stripe == index], found)
        damage.used = max(damage.used, result.used)
        (damage.data_moved.add if result.data_moved else damage.data_moved.discard)(index)
        if not self._manifest.woven:  # There the parity is compared apart.
            damage.unsound.pop(index, None)
            damage.stored_moved |= result.stored_moved
            if result.stored_damaged:
                damage.unsound[index] = result.spoiled_bytes(result.stripe.layout.parity_start)
        return seen

    def _compare_stripe(self, index: int, work: Work) -> PiecesResult:
        if not (self._latest and self._latest[0] == index):
            self._latest = None
            checked, compared = self._check(index, work)
            self._note(index, compared, recovered=False)
            if compared.result.intact:
                return compared
            self._latest = index, Goal.COMPARE, checked, compared
        return self._latest[3]

    def compare(
        self, work: Work, entries: Sequence[Entry] | None = None, observe: Observer | None = None
    ) -> None:
        """Find where the stream and its parity differ; or some files, and as little else as may be."""
        pieces, weave = self.sidecar.pieces, self._manifest.weave
        self._kept.clear()
        if not self._manifest.woven:
            work.total = weave.size
            named = {piece.stripe for entry in entries or () for piece in pieces.of(entry)}
            for index in range(weave.stripes) if entries is None else sorted(named):
                work.stage(weave.bounds[index + 1], weave.spans[index].size)
                self._compare_stripe(index, work)
        else:
            files = pieces.files if entries is None else [entry for entry in entries if entry.size]
            size, stripes = (
                sum(entry.size for entry in files),
                self.sidecar.stripes if entries is None else {},
            )
            work.total = size + sum(stripe.layout.stored_size for stripe in stripes.values())
            work.stage(size, size)
            found = compare_pieces(self.sidecar, self.source, files, work, observe)
            self.damage.replace((piece for entry in files for piece in pieces.of(entry)), found)
            self._latest = None
            work.stage(work.total, work.total - size)
            compare_all_parity(self.sidecar, stripes.values(), self.damage, work)
        work.finish(work.total)

    def recover(self, index: int, work: Work) -> PiecesResult:
        """Correct all of a stripe that can be corrected."""
        compared = self._compare_stripe(index, work)
        fresh = self._latest and self._latest[:2] == (index, Goal.COMPARE)
        if not (self._latest and fresh and compared.wrong and compared.result.checksums):
            return self._note(index, compared, recovered=True)
        checked = self._latest[2]
        result = recover_stripe(checked, self.inputs(), self._hasher(index), work, Goal.SALVAGE)
        if (
            result.found is not checked.found
        ):  # Digging has brought more to light, so fewer pieces may differ.
            self._latest = None
            return self.recover(index, work)
        wrong = compared.wrong
        if result.reading is not compared.found:
            wrong = {} if result.proved else _by_start(wrong_pieces(sorted(wrong.values()), result.reading))
        self._latest = index, Goal.SALVAGE, checked, replace(compared, result=result, wrong=wrong)
        return self._note(index, self._latest[3], recovered=True)

    def try_out(self, index: int, work: Work) -> None:
        """Recover a stripe. If the run is to write it later, its pieces are kept, as far as there is room.

        That saves time where they are few. Cells that have moved may lie in a file that is rewritten first.
        """
        seen, weave = self.recover(index, work), self._manifest.weave
        size = sum(piece.end - piece.start for piece in seen.differing.values())
        if not (work.will_write and weave.stripes > 1 and size):
            return
        damaged = [one.piece for one in self.damage.pieces.values()]
        borrows = seen.result.data_moved and len({piece.entry.offset for piece in damaged}) > 1
        if not (borrows or 2 * size <= seen.result.stripe.layout.length):
            return
        # The files that come back and the undo record may need room on the same disk.
        needed = 3 * sum(piece.end - piece.start for piece in damaged)
        if self._aside.size + size <= _MOST_KEPT and size + needed <= room():
            with contextlib.suppress(StorageError):
                self._kept[index] = seen.recovered(self._aside, seen.differing.values())

    def recovered(
        self, index: int, work: Work, hold: Iterable[Piece] = (), always: bool = False
    ) -> Recovered:
        """The pieces to `hold` can still be read when the files beneath have been rewritten.

        That takes a copy if bytes have moved or the stripe is not proved, or `always`.
        """
        if self._latest and self._latest[0] != index and (always or self._latest[3].result.data_moved):
            self._latest = None  # It may have found its cells in the files that are about to be rewritten.
        if index in self._kept:
            return self._kept[index]
        seen = self.recover(index, work)
        fragile = hold and (always or seen.result.data_moved or not seen.result.proved)
        return seen.recovered(Aside(), hold) if fragile else seen.recovered()

    def original(self, piece: Piece, work: Work) -> Iterator[tuple[int, memoryview]]:
        """The best there is of a piece that has been compared. Ask in the order of the stripes."""
        if piece.start in self.damage.pieces:
            seen = self._kept.get(piece.stripe) or self.recover(piece.stripe, work)
            yield from seen.read(piece, [piece[:2]])
        else:
            for start, end in chunks([piece[:2]], CHUNK):
                yield start, memoryview(self.source.peek(start, end - start))
