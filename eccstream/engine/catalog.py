"""Finding the headers in a stored file: where they belong if all is well, and else by searching."""

from __future__ import annotations

from typing import NamedTuple

from eccstream import kernel
from eccstream.engine.claims import Claim, likeliest, stranger
from eccstream.errors import FormatError, UnsupportedError
from eccstream.format.header import MAGIC, Role, Stripe
from eccstream.format.layout import BLOCK, CELL
from eccstream.format.metadata import cells_with_magic, is_sealed, read_header
from eccstream.storage.ranges import ENDLESS, Range, merge, outside
from eccstream.storage.source import Source
from eccstream.storage.spool import allocate
from eccstream.text import printable

_STEP = 4 << 20
"""More than twice the distance between two headers."""
_PIPE_PATIENCE = 48 << 20
"""How far into a pipe to look for the headers of a container around the first one found."""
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
        self._claims: dict[bytes, Claim] = {}
        self._searched: list[Range] = []
        self._buffer = allocate(_STEP + len(MAGIC))
        self._patience = 256
        self._awaited = -1
        self._refusal: FormatError | None = None
        self._set_id: bytes | None = None
        self._exhausted = False
        self._claim = self._identify()
        self.first = self._claim.first
        self._set_id, self._shift = self.first.set_id, self._claim.first_shift

    def _identify(self) -> Claim:
        source, closer = self.source, None
        self._probe(0)
        if not source.streaming and (closing := self.header_at(end := source.size() - CELL)):
            closer = closing[0].set_id if closing[0].position(closing[1]) == end else None
            if closer in self._claims:
                self._probe(end)
                return self._claims[closer]
        at = found_at = 0
        while source.extent(at + 1) > at:
            self.search(at, at + _STEP)
            at += _STEP
            best = likeliest(self._claims.values()) if self._claims else None
            if not (best or self._refusal):
                found_at = at
            elif at >= found_at + 2 * _STEP:
                settled = not best or (not best.first_shift and closer in (None, best.first.set_id))
                if settled or (source.streaming and at >= found_at + _PIPE_PATIENCE):
                    break
        best = likeliest(self._claims.values()) if self._claims else None
        if self._refusal and (not best or best.first_shift):
            raise self._refusal
        if not best:
            raise FormatError(f"{printable(source.name)}: not an eccstream sidecar or container")
        return best

    def header_at(self, offset: int) -> tuple[Stripe, int] | None:
        """The header at an offset, whatever its set."""
        cell = self.source.peek(offset, CELL)
        self._patience -= not is_sealed(cell)
        try:
            header = read_header(cell) if self._patience >= 0 or is_sealed(cell) else None
        except FormatError as error:
            # A header at any other place may be a part of the data, and speaks only if no better one does.
            refusal = type(error)(f"{printable(self.source.name)}: {error}")
            if not (offset or self._claims) or (
                isinstance(error, UnsupportedError) and offset == self._awaited
            ):
                raise refusal from None
            if not self._claims:
                self._refusal = self._refusal or refusal
            return None
        self._patience = max(self._patience, 0) + bool(header)
        return header

    def _probe(self, offset: int) -> None:
        header = self.header_at(offset)
        if not header:
            return
        stripe, slot = header
        shift = offset - stripe.position(slot)
        self._claims.setdefault(stripe.set_id, Claim(stripe, offset, shift)).note(stripe, slot, offset)
        if self._set_id not in (None, stripe.set_id):
            return
        located = self._located.setdefault((stripe.set_id, stripe.role, stripe.index), Located(stripe, []))
        if located.stripe == stripe:
            latest = located.sightings[-1] if located.sightings else None
            if latest and latest.shift == shift and latest.last <= slot:
                located.sightings[-1] = latest._replace(last=slot)
            else:
                located.sightings.append(Sighting(shift, slot, slot))

    def search(self, start: int, end: int) -> None:
        """Take note of every header that starts in a range. No byte is searched twice."""
        for low, high in outside(self._searched, max(start, 0), end):
            while low < high and (size := self.source.extent(min(high, low + _STEP) + CELL)) > low:
                stop = min(high, low + _STEP)
                self._search_step(low, stop, size)
                self._searched = merge([*self._searched, (low, stop)])
                low = stop

    def _search_step(self, start: int, end: int, size: int) -> None:
        buffer = self._buffer[: min(size, end + len(MAGIC)) - start]
        self.source.read(start, buffer)
        self._patience += 16  # Decoding is slow beside reading, so false magic gets only so many tries.
        first = -start % CELL
        places = {first + at for at in cells_with_magic(buffer[first:]) if first + at < end - start}
        for skip in (0, 8):  # Off the grid of cells, either half of the magic has to be exact.
            at, stop = skip, min(len(buffer), end - start + skip)
            while (at := at + kernel.find_word(buffer[at:], MAGIC[skip : skip + 8])) < stop:
                places.add(at - skip)
                at += BLOCK
        for at in sorted(places):
            self._probe(start + at)

    def search_on(self, role: Role, index: int, start: int, until_found: bool) -> None:
        """Search from `start` to the end, and then all the rest, for the sake of one stripe.

        A pipe is given up on after a while, or as soon as it is plain that nothing has moved.
        """
        at, source = max(start, 0), self.source
        while not (self._exhausted or (until_found and self.known(role, index))):
            if source.streaming and (at > start + _PIPE_REACH or self._is_unmoved(index)):
                return
            if source.extent(at + 1) > at:
                self.search(at, at + _STEP)
                at += _STEP
            else:
                self.search(0, ENDLESS)
                self._exhausted = True

    def _is_unmoved(self, index: int) -> bool:
        ahead = [one for key, one in self._located.items() if key[0] == self._set_id and key[2] >= index]
        shifts = {seen.shift for one in ahead for seen in one.sightings}
        return shifts == {self._shift} and any(one.stripe.index > index for one in ahead)

    def known(self, role: Role, index: int) -> Located | None:
        return self._located.get((self.first.set_id, role, index))

    def find(self, role: Role, index: int, expected: int) -> Located | None:
        """A stripe that should start at `expected`. Failing that, look on from there, then everywhere."""
        if not self.known(role, index):
            self._awaited = expected
            self._probe(expected)
        self.search_on(role, index, expected - _STEP, until_found=True)
        return self.known(role, index)

    def next_known(self, role: Role, index: int) -> Located | None:
        """The first stripe after `index` of which a header has been seen."""
        ours = self.first.set_id, role
        later = [key[2] for key in self._located if key[:2] == ours and key[2] > index]
        return self.known(role, min(later)) if later else None

    def release(self, stripe: Stripe, offset: int) -> None:
        """Done with a stripe: let a pipe forget it, up to `offset`, unless a later stripe lies there."""
        if self.source.streaming:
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
        following = self.header_at(end) if self.source.extent(end + 1) > end else None
        # The very same container twice; unless this is its own beginning, joined on at the wrong end.
        if following and not following[0].position(following[1]) and not self._claim.first_shift:
            return end
        while self.source.extent(end + 1) > end:
            self.search(end, end + _STEP)
            end += _STEP
            self.source.release(end)
        return stranger(self._claim, self._claims.values())


def begins_as_ours(source: Source) -> bool:
    """Whether a header lies at the start of a file, or at its own place in the first few MiB."""
    head = source.peek(0, source.extent(_STEP))
    for at in cells_with_magic(head):
        try:
            header = read_header(head[at : at + CELL].ljust(CELL, b"\0"))
        except FormatError:
            return at == 0
        if header:
            return at in (0, header[0].position(header[1]))
    return False
