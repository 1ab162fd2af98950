"""One walk over all the stripes of a file or a container, in order."""

from __future__ import annotations

from collections.abc import Iterator

from eccstream.engine.file.chain import Chain
from eccstream.engine.file.opening import Protected
from eccstream.engine.locate.inputs import InputFiles
from eccstream.engine.recover.check import check_and_recover, read_without_parity
from eccstream.engine.recover.result import Goal, StripeResult
from eccstream.engine.recover.tally import Tally
from eccstream.engine.work import Work
from eccstream.errors import FormatError
from eccstream.format.header import Stripe
from eccstream.format.layout import CELL
from eccstream.storage.ranges import chunks
from eccstream.text import printable

_HEADERLESS_STEP = 1 << 30
"""Data without a header is read in pieces of a usual stripe, to bound their checksum tables."""
_FREE_WORK, _MOST_EXPANSION = 128 << 20, 256
"""The format lets a stripe's shards be 256 times its data. Beyond that, and this much more, headers lie."""


class Walk:
    """Iterate over it once, then ask it."""

    def __init__(
        self, protected: Protected, work: Work, goal: Goal, known: StripeResult | None = None
    ) -> None:
        """`known` is the result of one stripe from an earlier pass."""
        self.protected, self._work, self.goal, self._known = protected, work, goal, known
        self.tally = Tally()
        self._first = protected.catalog.first
        self._sidecar = protected.form == "sidecar"
        self.size = self._first.subject.size if self._sidecar else None
        self.stored_size: int | None = None
        """What it should be. Like `size`, None unless the last stripe has been found."""
        self.headerless = False
        """Whether a whole stripe of the stored file is lost."""
        self.chain = Chain()
        self.reached = 0
        """How far into the stream the walk has come."""
        self.other_container: int | None = None
        """The offset of a second one in the same file."""
        self._wasted = 0

    def __iter__(self) -> Iterator[StripeResult]:
        inputs, work, source = self.protected.inputs(), self._work, self.protected.catalog.source
        work.total = self.size if self._sidecar else None if source.streaming else source.size()
        for stripe in inputs.stripes():
            yield from self._bridge(stripe.offset, inputs)
            goal = stripe.end if self._sidecar else stripe.stored_end
            work.stage(goal if work.total is None else min(goal, work.total), stripe.layout.cells * CELL)
            located = inputs.stored.locate(stripe)
            result = self._recover(stripe, inputs)
            self.tally.add(result)
            self.reached = stripe.end
            if stripe.last:
                self.size, self.stored_size = stripe.end, stripe.stored_end
            yield result
            if self._is_futile(result, inputs):
                break
            if stripe.last and located and not self._sidecar:
                self._finish_container(located.end)
            elif located and not self._sidecar:
                kept = 0 if result.damaged else stripe.layout.length
                self.protected.catalog.release(stripe, stripe.start + located.shift + kept - CELL)
        if self._sidecar:
            yield from self._bridge(self._first.subject.size, inputs)
            self.chain.compare(self._first.subject.digest)
            self._count_lost()
            if not (self.chain.whole or self.tally.unproved):
                self.tally.add_lost((0, self.reached))
        work.finish(source.size() if work.total is None else work.total)

    def _recover(self, stripe: Stripe, inputs: InputFiles) -> StripeResult:
        known = self._known if self._known and self._known.stripe == stripe else None
        result = known or check_and_recover(stripe, inputs, self.chain.proved_so_far, self._work, self.goal)
        self.chain.add(result)
        self._count_lost()
        return result

    def _count_lost(self) -> None:
        while self.chain.lost:
            self.tally.add_lost(self.chain.lost.pop(0))

    def _bridge(self, end: int, inputs: InputFiles) -> Iterator[StripeResult]:
        """Cross the stream up to `end`, of which no header is left. Beside a sidecar it may be intact."""
        start, self.reached = self.reached, end
        if start >= end:
            return
        self.headerless = True
        self.chain.expect_headerless(start, end)
        present = min(end, inputs.data.source.size() - inputs.data.shift) if inputs.data else start
        for low, high in chunks([(start, present)], _HEADERLESS_STEP):
            result = read_without_parity(self._first, low, high, inputs, self._work)
            self.chain.hash(result.reading)
            self.tally.data_moved |= result.data_moved
            if result.reading.scan.gaps:
                self.chain.cut()
                self._count_lost()
            yield result
        if present < end or not self.chain.whole:
            self.chain.cut()
            self._count_lost()

    def _finish_container(self, end: int) -> None:
        """Junk around a container is dropped, but another container is somebody's data."""
        self.other_container = self.protected.catalog.other_container(end)
        if self.other_container is not None and self.goal != Goal.SALVAGE:
            raise FormatError(
                f"{printable(self.protected.name)}: there is a second container at byte "
                f"{self.other_container}; cut the two apart first"
            )

    def _is_futile(self, result: StripeResult, inputs: InputFiles) -> bool:
        """Whether far more has been claimed, and not found, than the files could ever have held."""
        layout = result.stripe.layout
        self._wasted += 0 if result.proved or result.stripe.last else layout.code.n * layout.shard
        needed = (self._wasted - _FREE_WORK) // _MOST_EXPANSION
        return needed > 0 and not inputs.hold(needed)

    @property
    def proved(self) -> bool:
        complete = self.size == self.reached and self.other_container is None
        return complete and self.chain.whole and not self.tally.unproved

    @property
    def data_resized(self) -> bool:
        data = self.protected.data
        return self._sidecar and (data is None or data.size() != self.size)

    @property
    def stored_resized(self) -> bool:
        return self.headerless or self.protected.catalog.source.size() != self.stored_size

    @property
    def data_intact(self) -> bool:
        return self.proved and not (self.tally.damaged or self.tally.data_moved or self.data_resized)

    @property
    def intact(self) -> bool:
        return self.data_intact and not (self.tally.stored_stripes or self.stored_resized)
