"""What is known of a stripe while it is being recovered: the state on which the steps in steps.py work."""

from __future__ import annotations

from dataclasses import replace

from eccstream.codec.protocol import Codec
from eccstream.engine.locate.checksums import read_checksums
from eccstream.engine.recover.check import check_stripe
from eccstream.engine.recover.patches import PatchLayer
from eccstream.engine.recover.proof import Prover
from eccstream.engine.recover.realign import Placement, find_landmarks
from eccstream.engine.recover.rescue_map import Erasures
from eccstream.engine.recover.result import StripeResult
from eccstream.engine.recover.rounds import Rounds
from eccstream.engine.recover.states import BAD, GOOD, ChecksumTable
from eccstream.engine.recover.vote import assemble
from eccstream.engine.stripe.cells import Mask, cells_touching, crcs_of, is_blank, ranges_of
from eccstream.engine.stripe.codecs import codec_of
from eccstream.engine.stripe.scan import Scan
from eccstream.engine.stripe.view import View
from eccstream.errors import CodecError
from eccstream.format.layout import CELL
from eccstream.storage.ranges import within


class Recovery:
    def __init__(self, checked: StripeResult, prover: Prover, with_codec: bool = True) -> None:
        self._with_codec = with_codec
        self._prover, self._inputs, self._layout = prover, prover.inputs, checked.stripe.layout
        self._start_from(checked)
        self.mapped = Erasures([], [])
        """What has been erased on the word of a rescue map."""

    def _start_from(self, checked: StripeResult) -> None:
        assert checked.checksums
        self._checked, self._checksums = checked, checked.checksums
        self.table = ChecksumTable(checked.checksums, self._layout)
        self._own = checked.reading.scan
        """The cells as the files under repair have them."""
        self._borrowed: Mask = cells_touching(checked.reading.view.spoiled_padding(), self._layout.cells)
        self._placements: list[Placement] = []
        """One for each input, from the first search on."""
        self.start = checked.reading
        """The best cells that have been found, before any decoding."""
        self._rival: View | None = None
        self.best, self._used = checked.reading, 0

    def start_over(self) -> None:
        """Check the stripe again, now that its files read otherwise."""
        self._start_from(check_stripe(*self._prover))

    def heed_map(self) -> None:
        """Erase what a rescue map calls lost, except in cells whose checksums match."""
        if any(file.source.unrescued for file in self._inputs.own):
            reading = self._checked.reading
            self.mapped = Erasures(reading.view.extents, ranges_of(self.table.classify(reading.scan) != GOOD))
        if self.mapped:
            self.mapped.apply(True)
            self.start_over()

    def dig(self) -> bool:
        """Go one round deeper into what a failing disk has kept back. False if there is no more to be had."""
        found = [file.dig(self._checked.stripe) for file in self._inputs.all]
        return any(found)

    @property
    def codec(self) -> Codec | None:
        try:
            return codec_of(self._layout.code) if self._with_codec else None
        except CodecError as error:
            way_on = "there is damage, and without the codec only --salvage -o OUT writes what is left"
            raise CodecError(f"{error}; {way_on}") from error

    @property
    def own_placements(self) -> list[Placement]:
        return self._placements[: len(self._inputs.own)]

    def decode(self, trusting: bool = False, salvaging: bool = False) -> None:
        """Decode the cells as they were last assembled. `decode_columns` explains the options."""
        self.best, self._used = self.start, 0
        if not self.start.proved:
            rounds = Rounds(self.start, self._rival, self.table, self._prover, self.codec)
            rounds.run(trusting, salvaging)
            self.best, self._used = rounds.best, rounds.used

    def realign(self, far: bool) -> bool:
        """Search every input for headers and cells. True if that has found a checksum or moved a cell."""
        inputs, stripe = self._inputs, self._checked.stripe
        self._placements = self._placements or [
            Placement(file, stripe, self._prover.work) for file in inputs.all
        ]
        if far:
            find_landmarks(inputs)
        anchors = [file.anchors(stripe, far) for file in inputs.all]
        old_slices, old_shifts = self._checksums.slices, [one.shifts.copy() for one in self._placements]
        self._checksums = read_checksums(stripe, [inputs.stored, *inputs.copies])
        self.table = ChecksumTable(self._checksums, self._layout)
        for placement, its_anchors in zip(self._placements, anchors, strict=True):
            placement.realign(self.table, its_anchors, far)
        moved = any((old != new.shifts).any() for old, new in zip(old_shifts, self._placements, strict=True))
        return moved or old_slices != self._checksums.slices

    def assemble(self) -> bool:
        """Start again from the best cells of all inputs. True if that takes any from elsewhere."""
        scans = [placement.scan() for placement in self._placements]
        self._own = scans[0]
        if self._inputs.data:  # A file and its sidecar.
            split, end = self._layout.parity_start, self._layout.cells * CELL
            crcs = scans[0].crcs[: split // CELL * 4] + scans[1].crcs[split // CELL * 4 :]
            self._own = Scan(crcs, within(scans[0].gaps, 0, split) + within(scans[1].gaps, split, end))
        assembly = assemble(self._placements, scans, len(self._inputs.own), self.table)
        self._borrowed |= assembly.borrowed
        self.start, self._rival = self._prover.prove(assembly.view), assembly.rival
        return bool(assembly.borrowed.any() or assembly.view.layers)

    def result(self) -> StripeResult:
        best, result, data = self.best, self._checked, slice(self._layout.data_cells)
        own_crcs, own_states = crcs_of(self._own.crcs), self.table.classify(self._own)
        damaged = self._borrowed | cells_touching(self._own.gaps, len(own_crcs))
        damaged |= own_crcs != crcs_of(best.scan.crcs)
        layers = [layer for layer in best.view.layers if isinstance(layer, PatchLayer)]
        for layer in layers:
            damaged |= layer.touched
        doubtful = own_states >= BAD
        doubtful[data] &= not best.proved
        lost = self.table.classify(best.scan)[data] != GOOD
        blank = is_blank(own_crcs[data])
        rewritten = sum(layer.patches.data_bytes for layer in layers)
        if own := self.own_placements:
            result = replace(
                result, data_moved=own[0].moved, stored_moved=own[-1].moved or self._checksums.moved
            )
            for placement in self._placements:
                placement.carry_on()
        return replace(
            result,
            reading=best,
            checksums=self._checksums,
            damaged=ranges_of(damaged | doubtful),
            lost=[] if best.proved else ranges_of(lost if lost.any() else ~lost),
            used=self._used,
            related=bool(
                ((own_states[data] == GOOD) & ~blank).any()
                or blank.all()
                or (best.proved and 2 * rewritten <= self._layout.length)
            ),
        )
