"""Sending a stream through channels, in pieces of any size, with the same result.

The order is fixed, as it would be on a disk: first the stream is cut and shifted; then what is left
takes its errors; and last come the erasures, so that a lost sector reads as nothing but zeros.
"""

from __future__ import annotations

from collections import Counter, deque
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import TypeVar

import numpy as np

from eccstream.errors import UsageError
from eccstream.lab.chance import Bytes, Dice, Hits
from eccstream.lab.channels import (
    BinarySymmetric,
    Burst,
    Channel,
    Deletion,
    Erasure,
    Insertion,
    LostSectors,
    Noise,
    QarySymmetric,
    Run,
    Truncation,
    resolve,
)
from eccstream.storage.ranges import Range, outside
from eccstream.text import counted

STEP = 1 << 20
MOST_LISTED = 1000
"""Ranges that a tally lists; the rest are only counted."""

_ORDER = (Truncation, Deletion, Insertion, BinarySymmetric, QarySymmetric, Burst, Erasure, LostSectors)
_Kind = TypeVar("_Kind")


@dataclass
class Tally:
    """What one channel has done so far."""

    kind: str
    count: int = 0
    bytes: int = 0
    ranges: list[Range] = field(default_factory=list)

    def note(self, start: int, end: int) -> None:
        if start < end:
            self.count += 1
            self.bytes += end - start
            if len(self.ranges) < MOST_LISTED:
                self.ranges.append((start, end))


class Scatter:
    """Carries out one of the channels that have a rate."""

    def __init__(self, channel: Noise, dice: Dice, tally: Tally, erased: list[Range] | None = None) -> None:
        self._tally = tally
        self._channel = channel
        self._hits = Hits(channel.rate, dice)
        self._values = dice.fork("values")
        self._erased = erased

    def strike(self, data: Bytes, offset: int = 0) -> None:
        """Damage the next piece of the stream in place."""
        bitwise = isinstance(self._channel, BinarySymmetric)
        last = -1
        for hits in self._hits.advance(8 * len(data) if bitwise else len(data)):
            places = hits >> 3 if bitwise else hits
            self._tally.count += len(hits)
            self._tally.bytes += int(np.count_nonzero(np.diff(places, prepend=last)))
            last = int(places[-1])
            if bitwise:
                np.bitwise_xor.at(data, places, np.uint8(1) << (hits & 7).astype(np.uint8))
            elif isinstance(self._channel, QarySymmetric):
                data[places] ^= self._values.nonzero_bytes(len(places))
            else:
                data[places] = 0
                if self._erased is not None:
                    self._erased += [(at, at + 1) for at in (places + offset).tolist()]


class _Overwrite:
    """Fills sorted ranges with garbage or, given no dice, with zeros."""

    def __init__(
        self, ranges: Iterable[Range], tally: Tally, garbage: Dice | None, erased: list[Range] | None
    ) -> None:
        self._ranges = iter(ranges)
        self._next = next(self._ranges, None)
        self._tally, self._garbage, self._erased = tally, garbage, erased

    def strike(self, data: Bytes, offset: int) -> None:
        while self._next and self._next[0] < offset + len(data):
            start, end = self._next
            part = data[max(start - offset, 0) : end - offset]
            if self._garbage:
                garbage = self._garbage.bytes(len(part))
                part[:] = np.where(garbage == part, ~garbage, garbage)
            else:
                part[:] = 0
            if end > offset + len(data):
                return
            self._tally.note(start, end)
            if self._erased is not None:
                self._erased.append((start, end))
            self._next = next(self._ranges, None)


def _place(runs: Sequence[Run], size: int, original: int, dice: Dice) -> list[Range]:
    """The range that each run takes up among `size` bytes. No two overlap; an insertion takes up none."""
    widths = [0 if isinstance(run, Insertion) else resolve(run.length, original) for run in runs]
    starts = {i: resolve(run.at, original) for i, run in enumerate(runs) if run.at is not None}
    taken: list[Range] = []
    reach = 0
    for i in sorted(starts, key=lambda i: (starts[i], widths[i])):
        what = f"the {runs[i].kind} of {counted(resolve(runs[i].length, original), 'byte')} at {starts[i]:,}"
        if starts[i] < reach:
            raise UsageError(f"{what} overlaps the one before it, which ends at {reach:,}")
        reach = starts[i] + widths[i]
        if reach > size:
            raise UsageError(f"{what} goes past the end, which is at {size:,}")
        taken.append((starts[i], reach))

    gaps = outside(taken, 0, size) or [(0, 0)]
    slack = [end - start for start, end in gaps]
    guests: list[list[int]] = [[] for _ in gaps]
    for i in sorted(set(range(len(runs))) - set(starts), key=lambda i: (-widths[i], i)):
        chances = np.cumsum([max(room - widths[i] + 1, 0) for room in slack])
        if not chances[-1]:
            raise UsageError(
                f"the {runs[i].kind} of {counted(widths[i], 'byte')} does not fit: "
                f"there is room for {max(slack):,}"
            )
        gap = int(np.searchsorted(chances, dice.below(int(chances[-1])), side="right"))
        slack[gap] -= widths[i]
        guests[gap].append(i)
    for (start, _), room, inside in zip(gaps, slack, guests, strict=True):
        for lead, i in sorted((dice.below(room + 1), i) for i in inside):
            starts[i] = start + lead
            start += widths[i]
    return [(starts[i], starts[i] + widths[i]) for i in range(len(runs))]


class Line:
    """One passage of a stream through channels. `size` matters only to those that have no rate.

    Erasures are added to `erased`, if that is given, in the offsets of the damaged stream.
    """

    def __init__(
        self, channels: Iterable[Channel], seed: int, size: int, erased: list[Range] | None = None
    ) -> None:
        self._original, self._erased = size, erased
        self._dice = Dice(seed)
        self._members: list[tuple[Channel, Tally, Dice]] = []
        seen = Counter[str]()
        for channel in sorted(channels, key=lambda one: [isinstance(one, k) for k in _ORDER].index(True)):
            # Dice go by kind, so that adding one kind of damage does not move the others.
            seen[channel.kind] += 1
            self._members.append(
                (channel, Tally(channel.kind), self._dice.fork(channel.kind, seen[channel.kind]))
            )
        self.tallies = [tally for _, tally, _ in self._members]
        self._splices: deque[tuple[int, int, int, Dice]] = deque()  # start, end, bytes to add, their dice
        self._stages: list[Scatter | _Overwrite] = []
        self._plan_strikes(self._plan_splices())
        self._received = self._delivered = 0

    def _all(self, kind: type[_Kind]) -> list[tuple[_Kind, Tally, Dice]]:
        return [(channel, tally, dice) for channel, tally, dice in self._members if isinstance(channel, kind)]

    def _plan_splices(self) -> int:
        """Return the size of the damaged stream."""
        kept = self._original
        for cut, tally, _ in self._all(Truncation):
            length = resolve(cut.length, self._original)
            if length > kept:
                raise UsageError(f"cannot cut {counted(length, 'byte')} off the end: there are {kept:,}")
            tally.note(kept - length, kept)
            kept -= length
        shifts = [*self._all(Deletion), *self._all(Insertion)]
        places = _place([run for run, _, _ in shifts], kept, self._original, self._dice.fork("shifts"))
        splices = [(kept, self._original, 0, self._dice)]
        for (run, tally, dice), (start, end) in zip(shifts, places, strict=True):
            length = resolve(run.length, self._original)
            splices.append((start, end, length - (end - start), dice))
            tally.note(start, start + length)
        self._splices.extend(sorted(splices, key=lambda splice: splice[:2]))
        return self._original + sum(added - (end - start) for start, end, added, _ in splices)

    def _plan_strikes(self, size: int) -> None:
        bursts = [burst for burst, _, _ in self._all(Burst)]
        places = iter(_place(bursts, size, self._original, self._dice.fork("bursts")))
        for channel, tally, dice in self._members:
            if isinstance(channel, Noise):
                self._stages.append(Scatter(channel, dice, tally, self._erased))
            elif isinstance(channel, Burst):
                self._stages.append(_Overwrite([next(places)], tally, dice, self._erased))
            elif isinstance(channel, LostSectors):
                self._stages.append(_Overwrite(_sectors(channel, size, dice), tally, None, self._erased))

    def send(self, data: Bytes) -> Iterator[Bytes]:
        """What becomes of the next piece, which is overwritten. Send an empty stream as one empty piece."""
        for piece in self._splice(data):
            for stage in self._stages:
                stage.strike(piece, self._delivered)
            self._delivered += len(piece)
            yield piece

    def _splice(self, data: Bytes) -> Iterator[Bytes]:
        offset, done = self._received, 0
        self._received += len(data)
        while self._splices and self._splices[0][0] <= self._received:
            start, end, added, dice = self._splices[0]
            yield data[done : max(start - offset, 0)]
            if end > self._received:
                return
            for at in range(0, added, STEP):
                yield dice.bytes(min(STEP, added - at)).copy()
            done = end - offset
            self._splices.popleft()
        yield data[done:]


def _sectors(channel: LostSectors, size: int, dice: Dice) -> Iterator[Range]:
    sectors = -(-size // channel.size)
    count = resolve(channel.count, sectors)
    if count > sectors:
        raise UsageError(
            f"cannot lose {counted(count, 'sector')} of {channel.size:,} bytes: there are {sectors:,}"
        )
    return ((i * channel.size, min((i + 1) * channel.size, size)) for i in dice.sample(count, sectors))
