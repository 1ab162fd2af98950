"""The slices of a set: where each is to be had, the corrections laid over it, and whether it is proved."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from itertools import islice
from typing import NamedTuple, Protocol

from eccstream.engine.work import Work
from eccstream.kernel.md5 import LANES, Md5Rows, md5
from eccstream.par2.catalog import ENTRY, MOST_SLICES, Catalog, Member
from eccstream.par2.packets import alike
from eccstream.par2.voting import majority
from eccstream.storage.ranges import Range, merge, moved, within
from eccstream.storage.source import Source

PIECE = 1 << 20
_HASHING_MEMORY = 32 << 20
"""For all threads. Slices are hashed side by side, but read in long pieces, for the sake of disks."""
_OVERHANG = 64 << 20
"""A slice may end in zeros that a file has lost. Beyond so many, that is not worth a hash."""


class Place(NamedTuple):
    source: Source
    offset: int


NOWHERE = Place(Source("nowhere"), 0)


class Layer(Protocol):
    def overlay(self, index: int, start: int, out: memoryview) -> None:
        """Correct `out`, which holds slice `index` from `start` on."""


class Slices:
    def __init__(self, catalog: Catalog) -> None:
        self.catalog, self.size = catalog, catalog.slice_size
        self.owners = [member for member in catalog.members for _ in member.slices]
        self.lengths = [min(self.size, one.size - self.start(index)) for index, one in enumerate(self.owners)]
        self.places = [NOWHERE] * len(self.owners)
        self.good = [False] * len(self.owners)
        """By its own MD5. Where a member's checksums are not exact, this is only very likely."""
        self.whole: set[Member] = set()
        """The members without exact checksums that have been proved as a whole."""
        self.gapped: set[int] = set()
        """Good, though some of its place could not be read: the zeros that stood in were right."""
        self.seconds: dict[int, list[Place]] = {}
        """Other damaged copies of a slice, which fill its gaps and vote."""
        self.twins: dict[int, int] = {}
        """A good slice with the same checksum, which is read in its stead."""
        self.layers: list[Layer] = []
        self.corrected: set[int] = set()
        """Only these are read through the layers."""

    def start(self, index: int) -> int:
        """Within its file."""
        return (index - self.owners[index].slices.start) * self.size

    def checksum(self, index: int) -> bytes:
        """The MD5 and then the CRC-32, if the set has them."""
        member = self.owners[index]
        at = (index - member.slices.start) * ENTRY
        return member.checksums[at : at + ENTRY]

    def bad(self, member: Member | None = None) -> list[int]:
        return [
            index for index in (member.slices if member else range(len(self.good))) if not self.good[index]
        ]

    def is_proved(self, member: Member) -> bool:
        return not self.bad(member) and (member.exact or len(member.slices) < 2 or member in self.whole)

    def put(self, index: int, place: Place) -> None:
        """The slice is there, just as it should be."""
        self.places[index], self.good[index] = place, True
        self.seconds.pop(index, None)
        self.twins.pop(index, None)
        self.corrected.discard(index)

    def read(self, index: int, start: int, out: memoryview, place: Place | None = None) -> list[Range]:
        """Fill `out`, with zeros after the slice's end. Returns the gaps beneath the layers.

        Given a `place`, the bytes are simply those that lie there.
        """
        count = max(min(self.lengths[index] - start, len(out)), 0)
        if count < len(out):
            out[count:] = bytes(len(out) - count)
        if not count:
            return []
        out = out[:count]
        if place is None and index in self.twins:
            self.read(self.twins[index], start, out)
            return []
        source, offset = place or self.places[index]
        gaps = source.read(offset + start, out)
        gaps = gaps and moved(gaps, -offset)
        if place is None and index in self.seconds:
            gaps = _blend(self.seconds[index], start, out, gaps)
        if place is None and index in self.corrected:
            for layer in self.layers:
                layer.overlay(index, start, out)
        return gaps

    def parts(self, member: Member, start: int, end: int) -> Iterator[tuple[int, int, slice]]:
        """For each slice in these bytes of a member: its index, where in it they begin, and which."""
        for number in range(start // self.size, -(-end // self.size)):
            low, high = max(number * self.size, start), min((number + 1) * self.size, end)
            yield member.slices[number], low - number * self.size, slice(low - start, high - start)

    def content(
        self, member: Member, start: int, end: int, places: Mapping[int, Place] | None = None
    ) -> Iterator[tuple[int, memoryview]]:
        """Bytes of a member with their offsets, in pieces that last until the next is asked for."""
        buffer = memoryview(bytearray(min(end - start, PIECE)))
        for at in range(start, end, PIECE):
            piece = buffer[: end - at]
            for index, offset, part in self.parts(member, at, at + len(piece)):
                if self.read(index, offset, piece[part], places[index] if places else None) and places:
                    self.gapped.add(index)
            yield at, piece

    def extent(self, index: int) -> Range:
        """Within its file."""
        return self.start(index), self.start(index) + self.lengths[index]

    def present(self, member: Member) -> list[Range]:
        """The bytes for which there is anything to go by."""
        parts = []
        for index in member.slices:
            (start, end), (source, offset) = self.extent(index), self.places[index]
            known = self.good[index] or index in self.corrected
            parts.append((start, end if known else min(end, start + source.size() - offset)))
        return merge(parts)

    def matches_whole(self, member: Member, work: Work, places: Mapping[int, Place] | None = None) -> bool:
        hasher = md5()
        for _, piece in self.content(member, 0, member.size, places):
            hasher.update(piece)
            work.advance(len(piece))
        return hasher.digest() == member.digest

    def matching(self, offers: Sequence[tuple[int, Place | None]], work: Work) -> list[bool]:
        """Whether each slice has its MD5 at the place offered; or with None, as it is now read."""
        results = [False] * len(offers)
        # A file of one slice has an MD5 without the padding, which might be far longer than the file.
        alone = [n for n, (index, _) in enumerate(offers) if len(self.owners[index].slices) == 1]
        others = [n for n, (index, _) in enumerate(offers) if len(self.owners[index].slices) > 1]
        others = [n for n in others if self.checksum(offers[n][0])]
        lanes = min(LANES, -(-len(others) // work.threads)) or 1
        groups = [others[at : at + lanes] for at in range(0, len(others), lanes)]
        width = min(self.size, PIECE, _HASHING_MEMORY // work.threads // LANES // 64 * 64)

        def job(number: int, memory: memoryview) -> None:
            if number >= len(groups):
                n = alone[number - len(groups)]
                index, place = offers[n]
                results[n] = self.matches_whole(self.owners[index], work, {index: place} if place else None)
                return
            group = groups[number]
            for n, digest in zip(group, self._digests([offers[n] for n in group], memory, work), strict=True):
                expected = self.checksum(offers[n][0])[:16]
                results[n] = digest == expected or (
                    not self.owners[offers[n][0]].exact and alike(digest, expected)
                )

        work.each(len(groups) + len(alone), job, LANES * width)
        return results

    def _digests(
        self, offers: Sequence[tuple[int, Place | None]], memory: memoryview, work: Work
    ) -> list[bytes]:
        hasher, step = Md5Rows(len(offers)), len(memory) // LANES
        for start in range(0, self.size, step):
            width = min(step, self.size - start)
            for lane, (index, place) in enumerate(offers):
                if self.read(index, start, memory[lane * width : (lane + 1) * width], place) and place:
                    self.gapped.add(index)
            hasher.update(memory[: len(offers) * width], start + width == self.size)
            work.advance(len(offers) * width)
        return hasher.digests()

    def covers(self, index: int, place: Place) -> int:
        """How many bytes of the slice its source has at that place."""
        return max(min(place.offset + self.lengths[index], place.source.size()) - max(place.offset, 0), 0)

    def offer(self, offers: Iterable[tuple[int, Place]], work: Work) -> list[int]:
        """Take each slice that is still bad from its place, if it is good there. Returns those taken."""
        tried = [
            (index, place)
            for index, place in offers
            if not self.good[index] and self._is_worth_a_hash(index, place)
        ]
        taken = []
        for (index, place), matches in zip(tried, self.matching(tried, work), strict=True):
            if matches and not self.good[index]:
                self.put(index, place)
                taken.append(index)
        return taken

    def at(self, member: Member, source: Source, shift: int = 0) -> dict[int, Place]:
        return {index: Place(source, self.start(index) + shift) for index in member.slices}

    def offer_files(self, files: Iterable[tuple[Member, Source]], work: Work) -> None:
        """Offer each member's slices in the file that is paired with it."""
        offers: list[tuple[int, Place]] = []
        for member, source in files:
            places = self.at(member, source)
            unsure = not member.exact and len(places) > 1 and source.size() >= member.size
            if unsure and member not in self.whole and self.matches_whole(member, work, places):
                self.whole.add(member)
                for index, place in places.items():
                    self.put(index, place)
            offers += islice(places.items(), -(-source.size() // self.size))
            if len(offers) > MOST_SLICES:
                self.offer(offers, work)
                offers = []
        self.offer(offers, work)

    def judge(self, indices: Sequence[int], work: Work) -> None:
        """Hash these slices again, as they are now read."""
        offers = [(index, None) for index in indices if not self.good[index] and self._is_present(index)]
        for (index, _), matches in zip(offers, self.matching(offers, work), strict=True):
            self.good[index] = matches
        for member in dict.fromkeys(self.owners[index] for index in indices):
            unsure = not (member.exact or self.is_proved(member)) and len(member.slices) > 1
            if unsure and all(map(self._is_present, self.bad(member))) and self.matches_whole(member, work):
                self.whole.add(member)
                self.good[member.slices.start : member.slices.stop] = [True] * len(member.slices)
        self.share_twins()

    def _is_present(self, index: int) -> bool:
        return index in self.corrected or self._is_worth_a_hash(index, self.places[index])

    def _is_worth_a_hash(self, index: int, place: Place) -> bool:
        return self.covers(index, place) > max(self.lengths[index] - _OVERHANG, 0)

    def share_twins(self) -> None:
        """Let a good slice stand in for those with the same checksums."""
        wanted = defaultdict(list)
        for index in self.bad():
            if self.owners[index].exact:
                wanted[self.checksum(index)].append(index)
        for donor in range(len(self.good) if wanted else 0):
            if self.good[donor] and donor not in self.twins and self.owners[donor].exact:
                for index in wanted.pop(self.checksum(donor), ()):
                    self.twins[index], self.good[index] = donor, True


def _blend(places: Sequence[Place], start: int, out: memoryview, gaps: list[Range]) -> list[Range]:
    """Fill the gaps of `out` from other copies, and let all vote. Returns the gaps that are left."""
    others = []
    for source, offset in places:
        other = memoryview(bytearray(len(out)))
        lacking = moved(source.read(offset + start, other), -offset)
        for low, high in gaps:
            out[low - start : high - start] = other[low - start : high - start]
        gaps = merge(part for gap in gaps for part in within(lacking, *gap))
        others.append((other, lacking))
    if len(others) > 1:
        for other, lacking in others:
            for low, high in lacking:
                other[low - start : high - start] = out[low - start : high - start]
        out[:] = majority([bytes(out), *(bytes(other) for other, _ in others)])
    return gaps
