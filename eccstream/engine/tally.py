"""The sum of the outcomes of many stripes."""

from __future__ import annotations

from dataclasses import replace

from eccstream.engine.outcome import Outcome
from eccstream.engine.reports import Report
from eccstream.storage.ranges import Range, coarsen, merge, total

_MOST_RANGES = 10_000


class Tally:
    def __init__(self) -> None:
        self.damaged: list[Range] = []
        self.unproved: list[Range] = []
        self.lost: list[Range] = []
        self.damaged_bytes = self.parity_bytes = self.used = 0
        self.data_moved = self.stored_moved = self.related = False
        self.data_stripes: set[int] = set()
        """The proved stripes that are damaged in the protected file."""
        self.stored_stripes: set[int] = set()
        """The proved stripes that are damaged in the sidecar or the container."""
        self.latest: Outcome | None = None
        """The last stripe that needed mending, so that a repair need not mend it again."""

    def count(self, outcome: Outcome, damaged: list[Range]) -> None:
        """Add up the damage: to the parity, and that which is given, by its offsets in the stream."""
        if damaged:
            self.damaged = coarsen(merge([*self.damaged, *damaged]), _MOST_RANGES)
        self.damaged_bytes += total(damaged)
        self.parity_bytes += outcome.spoiled_bytes(outcome.stripe.layout.parity_start)
        self.used = max(self.used, outcome.used)
        self.stored_moved |= outcome.stored_moved

    def add(self, outcome: Outcome) -> None:
        stripe, damaged = outcome.stripe, outcome.in_stream(outcome.damaged)
        self.count(outcome, damaged)
        self.data_moved |= outcome.data_moved
        self.related |= outcome.related
        if not outcome.proved:
            self.unproved.append((stripe.offset, stripe.end))
            self.lost += outcome.in_stream(outcome.lost)
        elif not outcome.intact:
            self.latest = outcome
            if damaged:
                self.data_stripes.add(stripe.index)
            if outcome.stored_damaged:
                self.stored_stripes.add(stripe.index)

    def add_lost(self, lost: Range) -> None:
        self.unproved.append(lost)
        self.lost.append(lost)

    def into(self, report: Report) -> Report:
        return replace(
            report,
            damaged=tuple(self.damaged),
            damaged_bytes=self.damaged_bytes,
            damaged_parity_bytes=self.parity_bytes,
            shifted=self.data_moved or self.stored_moved,
            parity_used=self.used,
            unproved=tuple(merge(self.unproved)),
            lost=tuple(merge(self.lost)),
        )
