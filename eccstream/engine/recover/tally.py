"""The sum of the results of many stripes."""

from __future__ import annotations

from dataclasses import replace

from eccstream.engine.recover.result import StripeResult
from eccstream.engine.reports import Report
from eccstream.storage.ranges import Range, coarsen, merge, total

_MOST_RANGES = 10_000
"""In a report, so that its size does not grow with the file."""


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
        self.latest: StripeResult | None = None
        """The last stripe that had to be recovered, so that a repair need not recover it again."""

    def add_damage(self, ranges: list[Range], size: int) -> None:
        """Offsets in the stream, and how many bytes of them are damaged."""
        if ranges:
            self.damaged = coarsen(merge([*self.damaged, *ranges]), _MOST_RANGES)
        self.damaged_bytes += size

    def add(self, result: StripeResult) -> None:
        stripe, damaged = result.stripe, result.in_stream(result.damaged)
        self.add_damage(damaged, total(damaged))
        self.parity_bytes += result.spoiled_bytes(stripe.layout.parity_start)
        self.used = max(self.used, result.used)
        self.stored_moved |= result.stored_moved
        self.data_moved |= result.data_moved
        self.related |= result.related
        if not result.proved:
            self.unproved.append((stripe.offset, stripe.end))
            self.lost += result.in_stream(result.lost)
        elif not result.intact:
            self.latest = result
            if damaged:
                self.data_stripes.add(stripe.index)
            if result.stored_damaged:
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
