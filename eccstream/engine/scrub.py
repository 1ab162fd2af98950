"""One pass over all the stripes of a file or a container, and the tally of what it finds."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

from blake3 import blake3

from eccstream.engine import names
from eccstream.engine.examine import examine, unguarded
from eccstream.engine.holders import Holders
from eccstream.engine.outcome import Effort, Outcome
from eccstream.engine.reports import Report, Status
from eccstream.engine.session import Session
from eccstream.engine.survey import replay
from eccstream.engine.tally import Tally
from eccstream.engine.work import Work
from eccstream.errors import FormatError
from eccstream.format.header import Stripe
from eccstream.format.layout import CELL
from eccstream.storage.ranges import Range, chunks, merge
from eccstream.text import printable, size_text


class Scrub:
    """Iterate over it once, then ask it."""

    def __init__(self, session: Session, work: Work, effort: Effort, known: Outcome | None = None) -> None:
        """`known` is the outcome of one stripe from an earlier pass."""
        self.session, self._work, self._effort, self._known = session, work, effort, known
        self.tally = Tally()
        self._first = session.catalog.first
        self._sidecar = session.form == "sidecar"
        self.size = self._first.subject.size if self._sidecar else None
        self.stored_size: int | None = None
        """What it should be. Like `size`, None unless the last stripe has been found."""
        self.headerless = False
        """Whether a whole stripe of the stored file is lost."""
        self._chain: blake3 | None = blake3()
        self._doubts: list[Range] = []
        """Data without a header. It is in the chain, and the next chained digest will judge it."""
        self._reached = self._wasted = 0
        self._other: int | None = None

    def __iter__(self) -> Iterator[Outcome]:
        holders, work, source = self.session.holders(), self._work, self.session.catalog.source
        work.total = self.size if self._sidecar else None if source.streaming else source.size()
        for stripe in holders.stripes():
            yield from self._bridge(stripe.offset, holders)
            goal = stripe.end if self._sidecar else stripe.stored_end
            work.stage(goal if work.total is None else min(goal, work.total), stripe.layout.cells * CELL)
            located = holders.stored.locate(stripe)
            outcome = self._examine(stripe, holders)
            self.tally.add(outcome)
            self._reached = stripe.end
            if stripe.last:
                self.size, self.stored_size = stripe.end, stripe.stored_end
            yield outcome
            if self._is_futile(outcome, holders):
                break
            if stripe.last and located and not self._sidecar:
                self._finish_container(located.end)
            elif located and not self._sidecar:
                kept = 0 if outcome.damaged else stripe.layout.length
                self.session.catalog.release(stripe, stripe.start + located.shift + kept - CELL)
        if self._sidecar:
            yield from self._bridge(self._first.subject.size, holders)
            self._judge(self._first.subject.digest)
            if self._chain is None and not self.tally.unproved:
                self.tally.add_lost((0, self._reached))
        work.finish(source.size() if work.total is None else work.total)

    def _examine(self, stripe: Stripe, holders: Holders) -> Outcome:
        chain = None if self._doubts else self._chain
        known = self._known if self._known and self._known.stripe == stripe else None
        outcome = known or examine(stripe, holders, chain, self._work, self._effort)
        if not outcome.proved:
            self._break_chain()
        elif chain:
            self._chain = outcome.trial.hasher
        elif self._chain:
            self._extend_chain(outcome)
            self._judge(stripe.chain)
        return outcome

    def _extend_chain(self, outcome: Outcome) -> None:
        trial = outcome.trial
        for _, piece in replay(trial.view, trial.survey.crcs, [(0, trial.view.layout.length)]):
            if self._chain:
                self._chain.update(piece)

    def _judge(self, digest: bytes) -> None:
        if self._chain and self._chain.digest() == digest:
            self._doubts = []
        else:
            self._break_chain()

    def _break_chain(self) -> None:
        for doubt in merge(self._doubts):
            self.tally.add_lost(doubt)
        self._chain, self._doubts = None, []

    def _bridge(self, end: int, holders: Holders) -> Iterator[Outcome]:
        """Cross the stream up to `end`, of which no header is left. Beside a sidecar it may be intact."""
        start, self._reached = self._reached, end
        if start >= end:
            return
        self.headerless = True
        self._doubts.append((start, end))
        present = min(end, holders.plain.source.size() - holders.plain.shift) if holders.plain else start
        for low, high in chunks([(start, present)], 1 << 30):
            outcome = unguarded(self._first, low, high, holders, self._work)
            self._extend_chain(outcome)
            self.tally.data_moved |= outcome.data_moved
            if outcome.trial.survey.gaps:
                self._break_chain()
            yield outcome
        if present < end or self._chain is None:
            self._break_chain()

    def _finish_container(self, end: int) -> None:
        """Junk around a container is dropped, but another container is somebody's data."""
        self._other = self.session.catalog.other_container(end)
        if self._other is not None and self._effort != Effort.SALVAGE:
            raise FormatError(
                f"{printable(self.session.name)}: there is a second container at byte {self._other}; "
                "cut the two apart first"
            )

    def _is_futile(self, outcome: Outcome, holders: Holders) -> bool:
        """Whether far more has been claimed, and not found, than the files could ever have held."""
        layout = outcome.stripe.layout
        self._wasted += 0 if outcome.proved or outcome.stripe.last else layout.code.n * layout.shard
        needed = (self._wasted - (128 << 20)) // 256
        return (
            needed > 0 and sum(one.source.extent(needed) for one in (*holders.own, *holders.copies)) < needed
        )

    @property
    def proved(self) -> bool:
        complete = self.size == self._reached and self._other is None
        return complete and self._chain is not None and not self.tally.unproved

    @property
    def data_resized(self) -> bool:
        data = self.session.data
        return self._sidecar and (data is None or data.size() != self.size)

    @property
    def stored_resized(self) -> bool:
        return self.headerless or self.session.catalog.source.size() != self.stored_size

    @property
    def data_intact(self) -> bool:
        return self.proved and not (self.tally.damaged or self.tally.data_moved or self.data_resized)

    @property
    def intact(self) -> bool:
        return self.data_intact and not (self.tally.stored_stripes or self.stored_resized)

    def refuse_stranger(self) -> None:
        """A file of another name that has nothing in common with the original is not a damaged original."""
        data, related = self.session.data, self.tally.related or (self.proved and self.headerless)
        if not data or related or (self._effort == Effort.SALVAGE and not self.proved):
            return
        if names.name_hash(data) != self._first.subject.name_hash:
            raise FormatError(
                f"{printable(self.session.catalog.source.name)}: is the sidecar of another file, unless "
                f"{printable(data.name)} has been renamed and then damaged past recognition"
            )

    def _notices(self) -> Iterator[str]:
        data, stored = self.session.data, self.session.catalog.source
        if self._sidecar and data is None:
            yield "the file is missing"
        if self.size is None:
            yield f"the container is cut short: all from byte {self._reached:,} of its content on is missing"
        for what, source, size in (("file", data, self.size), (self.session.form, stored, self.stored_size)):
            if source and size is not None and (extra := source.size() - size):
                how = "longer" if extra > 0 else "shorter"
                yield f"the {what} is {size_text(abs(extra))} {how} than it was"
        if self._other is not None:
            yield f"a second container, at byte {self._other}, has been left out"
        if self.headerless:
            yield f"whole stripes of the {self.session.form} are lost"

    def report(self, status: Status, finished: bool = True) -> Report:
        """Without `finished`, the pass has been broken off, and what follows is not known."""
        session = self.session
        report = Report(
            session.name, status, session.form, codec=self._first.layout.code.spec, size=self.size
        )
        return replace(
            self.tally.into(report),
            sidecar=session.catalog.source.name if self._sidecar else None,
            stored_size=self.stored_size,
            digest=self._chain.hexdigest() if self._chain and self.proved else None,
            parity_symbols=self._first.layout.code.checks,
            notices=tuple(self._notices()) if finished else (),
        )
