"""The files that hold a stripe's cells, and where in them each cell should be."""

from __future__ import annotations

from bisect import bisect_right
from collections.abc import Iterator, Sequence
from itertools import pairwise
from typing import TYPE_CHECKING, NamedTuple

from eccstream.engine.locate.catalog import Catalog, Located
from eccstream.engine.stripe.view import Extent, Run, extents_of
from eccstream.errors import FormatError
from eccstream.format.header import Role, Stripe
from eccstream.format.layout import CELL
from eccstream.storage.ranges import ENDLESS, Range
from eccstream.storage.source import Source
from eccstream.text import printable

if TYPE_CHECKING:
    from eccstream.format.weave import Weave

_SPARSEST = 4
"""With less than this fraction of a stripe's length at hand, in data and parity, decoding is not tried."""

Anchor = tuple[int, int]
"""A cell, and the shift at which it, or a header beside it, has been seen."""


class ExpectedPlace(NamedTuple):
    """Where a file's part of one stripe belongs, and how far it is thought to have moved."""

    source: Source
    runs: list[Run]
    shift: int

    def extents(self) -> list[Extent]:
        return extents_of(self.source, self.runs, self.shift)


class DataFile:
    """The stream itself: a protected file or folder, or a copy of it."""

    def __init__(self, source: Source, size: int, weave: Weave | None = None) -> None:
        """Without `weave`, each stripe is the run of the stream that its header gives."""
        self.source, self.weave = source, weave
        self.shift = 0
        """Where the last stripe ended is the best guess of where the next one starts."""
        self.size = size
        """Of the original."""
        self.landmarks: list[tuple[int, int]] | None = None
        """The offsets and shifts of cells from all over the stream, once the whole file has been searched."""
        self.suspect: Sequence[Range] = [(0, ENDLESS)]
        """Cells that have shifted can only lie where the file is not right."""
        self.growth: int | None = None
        """How much longer the file is than it was, if the source's size does not tell."""

    def runs(self, stripe: Stripe) -> list[Run]:
        """Where a stripe's data belongs in the stream."""
        if self.weave:
            return self.weave.runs(stripe.index)
        return [(0, stripe.layout.length, stripe.offset)] if stripe.layout.length else []

    def expected_place(self, stripe: Stripe) -> ExpectedPlace:
        return ExpectedPlace(self.source, self.runs(stripe), self.shift)

    def dig(self, stripe: Stripe) -> bool:
        places = [
            (offset + self.shift, offset + self.shift + end - start)
            for start, end, offset in self.runs(stripe)
        ]
        found = [self.source.dig(*place) for place in places]
        return any(found)

    def guesses(self) -> list[int]:
        """Shifts worth trying on every cell: none at all, and the one that puts the end at the end."""
        return [0, self.source.size() - self.size if self.growth is None else self.growth]

    def anchors(self, stripe: Stripe, far: bool) -> list[Anchor]:
        landmarks, anchors = self.landmarks or [], []
        for start, end, offset in self.runs(stripe):
            low, high = (bisect_right(landmarks, (edge,)) for edge in (offset, offset + end - start))
            anchors += [((start + at - offset) // CELL, shift) for at, shift in landmarks[low:high]]
        return anchors


class StoredFile:
    """A sidecar or a container, or a copy of one."""

    def __init__(self, catalog: Catalog, role: Role) -> None:
        self.catalog, self.role = catalog, role
        self.source = catalog.source

    def locate(self, stripe: Stripe) -> Located | None:
        located = self.catalog.find(self.role, stripe.index, stripe.start)
        same = located and (located.stripe.digest, located.stripe.layout) == (stripe.digest, stripe.layout)
        return located if same else None

    def expected_place(self, stripe: Stripe) -> ExpectedPlace:
        located = self.locate(stripe)
        if not located:  # Its headers are lost here, but its cells may well be in their places.
            runs = stripe.layout.stored_runs(stripe.start) if self.role == stripe.role else []
            return ExpectedPlace(self.source, runs, 0)
        return ExpectedPlace(self.source, stripe.layout.stored_runs(located.stripe.start), located.shift)

    def dig(self, stripe: Stripe) -> bool:
        located = self.locate(stripe)
        start = located.stripe.start + located.shift if located else stripe.start
        return self.source.dig(start, start + stripe.layout.stored_size)

    def guesses(self) -> list[int]:
        return [0]

    def anchors(self, stripe: Stripe, far: bool) -> list[Anchor]:
        located = self.locate(stripe)
        if not located:
            return []
        start, size = located.stripe.start + located.shift, stripe.layout.stored_size
        self.catalog.search(start - size // 4, start + size + size // 4)
        if far:
            self.catalog.search_on(self.role, stripe.index, start, until_found=False)
        after = stripe.layout.cell_after
        return [(after(slot), seen.shift) for seen in located.sightings for slot in (seen.first, seen.last)]

    def metadata(self, stripe: Stripe) -> Iterator[tuple[Stripe, int, list[int]]]:
        """For each slot: this file's own header, the slot, and the shifts at which its cell may lie."""
        located = self.locate(stripe)
        if not located:
            return
        sightings = sorted(located.sightings, key=lambda seen: seen.first)
        firsts = [seen.first for seen in sightings]
        best, shifts = located.shift, [seen.shift for seen in sightings]
        for at, (first, end) in enumerate(pairwise([0, *firsts, stripe.layout.slots])):
            near = list(dict.fromkeys([best, *shifts[max(at - 2, 0) : at + 1]]))
            yield from ((located.stripe, slot, near) for slot in range(first, end))


InputFile = DataFile | StoredFile


class InputFiles(NamedTuple):
    """`stored` and `data` are the files under repair. `data` is None if `stored` holds the data."""

    stored: StoredFile
    data: DataFile | None = None
    copies: tuple[InputFile, ...] = ()
    start: int = 0
    """Where the first stripe should be stored."""
    listed: Sequence[Stripe] | None = None
    """The stripes, if a manifest says what they are."""

    @property
    def own(self) -> list[InputFile]:
        return [self.data, self.stored] if self.data else [self.stored]

    @property
    def all(self) -> list[InputFile]:
        return [*self.own, *self.copies]

    def hold(self, needed: int) -> bool:
        """Whether they have this many bytes between them. A header may claim any number."""
        return sum(file.source.extent(needed) for file in self.all) >= needed

    def could_hold(self, stripe: Stripe) -> bool:
        """No code makes data out of nothing."""
        return self.hold(stripe.layout.length // _SPARSEST)

    def stripes(self) -> Iterator[Stripe]:
        """In order, every stripe of which any file has a header left."""
        if self.listed is not None:
            yield from self.listed
            return
        stored = [self.stored, *(copy for copy in self.copies if isinstance(copy, StoredFile))]
        expected, index, end = [self.start] * len(stored), 0, 0
        while True:
            found = [one.catalog.find(one.role, index, at) for one, at in zip(stored, expected, strict=True)]
            later = (one.catalog.next_known(one.role, index) for one in stored)
            left = list(filter(None, found if any(found) else later))
            if not left:
                return
            stripe = min((located.stripe for located in left), key=lambda stripe: stripe.index)
            if stripe.offset < end or (stripe.offset == end) != (stripe.index == index):
                raise FormatError(f"{printable(self.stored.source.name)}: its stripes do not fit together")
            yield stripe
            if stripe.last:
                return
            index, end = stripe.index + 1, stripe.end
            expected = [located.end if located else stripe.stored_end for located in found]
