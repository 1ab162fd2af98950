"""The stripes of the set that a stored file holds, and where their headers have been seen."""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

from eccstream.engine.locate.headers import STEP
from eccstream.engine.locate.identify import Candidate, SetFinder
from eccstream.engine.locate.matrix import MatrixFinder
from eccstream.errors import FormatError
from eccstream.format.header import Role, Stripe
from eccstream.format.layout import Code
from eccstream.format.matrix import STORES_MATRIX, fits
from eccstream.storage.ranges import ENDLESS
from eccstream.storage.source import Source

_PIPE_REACH = 1 << 30
"""How far ahead in a pipe to look for pieces that are out of order. All of that has to be spooled."""


class Sighting(NamedTuple):
    """Copies of a stripe's header, from slot `first` to slot `last`, all `shift` bytes from their places."""

    shift: int
    first: int
    last: int


class Located(NamedTuple):
    stripe: Stripe
    sightings: list[Sighting]

    @property
    def shift(self) -> int:
        """The best single guess of how far the stripe has moved."""
        return 0 if any(not seen.shift for seen in self.sightings) else self.sightings[0].shift

    @property
    def end(self) -> int:
        """The best guess of where the stripe ends in the file."""
        return self.stripe.stored_end + max(self.sightings, key=lambda seen: seen.last).shift


class Catalog:
    """The headers of the one set that a stored file holds."""

    def __init__(self, source: Source) -> None:
        self.source = source
        self._located: dict[tuple[bytes, Role, int], Located] = {}
        self._set_id: bytes | None = None
        self._exhausted = False
        self._matrices: dict[tuple[bytes, Code], MatrixFinder] = {}
        self.copies: list[Catalog] = []
        """Others of the same set, in which to look for a stored matrix that is lost here."""
        self._sets, self._own = self._identify()
        self.first = self._with_matrix(self._own.first)
        self._set_id, self._shift = self.first.set_id, self._own.first_shift

    def _identify(self) -> tuple[SetFinder, Candidate]:
        """Where no header can be found, one may lie in what a failing disk has not been asked for yet."""
        while True:
            sets = SetFinder(self.source, self._note)
            try:
                return sets, sets.identify()
            except FormatError:
                if not self.source.dig(0, ENDLESS):
                    raise

    def _with_matrix(self, stripe: Stripe) -> Stripe:
        layout, code = stripe.layout, stripe.layout.code
        if not (stripe.optional_flags & STORES_MATRIX and fits(code)):
            return stripe
        finder = self._matrices.setdefault((stripe.set_id, code), MatrixFinder(self, stripe))
        return replace(stripe, layout=replace(layout, code=replace(code, matrix=finder)))

    def _note(self, stripe: Stripe, slot: int, shift: int) -> None:
        if self._set_id not in (None, stripe.set_id):
            return
        if (key := (stripe.set_id, stripe.role, stripe.index)) not in self._located:
            self._located[key] = Located(self._with_matrix(stripe), [])
        located = self._located[key]
        if located.stripe == stripe:
            latest = located.sightings[-1] if located.sightings else None
            if latest and latest.shift == shift and latest.last <= slot:
                located.sightings[-1] = latest._replace(last=slot)
            else:
                located.sightings.append(Sighting(shift, slot, slot))

    def search(self, start: int, end: int) -> None:
        """Take note of every header that starts in a range."""
        self._sets.search(start, end)

    def search_on(self, role: Role, index: int, start: int, until_found: bool) -> None:
        """Search from `start` to the end, and then all the rest, for the sake of one stripe.

        A pipe is given up on after a while, or as soon as it is plain that nothing has moved.
        """
        at, source = max(start, 0), self.source
        while not (self._exhausted or (until_found and self.known(role, index))):
            if source.streaming and (at > start + _PIPE_REACH or self._is_unmoved(index)):
                return
            if source.extent(at + 1) > at:
                self.search(at, at + STEP)
                at += STEP
            else:
                self.search(0, ENDLESS)
                self._exhausted = True

    def search_around(self) -> None:
        """Search the whole of a file; in a pipe, the stripes that it still holds."""
        if not self.source.streaming:
            self.search(0, ENDLESS)
        for one in self.stripes() if self.source.streaming else ():
            self.search(one.stripe.start + one.shift, one.end + STEP)

    def stripes(self) -> list[Located]:
        """Those of which a header has been seen so far."""
        return [one for key, one in self._located.items() if key[0] == self._set_id]

    def _is_unmoved(self, index: int) -> bool:
        ahead = [one for key, one in self._located.items() if key[0] == self._set_id and key[2] >= index]
        shifts = {seen.shift for one in ahead for seen in one.sightings}
        return shifts == {self._shift} and any(one.stripe.index > index for one in ahead)

    def known(self, role: Role, index: int) -> Located | None:
        return self._located.get((self.first.set_id, role, index))

    def find(self, role: Role, index: int, expected: int) -> Located | None:
        """A stripe that should start at `expected`. Failing that, look on from there, then everywhere."""
        if not self.known(role, index):
            self._sets.probe(expected, awaited=True)
        self.search_on(role, index, expected - STEP, until_found=True)
        while not self.known(role, index) and self._dig_for(role, index, expected):
            self._sets.search_again()
            self._exhausted = False
            self.search_on(role, index, expected - STEP, until_found=True)
        return self.known(role, index)

    def _dig_for(self, role: Role, index: int, expected: int) -> bool:
        """A stripe's headers may lie in what has been skipped of a failing disk. Lost parity can be made
        again, so only the stripes of a container and the last copy of a manifest are worth failing reads."""
        if role == Role.CONTAINER:
            later = self.next_known(role, index)
            return self.source.dig(expected, later.stripe.start + later.shift if later else ENDLESS)
        return (
            role == Role.SPARE_MANIFEST and not self.known(Role.MANIFEST, 0) and self.source.dig(0, ENDLESS)
        )

    def next_known(self, role: Role, index: int) -> Located | None:
        """The first stripe after `index` of which a header has been seen."""
        ours = self.first.set_id, role
        later = [key[2] for key in self._located if key[:2] == ours and key[2] > index]
        return self.known(role, min(later)) if later else None

    def release(self, stripe: Stripe, offset: int) -> None:
        """Done with a stripe: let a pipe forget it, up to `offset`, unless a later stripe lies there."""
        if self.source.streaming:
            if finder := self._matrices.get((stripe.set_id, stripe.layout.code)):
                finder.gather(self)
            if done := self.known(stripe.role, stripe.index):
                self._shift = done.end - stripe.stored_end
            ours = {key: one for key, one in self._located.items() if key[0] == stripe.set_id}
            self._located = {key: one for key, one in ours.items() if one.stripe.index > stripe.index}
            starts = [
                one.stripe.start + seen.shift for one in self._located.values() for seen in one.sightings
            ]
            self.source.release(min([offset, *starts]))

    def other_container(self, end: int) -> int | None:
        """Read all that follows the container's `end`. Where is there another one, before it or after?"""
        following = self._sets.header_at(end) if self.source.extent(end + 1) > end else None
        # The very same container twice; unless this is its own beginning, joined on at the wrong end.
        if following and not following[0].position(following[1]) and not self._own.first_shift:
            return end
        while self.source.extent(end + 1) > end:
            self.search(end, end + STEP)
            end += STEP
            self.source.release(end)
        return self._sets.stranger(self._own)
