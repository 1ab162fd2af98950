"""Decoding one lane with a given choice of erasures. erasures.py makes the choices."""

from __future__ import annotations

from collections.abc import Callable, Iterable

import numpy as np

from eccstream.codec.protocol import Codec, Shards
from eccstream.engine.recover.margin import Margin, Rows
from eccstream.engine.recover.states import GONE, GOOD, States
from eccstream.engine.stripe.cells import Mask, Numbers

SAMPLE = 48
"""Columns on which a choice is tried first: enough to tell a right one from luck, and cheap beside a lane."""


def rows_of(mask: Mask) -> Rows:
    return tuple(np.flatnonzero(mask).tolist())


class LaneDecoder:
    """Corrects `shards` in place. Each attempt works on the columns that have failed so far."""

    def __init__(self, codec: Codec, shards: Shards, states: States, margin: Margin, trusting: bool) -> None:
        self._codec, self._margin = codec, margin
        self._fill = getattr(codec, "fill", None) if trusting else None
        self._tried: set[Rows] = set()
        self._before: Shards | None = None
        self.shards, self.states = shards, states
        self.gone, self.suspects = rows_of(states == GONE), rows_of(states != GOOD)
        self.failed: Numbers = np.arange(shards.shape[1])

    @property
    def mostly_failed(self) -> bool:
        return len(self.failed) > int(self.shards.shape[1]) // 2

    def before(self) -> Shards:
        """The shards as they were at the first call, against which corrections are counted."""
        if self._before is None:
            self._before = self.shards.copy()
        return self._before

    def with_gone(self, rows: Iterable[int]) -> Rows:
        return tuple(sorted({*rows, *self.gone}))

    def can_try(self, erased: Rows) -> bool:
        return len(erased) <= self._codec.n - self._codec.k and erased not in self._tried

    def sample(self, erased: Rows) -> tuple[Mask, Shards]:
        """Decode a copy of a few failed columns: which fail again, and what changed."""
        sample = self.shards.take(self.failed[:: max(len(self.failed) // SAMPLE, 1)][:SAMPLE], axis=1)
        decoded = sample.copy()
        return self._codec.decode(decoded, erased).failed, sample ^ decoded

    def attempt(self, erased: Rows, sample_first: bool) -> None:
        if not (len(self.failed) and self.can_try(erased)):
            return
        self._tried.add(erased)
        if sample_first and self.sample(erased)[0].all():
            return
        if self._fill and erased == self.suspects:
            self._fill_suspects(self._fill)
            return
        # With no more suspects than the margin has seen, there is nothing to count and no need of a copy.
        before = self.before() if len(self.suspects) > self._margin.used else self._before
        if len(self.failed) == self.shards.shape[1]:
            decoded, failed = self.shards, self._codec.decode(self.shards, erased).failed
        else:
            before = self.shards.take(self.failed, axis=1)
            decoded = before.copy()
            failed = self._codec.decode(decoded, erased).failed
            self.shards[:, self.failed] = decoded
        if before is not None and not failed.all():
            self._margin.note(before ^ decoded, erased, self.gone)
        self.failed = self.failed[failed]

    def _fill_suspects(self, fill: Callable[[Shards, Rows], None]) -> None:
        """No other shard changes, so only these are copied to count the corrections."""
        rows = list(self.suspects)
        before = self.shards[rows] if len(rows) > self._margin.used else None
        fill(self.shards, self.suspects)
        if before is not None:
            gone = tuple(map(rows.index, self.gone))
            self._margin.note(before ^ self.shards[rows], tuple(range(len(rows))), gone)
        self.failed = self.failed[:0]

    def attempt_each(self, erasures: Mask) -> None:
        """Decode column by column, each with erasures of its own. Gives up if the first few all fail."""
        failed: list[int] = []
        for count, column in enumerate(self.failed.tolist()):
            if len(failed) == count == SAMPLE:
                return
            word = self.shards[:, column : column + 1].copy()
            erased = self.with_gone(rows_of(erasures[:, column]))
            if len(erased) > self._codec.n - self._codec.k or self._codec.decode(word, erased).failed[0]:
                failed.append(column)
            else:
                self.shards[:, column : column + 1] = word
                self._margin.used = max(self._margin.used, len(erased))
        self.failed = np.array(failed, np.int64)
