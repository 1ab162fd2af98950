"""Finding slices at any offset by the rolling CRC, in time linear in the bytes searched."""

from __future__ import annotations

import zlib
from collections import Counter, defaultdict
from collections.abc import Iterable, Sequence
from functools import partial

import numpy as np

from eccstream.engine.work import Work
from eccstream.kernel.rolling import ZLIB, Rolling, after_zeros, sieve_of
from eccstream.par2.packets import number
from eccstream.par2.slices import NOWHERE, PIECE, Place, Slices
from eccstream.storage.ranges import Range, chunks, merge, outside
from eccstream.storage.source import Source

_STEP = 1 << 19
_STRETCH = 32 << 20
"""What one thread searches at a time; or eight slices, since starting costs as much as reading one."""
_FEW = 4
"""Of the places in a stretch that have one CRC, and of the slices that have it, only so many are paired."""
_CREDIT = 256 << 20
"""Hits by chance may waste so many bytes of hashing, and then as many as have been searched."""

Stretch = tuple[Source, int, int]


def _first_crc(source: Source, start: int, window: int, buffer: memoryview) -> int:
    crc, end = 0, min(start + window, source.size())
    for low, high in chunks([(start, end)], len(buffer)):
        source.read(low, buffer[: high - low])
        crc = zlib.crc32(buffer[: high - low], crc)
    return after_zeros(crc, start + window - end, ZLIB)


def _hits(stretch: Stretch, window: int, wanted: Iterable[int], work: Work) -> list[tuple[int, int]]:
    """The offsets and CRCs of the windows that start in the stretch. A short slice is followed by zeros."""
    source, start, end = stretch
    values, counts, hits = np.sort(np.fromiter(wanted, np.uint32)), Counter[int](), []
    entering, leaving = (memoryview(bytearray(min(_STEP, source.size()))) for _ in range(2))
    rolling = Rolling(ZLIB, window, sieve_of(values).data, _first_crc(source, start, window, entering))
    for low, high in chunks([(start, end)], _STEP):
        source.read(low, leaving[: high - low])
        source.read(low + window, entering[: high - low])
        offsets, crcs = rolling.advance(entering[: high - low], leaving[: high - low])
        real = values.searchsorted(crcs) < values.searchsorted(crcs, "right")
        for offset, crc in zip(offsets[real].tolist(), crcs[real].tolist(), strict=True):
            counts[crc] += 1
            if counts[crc] <= _FEW:
                hits.append((start + offset, crc))
        if frequent := [crc for crc in set(crcs[real].tolist()) if counts[crc] > _FEW]:
            values = np.setdiff1d(values, np.array(frequent, np.uint32))
            rolling.sieve = sieve_of(values).data
        work.advance(high - low)
    return hits


class Search:
    def __init__(self, slices: Slices, work: Work) -> None:
        self._slices, self._work, self._credit = slices, work, _CREDIT

    def take_blanks(self) -> None:
        """A slice of zeros needs neither a place nor parity."""
        slices = self._slices
        blanks = self._wanted().get(after_zeros(0, slices.size, ZLIB), [])[:1]
        if blanks and slices.size <= 64 * PIECE and slices.matching([(blanks[0], NOWHERE)], self._work)[0]:
            slices.put(blanks[0], NOWHERE)
            slices.share_twins()

    def through(self, sources: Sequence[Source], thorough: bool = True) -> list[Source]:
        """Look for the bad slices in all parts of these sources that are not yet explained.

        Noise leaves a whole file unexplained, while a shift shows within any slice's length. So unless
        `thorough`, a large source is put off if a glimpse of each stretch finds nothing. Returns those.
        """
        slices, stretches, sizes = self._slices, self._stretches(sources), Counter[Source]()
        for source, start, end in stretches:
            sizes[source] += end - start
        put_off = {source for source, size in sizes.items() if size > _STRETCH and not thorough}
        glimpses = [
            (one, start, min(start + slices.size, end)) for one, start, end in stretches if one in put_off
        ]
        put_off -= {slices.places[index].source for index in self._search(glimpses)}
        self._search([stretch for stretch in stretches if stretch[0] not in put_off])
        self._spread()
        return [source for source in sources if source in put_off]

    def _stretches(self, sources: Sequence[Source]) -> list[Stretch]:
        slices, taken = self._slices, defaultdict[Source, list[Range]](list)
        for index, (source, offset) in enumerate(slices.places):
            if slices.good[index] and index not in slices.twins:
                taken[source].append((offset, offset + slices.lengths[index]))
        stretches = []
        for source in sources:
            # A run of zeros matches at more than one shift, so a slice may start inside one that is taken.
            free = outside(merge(taken[source]), 0, source.size())
            starts = merge((max(low - slices.size, 0), high) for low, high in free)
            stretches += [(source, *part) for part in chunks(starts, max(_STRETCH, 8 * slices.size))]
        return stretches

    def _search(self, stretches: list[Stretch]) -> list[int]:
        found = []
        while stretches and (wanted := self._wanted()):
            count = size = 0
            while count < len(stretches) and (count < self._work.threads or size < _STRETCH):
                size, count = size + stretches[count][2] - stretches[count][1], count + 1
            batch, stretches = stretches[:count], stretches[count:]
            offers: list[list[tuple[int, Place]]] = [[] for _ in batch]
            self._work.each(count, partial(self._roll, batch, wanted, offers))
            self._credit += size
            found += self._confirm([offer for some in offers for offer in some])
        return found

    def _wanted(self) -> dict[int, list[int]]:
        """One slice for each different checksum, by CRC. The others follow as its twins."""
        slices, wanted = self._slices, defaultdict(list)
        bad = {(slices.checksum(i), slices.owners[i].exact or i): i for i in reversed(slices.bad())}
        for (checksum, _), index in bad.items():
            if checksum:
                wanted[number(checksum[16:])].append(index)
        return wanted

    def _roll(
        self,
        batch: Sequence[Stretch],
        wanted: dict[int, list[int]],
        offers: list[list[tuple[int, Place]]],
        job: int,
        _: memoryview,
    ) -> None:
        hits = _hits(batch[job], self._slices.size, wanted, self._work)
        offers[job] = [(index, Place(batch[job][0], at)) for at, crc in hits for index in wanted[crc][:_FEW]]

    def _confirm(self, offers: list[tuple[int, Place]]) -> list[int]:
        """In a GiB, a CRC matches by chance one time in four. Two hits at one shift are no chance."""
        slices, tried = self._slices, []
        shifts = [(slices.owners[i], place.source, place.offset - slices.start(i)) for i, place in offers]
        company = Counter(shifts)
        for offer, shift in sorted(zip(offers, shifts, strict=True), key=lambda one: -company[one[1]]):
            if company[shift] > 1 or self._credit > 0:
                tried.append(offer)
                self._credit -= slices.lengths[offer[0]] * (company[shift] == 1)
        found = slices.offer(tried, self._work)
        self._credit += sum(slices.lengths[index] for index in found)
        slices.share_twins()
        return found

    def _spread(self) -> None:
        """Try the neighbours of what has been found. Only this finds a short slice that junk follows."""
        slices = self._slices
        found = [index for index, good in enumerate(slices.good) if good and index not in slices.twins]
        while found:
            found = slices.offer(
                (
                    (
                        index + side,
                        Place(slices.places[index].source, slices.places[index].offset + side * slices.size),
                    )
                    for index in found
                    for side in (1, -1)
                    if index + side in slices.owners[index].slices
                ),
                self._work,
            )
        slices.share_twins()
