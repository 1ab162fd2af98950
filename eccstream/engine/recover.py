"""Recovering one damaged stripe, by ever costlier means: decode it; realign it; search everywhere."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

from eccstream.engine.checksums import read_checksums
from eccstream.engine.codecs import codec_of
from eccstream.engine.columns import Manner, reencode_columns
from eccstream.engine.holders import Holders
from eccstream.engine.judge import Judge, Trial
from eccstream.engine.mend import Mended, mend
from eccstream.engine.outcome import Effort, Outcome
from eccstream.engine.patches import Patched
from eccstream.engine.realign import Placement, find_landmarks
from eccstream.engine.seams import find_seams
from eccstream.engine.states import BAD, GOOD, Mask, Table, cells_touching, crcs_of, is_blank, ranges_of
from eccstream.engine.survey import Survey, survey
from eccstream.engine.view import View
from eccstream.engine.vote import assemble
from eccstream.engine.work import Work
from eccstream.errors import CodecError
from eccstream.format.layout import CELL
from eccstream.storage.ranges import merge, within


class _Recovery:
    def __init__(self, first: Outcome, holders: Holders, judge: Judge) -> None:
        assert first.checksums
        self._outcome, self._holders, self._judge = first, holders, judge
        self._layout = first.stripe.layout
        self.table = Table(first.checksums, self._layout)
        self._own = first.trial.survey
        """The cells as the files under repair have them."""
        self._borrowed: Mask = cells_touching(first.trial.view.spoiled_padding(), self._layout.cells)
        self.start = first.trial
        self.rival: View | None = None
        self._placements: list[Placement] = []

    def is_plausible(self) -> bool:
        """No code makes data out of nothing. This also ends the work on a header that claims too much."""
        holders, needed = self._holders, self._layout.length // 4
        return sum(holder.source.extent(needed) for holder in (*holders.own, *holders.copies)) >= needed

    def attempts(self) -> Iterator[Manner]:
        """Yields whenever `start` is worth decoding."""
        yield Manner.HASTY
        holders, stripe = self._holders, self._outcome.stripe
        everyone = [*holders.own, *holders.copies]
        self._placements = [Placement(holder, stripe, self._judge.work) for holder in everyone]
        for far in (False, True):
            if far:
                find_landmarks(holders)
            anchors = [holder.anchors(stripe, far) for holder in everyone]
            checksums = read_checksums(stripe, [holders.stored, *holders.copies])
            news = checksums.slices != (self._outcome.checksums or checksums).slices
            self._outcome = replace(self._outcome, checksums=checksums)
            self.table = Table(checksums, self._layout)
            before = [placement.shifts.copy() for placement in self._placements]
            for placement, its_anchors in zip(self._placements, anchors, strict=True):
                placement.realign(self.table, its_anchors, far)
            news |= any((a != b.shifts).any() for a, b in zip(before, self._placements, strict=True))
            if (news or not far) and (self._assemble() or news):
                yield Manner.CAREFUL
        if find_seams(self._placements[: len(holders.own)], self._layout, codec_of(self._layout.code)):
            self._assemble()
            yield Manner.CAREFUL

    def _assemble(self) -> bool:
        """Start again from the best cells of all holders. True if that takes any from elsewhere."""
        own = self._placements[: len(self._holders.own)]
        surveys = [placement.survey() for placement in self._placements]
        self._own = surveys[0]
        if len(own) == 2:  # A file and its sidecar.
            split, end = self._layout.parity_start, self._layout.cells * CELL
            crcs = surveys[0].crcs[: split // CELL * 4] + surveys[1].crcs[split // CELL * 4 :]
            self._own = Survey(crcs, within(surveys[0].gaps, 0, split) + within(surveys[1].gaps, split, end))
        assembly = assemble(self._placements, surveys, len(own), self.table)
        self._borrowed |= assembly.borrowed
        self.start, self.rival = self._judge.try_view(assembly.view), assembly.rival
        return bool(assembly.borrowed.any() or assembly.view.layers)

    def conclude(self, mended: Mended) -> Outcome:
        trial, outcome, data = mended.trial, self._outcome, slice(self._layout.data_cells)
        own_crcs, own_states = crcs_of(self._own.crcs), self.table.classify(self._own)
        damaged = self._borrowed | cells_touching(self._own.gaps, len(own_crcs))
        damaged |= own_crcs != crcs_of(trial.survey.crcs)
        layers = [layer for layer in trial.view.layers if isinstance(layer, Patched)]
        for layer in layers:
            damaged |= layer.touched
        doubtful = own_states >= BAD
        doubtful[data] &= not trial.proved
        lost = self.table.classify(trial.survey)[data] != GOOD
        blank = is_blank(own_crcs[data])
        rewritten = sum(layer.patches.data_bytes for layer in layers)
        if self._placements:
            own = self._placements[: len(self._holders.own)]
            stored_moved = own[-1].moved or bool(outcome.checksums and outcome.checksums.moved)
            outcome = replace(outcome, data_moved=own[0].moved, stored_moved=stored_moved)
            for placement in self._placements:
                placement.carry_on()
        return replace(
            outcome,
            trial=trial,
            damaged=ranges_of(damaged | doubtful),
            lost=[] if trial.proved else ranges_of(lost if lost.any() else ~lost),
            used=mended.used,
            related=bool(
                ((own_states[data] == GOOD) & ~blank).any()
                or blank.all()
                or (trial.proved and 2 * rewritten <= self._layout.length)
            ),
        )


def recover(first: Outcome, holders: Holders, judge: Judge, effort: Effort) -> Outcome:
    recovery = _Recovery(first, holders, judge)
    mended = Mended(first.trial, 0)
    if first.proved or effort == Effort.LOOK or not recovery.is_plausible():
        return recovery.conclude(mended)

    def decode(manner: Manner) -> Mended:
        if recovery.start.proved:
            return Mended(recovery.start, 0)
        codec = codec_of(first.stripe.layout.code)
        return mend(recovery.start, recovery.rival, recovery.table, codec, judge, manner)

    for manner in recovery.attempts():
        mended = decode(manner)
        if mended.trial.proved:
            break
    if not mended.trial.proved and effort == Effort.SALVAGE:
        mended = decode(Manner.THOROUGH)
    return recovery.conclude(mended)


def with_parity(outcome: Outcome, work: Work) -> Outcome:
    """A proved outcome whose parity is right too. No digest covers parity, so it is computed afresh
    from the proved data wherever its checksums do not vouch for it."""
    assert outcome.checksums
    trial, layout = outcome.trial, outcome.stripe.layout
    table = Table(outcome.checksums, layout)
    states = table.classify(trial.survey)
    states[: layout.data_cells] = GOOD
    if not states.any():
        return outcome
    layer = Patched(reencode_columns(trial.view, states, codec_of(layout.code), work), states != GOOD)
    view, split = trial.view.plus(layer), layout.parity_start
    crcs = survey(view, work, ranges=[(split, layout.cells * CELL)]).crcs
    crcs[: split // CELL * 4] = trial.survey.crcs[: split // CELL * 4]
    if (table.exact & (states != GOOD) & ~table.matches(crcs_of(crcs))).any():
        raise CodecError(f"the codec {layout.code.spec[:60]} no longer gives the parity that it once wrote")
    return replace(
        outcome,
        trial=Trial(view, Survey(crcs, trial.survey.gaps), True, trial.hasher),
        damaged=merge([*outcome.damaged, *ranges_of(layer.touched)]),
    )
