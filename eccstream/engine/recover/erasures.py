"""Guessing which shards of a lane to erase.

An erasure costs half of what an error does, but only if the shard is really wrong. So the guesses
are tried from the surest to the boldest.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator

import numpy as np

from eccstream.codec.protocol import Codec, Shards, burst_of
from eccstream.engine.recover.lane_decoder import SAMPLE, LaneDecoder, rows_of
from eccstream.engine.recover.margin import Rows, errors_outside
from eccstream.engine.recover.states import BAD, GONE, GOOD, RUN, WIPED

_LEARNING_ROUNDS = 4
"""A lane that holds several bursts needs a round for each. This bounds the time spent on a lost one."""
_BLANK = 0.8
"""A shard with this share of zeros in a lane has been wiped, even if noise has fallen on it since."""
_BURST_WORK = 1 << 19
"""Places for a burst, times the length of the code: a try costs more in a longer one."""
_BEYOND_CHANCE = 4
"""A guess must decode more columns of a sample than this."""


class ErasureGuesser:
    """Goes through the lanes of one window from left to right, carrying on what it learns."""

    def __init__(self, codec: Codec) -> None:
        self._codec, self._checks = codec, codec.n - codec.k
        self._learned: Rows = ()
        self._last_lane_lost = False
        """Its neighbour will most likely be lost too, and gets only cheap tries."""

    def decode(self, lane: LaneDecoder, rival: Shards | None) -> None:
        """Correct as many columns as can be. `rival` is another reading of the lane."""
        if len(lane.gone) > self._checks:
            return
        lane.attempt(lane.suspects, sample_first=self._last_lane_lost)
        if not len(lane.failed):
            return
        for erased in self._guesses(lane, lane.before(), rival):
            lane.attempt(erased, sample_first=self._last_lane_lost)
            if not len(lane.failed):
                break
        self._last_lane_lost = lane.mostly_failed

    def _guesses(self, lane: LaneDecoder, before: Shards, rival: Shards | None) -> Iterator[Rows]:
        hinted = [rows_of(lane.states >= least) for least in (GONE, WIPED, RUN, BAD)]
        best, *others = self._ranked(lane, [*hinted, lane.with_gone(self._learned)])
        yield best
        yield from self._like_the_neighbours(lane)
        if rival is not None:  # Where two copies differ, one is wrong.
            lane.attempt_each(before != rival)
        if lane.mostly_failed:
            blank = (before == 0).sum(axis=1) > _BLANK * before.shape[1]
            yield from self._convincing(lane, [lane.with_gone(rows_of(blank & (lane.states != GOOD)))])
            if not self._last_lane_lost:
                yield from self._convincing(lane, self._bursts(lane))
            yield from self._like_the_neighbours(lane)
        yield from others

    def _ranked(self, lane: LaneDecoder, guesses: list[Rows]) -> list[Rows]:
        """Cheapest first. A wrong guess fails, or decodes to a wrong word that takes nearly all parity."""

        def cost(erased: Rows) -> float:
            failed, difference = lane.sample(erased)
            spent = len(erased) + 2 * errors_outside(self._codec, difference, erased)
            return float(np.where(failed, self._checks + 2, spent).mean())

        distinct = [erased for erased in dict.fromkeys(guesses) if len(erased) <= self._checks]
        return sorted(distinct, key=cost) if len(distinct) > 1 else distinct

    def _learn(self, lane: LaneDecoder, difference: Shards) -> Rows:
        """The shards that were wrong in many of these decoded columns will be wrong in their neighbours."""
        often = np.count_nonzero(difference, axis=1) >= max(difference.shape[1] / 4, 3)
        self._learned = rows_of(often)
        return lane.with_gone(self._learned)

    def _like_the_neighbours(self, lane: LaneDecoder) -> Iterator[Rows]:
        """Learn from the decoded columns nearest to a failed one, for as long as that helps."""
        for _ in range(_LEARNING_ROUNDS):
            left = len(lane.failed)
            decoded = np.setdiff1d(np.arange(lane.shards.shape[1]), lane.failed, assume_unique=True)
            if len(decoded) < 3 or not left:
                return
            middle = int(decoded.searchsorted(lane.failed[left // 2]))
            near = decoded[max(middle - SAMPLE, 0) : middle + SAMPLE]
            yield self._learn(lane, lane.before().take(near, axis=1) ^ lane.shards.take(near, axis=1))
            if len(lane.failed) == left:
                return

    def _bursts(self, lane: LaneDecoder) -> Iterator[Rows]:
        """Every place for the longest burst that leaves one check to tell a right guess from a wrong one."""
        doubted = rows_of((lane.states != GOOD) & (lane.states != GONE))
        length = burst_of(self._codec) - len(lane.gone) - (1 if self._codec.symbol_bits == 8 else 2)
        step = 1 + len(doubted) * self._codec.n // _BURST_WORK
        if step <= length < len(doubted):
            starts = range(0, len(doubted) - length, step)
            for start in (*starts, len(doubted) - length):
                yield lane.with_gone(doubted[start : start + length])

    def _convincing(self, lane: LaneDecoder, guesses: Iterable[Rows]) -> Iterator[Rows]:
        """The guess that decodes the most of a sample, if beyond chance; first cut to what it needs."""
        best: tuple[Rows, Shards] | None = None
        most = min(_BEYOND_CHANCE, len(lane.failed) // 2)
        for erased in filter(lane.can_try, guesses):
            failed, difference = lane.sample(erased)
            if np.count_nonzero(~failed) > most:
                best, most = (erased, difference[:, ~failed]), int(np.count_nonzero(~failed))
            if not failed.any():
                break
        if best:
            yield self._learn(lane, best[1])
            if lane.mostly_failed:
                yield best[0]
