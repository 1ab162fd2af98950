"""Decoding a lane: neighbouring columns, in all of which each shard is in the same state.

An erasure costs half of what an error does, but only if the shard is really wrong. So the question
is always which shards to erase, and the answers are tried from the surest to the boldest.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator

import numpy as np

from eccstream.codec.protocol import Codec, Shards, burst_of
from eccstream.engine.states import BAD, GONE, RUN, WIPED, Mask, Numbers, States, nonzero_bytes

Rows = tuple[int, ...]
_SAMPLE = 48


def _rows(mask: Mask) -> Rows:
    return tuple(np.flatnonzero(mask).tolist())


def _union(a: Iterable[int], b: Iterable[int]) -> Rows:
    return tuple(sorted({*a, *b}))


class LaneDecoder:
    """Decodes the lanes of one window from left to right, carrying on what it learns."""

    def __init__(self, codec: Codec, used: int, hasty: bool) -> None:
        """If `hasty`, see Manner.HASTY."""
        self._codec = codec
        self._fill = getattr(codec, "fill", None) if hasty else None
        self._checks = codec.n - codec.k
        self._learned: Rows = ()
        self._despairing = False
        """The last lane was mostly lost: try a sample before spending time on a whole lane."""
        self.used = used
        """The most parity symbols that any column has needed."""

    def decode(self, lane: Shards, states: States, rival: Shards | None) -> int:
        """Mend the lane in place, and return how many columns failed. `rival` is another reading of it."""
        self._lane, self._states = lane, states
        self._gone, suspects = _rows(states == GONE), _rows(states > 0)
        self._pending: Numbers = np.arange(lane.shape[1])
        if len(self._gone) > self._checks:
            return len(self._pending)
        self._tried: set[Rows] = set()
        self._before = lane.copy() if len(suspects) > self.used else None
        if self._attempt(suspects):
            return 0
        self._before = lane.copy() if self._before is None else self._before
        for erased in self._guesses(self._before, rival):
            if self._attempt(erased):
                break
        self._despairing = len(self._pending) > lane.shape[1] // 2
        return len(self._pending)

    def _guesses(self, before: Shards, rival: Shards | None) -> Iterator[Rows]:
        hinted = [_rows(self._states >= least) for least in (GONE, WIPED, RUN, BAD)]
        best, *others = self._ranked([*hinted, _union(self._learned, self._gone)])
        yield best
        yield from self._learning(before)
        if rival is not None:
            self._erase_disputes(before != rival)
        if len(self._pending) > self._lane.shape[1] // 2:
            blank = (before == 0).sum(axis=1) > 0.8 * before.shape[1]
            yield from self._convincing([_union(_rows(blank & (self._states > 0)), self._gone)])
            if not self._despairing:
                yield from self._convincing(self._bursts())
            yield from self._learning(before)
        yield from others

    def _attempt(self, erased: Rows) -> bool:
        """Decode the columns that are still wrong. True if none is left."""
        pending = self._pending
        if len(pending) and len(erased) <= self._checks and erased not in self._tried:
            self._tried.add(erased)
            if self._despairing and self._trial(erased)[0].all():
                return False
            if self._fill and erased == _rows(self._states > 0):
                self._fill(self._lane, erased)
                before, mended, failed = self._before, self._lane, np.zeros(len(pending), bool)
            elif len(pending) == self._lane.shape[1]:
                mended, failed = self._lane, self._codec.decode(self._lane, erased).failed
                before = self._before
            else:
                before = self._lane.take(pending, axis=1)
                mended = before.copy()
                failed = self._codec.decode(mended, erased).failed
                self._lane[:, pending] = mended
            if before is not None and not failed.all():
                self._note_use(before ^ mended, erased)
            self._pending = pending[failed]
        return not len(self._pending)

    def _errors(self, difference: Shards, erased: Rows) -> Numbers:
        """For each column, the errors outside the erased shards; in its worst bit plane for a binary code."""
        width = difference.shape[1]
        if erased:
            difference = np.delete(difference, erased, axis=0)
        places = nonzero_bytes(difference)
        columns = places % width
        if self._codec.symbol_bits == 8:
            return np.bincount(columns, minlength=width)
        flips, planes = np.nonzero(np.unpackbits(difference.reshape(-1)[places][:, None], axis=1))
        counts = np.bincount(columns[flips] * 8 + planes, minlength=8 * width)
        return np.asarray(counts.reshape(width, 8).max(axis=1))

    def _note_use(self, difference: Shards, erased: Rows) -> None:
        price = 2 * self._checks // max(self._codec.d - 1, 1)  # Of an error: 2 for Reed-Solomon, m for BCH.
        use = len(erased) + price * self._errors(difference, erased)
        if use.max() > self.used and erased != self._gone:  # The erasures may have been more than needed.
            use = np.minimum(use, len(self._gone) + price * self._errors(difference, self._gone))
        self.used = max(self.used, min(int(use.max()), self._checks))

    def _trial(self, erased: Rows) -> tuple[Mask, Shards]:
        """Decode a copy of a few failed columns: which fail again, and what changed."""
        sample = self._lane.take(self._pending[:: max(len(self._pending) // _SAMPLE, 1)][:_SAMPLE], axis=1)
        mended = sample.copy()
        return self._codec.decode(mended, erased).failed, sample ^ mended

    def _ranked(self, guesses: list[Rows]) -> list[Rows]:
        """Cheapest first. A wrong guess fails, or decodes to a wrong word that takes nearly all parity."""

        def cost(erased: Rows) -> float:
            failed, difference = self._trial(erased)
            spent = len(erased) + 2 * self._errors(difference, erased)
            return float(np.where(failed, self._checks + 2, spent).mean())

        distinct = [erased for erased in dict.fromkeys(guesses) if len(erased) <= self._checks]
        return sorted(distinct, key=cost) if len(distinct) > 1 else distinct

    def _learn(self, difference: Shards) -> Rows:
        """The shards that were wrong in many of these mended columns will be wrong in their neighbours."""
        often = np.count_nonzero(difference, axis=1) >= max(difference.shape[1] / 4, 3)
        self._learned = _rows(often)
        return _union(self._learned, self._gone)

    def _learning(self, before: Shards) -> Iterator[Rows]:
        """Learn from the mended columns nearest to a failed one, for as long as that helps."""
        for _ in range(4):
            left = len(self._pending)
            mended = np.setdiff1d(np.arange(before.shape[1]), self._pending, assume_unique=True)
            if len(mended) < 3:
                return
            middle = int(mended.searchsorted(self._pending[left // 2]))
            near = mended[max(middle - _SAMPLE, 0) : middle + _SAMPLE]
            yield self._learn(before.take(near, axis=1) ^ self._lane.take(near, axis=1))
            if len(self._pending) == left:
                return

    def _bursts(self) -> Iterator[Rows]:
        """Every place for the longest burst that leaves one check to tell a right guess from a wrong one."""
        doubted = _rows((self._states > 0) & (self._states < GONE))
        length = burst_of(self._codec) - len(self._gone) - (1 if self._codec.symbol_bits == 8 else 2)
        step = 1 + len(doubted) * self._codec.n // (1 << 19)  # A try costs more in a longer code.
        if step <= length < len(doubted):
            starts = range(0, len(doubted) - length, step)
            for start in (*starts, len(doubted) - length):
                yield _union(doubted[start : start + length], self._gone)

    def _convincing(self, guesses: Iterable[Rows]) -> Iterator[Rows]:
        """The guess that mends the most of a sample, if that is beyond chance; first cut to what it needs."""
        best: tuple[Rows, Shards] | None = None
        most = min(4, len(self._pending) // 2)
        for erased in guesses:
            if len(erased) <= self._checks and erased not in self._tried:
                failed, difference = self._trial(erased)
                if np.count_nonzero(~failed) > most:
                    best, most = (erased, difference[:, ~failed]), int(np.count_nonzero(~failed))
                if not failed.any():
                    break
        if best:
            yield self._learn(best[1])
            if len(self._pending) > self._lane.shape[1] // 2:
                yield best[0]

    def _erase_disputes(self, disputed: Mask) -> None:
        """Where two copies differ, one is wrong: erase those bytes, column by column."""
        failed: list[int] = []
        for count, column in enumerate(self._pending.tolist()):
            if len(failed) == count == _SAMPLE:
                return
            word = self._lane[:, column : column + 1].copy()
            erased = _union(_rows(disputed[:, column]), self._gone)
            if len(erased) > self._checks or self._codec.decode(word, erased).failed[0]:
                failed.append(column)
            else:
                self._lane[:, column : column + 1] = word
                self.used = max(self.used, len(erased))
        self._pending = np.array(failed, np.int64)
