"""Writing out what examining a stripe has given: its data, or its part of a sidecar or a container."""

from __future__ import annotations

from eccstream.engine.outcome import Outcome
from eccstream.engine.survey import replay
from eccstream.engine.view import Placer
from eccstream.engine.work import Work
from eccstream.format.layout import CELL
from eccstream.format.metadata import build_cells
from eccstream.storage.opening import Sink
from eccstream.storage.ranges import Range, outside, within


def _worth_writing(outcome: Outcome, end: int) -> list[Range]:
    """All up to `end`; but of a stripe that could not be mended at all, only what is there."""
    trial = outcome.trial
    return [(0, end)] if trial.proved or trial.view.layers else outside(trial.survey.gaps, 0, end)


def write_data(outcome: Outcome, sink: Sink, whole: bool) -> None:
    """Write the data at its offsets in the stream: all of it, or just what is damaged."""
    trial, length = outcome.trial, outcome.stripe.layout.length
    ranges = _worth_writing(outcome, length) if whole else within(outcome.damaged, 0, length)
    for address, piece in replay(trial.view, trial.survey.crcs, ranges):
        sink.write_at(outcome.stripe.offset + address, piece)


def write_stored(outcome: Outcome, sink: Sink, whole: bool, work: Work) -> None:
    """Write the stripe as it was first stored, from front to back: all of it, or just what is damaged."""
    from eccstream.engine.recover import with_parity
    from eccstream.engine.states import Table

    assert outcome.checksums
    stripe, layout, checksums = outcome.stripe, outcome.stripe.layout, outcome.checksums
    if outcome.proved:
        outcome = with_parity(outcome, work)
        table = bytes(outcome.trial.survey.crcs)
    else:  # The old checksums, so that what is still wrong is still seen to be.
        table = Table(checksums, layout).values.astype("<u4").tobytes()
    ranges = _worth_writing(outcome, layout.cells * CELL) if whole else outcome.damaged
    cells = dict(build_cells(stripe, table, range(layout.slots) if whole else checksums.spoiled))
    placer = Placer(sink, layout.stored_runs(stripe.start))
    for slot in range(layout.slots):
        if cell := cells.get(stripe.position(slot)):
            sink.write_at(stripe.position(slot), cell)
        run = (layout.cell_after(one) * CELL for one in (slot, min(slot + 1, layout.slots - 1)))
        for address, piece in replay(outcome.trial.view, outcome.trial.survey.crcs, within(ranges, *run)):
            placer.write_at(address, piece)
