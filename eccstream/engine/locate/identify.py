"""Which set a stored file holds, when headers of several turn up in it.

Data may itself be a container. The outer one's metadata cells push the inner one's along, so only
the outer one has a long run of headers at one shift. And a stray write may leave another file's
headers right in their places; then there are fewer of them.
"""

from __future__ import annotations

from collections.abc import Callable, Collection

from eccstream.engine.locate.headers import STEP, HeaderSearch
from eccstream.errors import FormatError, UnsupportedError
from eccstream.format.header import Role, Stripe
from eccstream.format.layout import CELL
from eccstream.storage.ranges import ENDLESS
from eccstream.storage.source import Source
from eccstream.text import printable

_PIPE_PATIENCE = 48 << 20
"""How far into a pipe to look for the headers of a container around the first one found."""


class Candidate:
    """What has been seen of one set's headers."""

    def __init__(self, first: Stripe, offset: int, shift: int) -> None:
        self.first, self.first_shift = first, shift
        self._shift, self._since = shift, offset if shift else 0
        self.longest = self.count = 0
        self.closed = False
        """Whether the very last cell of a container has been seen in its place."""
        self.seen = offset, offset
        """The offsets of the first and the last of the headers."""
        self.reach = ENDLESS, 0
        """Where their stripes start and end."""

    def note(self, stripe: Stripe, slot: int, offset: int) -> None:
        shift = offset - stripe.position(slot)
        if shift != self._shift:
            self._shift, self._since = shift, offset
        self.longest = max(self.longest, offset - self._since)
        self.count += 1
        final = stripe.role == Role.CONTAINER and stripe.last and slot == stripe.layout.slots - 1
        self.closed |= final and not shift
        self.seen = min(self.seen[0], offset), max(self.seen[1], offset)
        self.reach = min(self.reach[0], stripe.start + shift), max(self.reach[1], stripe.stored_end + shift)


def _likeliest(candidates: Collection[Candidate]) -> Candidate:
    in_place = [candidate for candidate in candidates if not candidate.first_shift]
    if not in_place:
        return max(candidates, key=lambda candidate: candidate.longest)
    whole = in_place[0].closed and not in_place[0].seen[0]
    best = in_place[0] if whole else max(in_place, key=lambda candidate: candidate.count)
    # Only a set that has lost its beginning can be around one that is in its place.
    return max(
        [best, *(candidate for candidate in candidates if candidate.first_shift < 0)],
        key=lambda candidate: candidate.longest,
    )


class SetFinder:
    """Keeps a candidate for every set. `note` is told the stripe, slot and shift of each header found."""

    def __init__(self, source: Source, note: Callable[[Stripe, int, int], None]) -> None:
        self._source, self._note = source, note
        self._headers = HeaderSearch(source)
        self._candidates: dict[bytes, Candidate] = {}
        self._refusal: FormatError | None = None

    def identify(self) -> Candidate:
        """The file's own set. If all is well, its first and last cells are all that is read."""
        source, closer = self._source, None
        self.probe(0)
        if not source.streaming and (closing := self.header_at(end := source.size() - CELL)):
            closer = closing[0].set_id if closing[0].position(closing[1]) == end else None
            if closer in self._candidates:
                self.probe(end)
                return self._candidates[closer]
        at = found_at = 0
        while source.extent(at + 1) > at:
            self.search(at, at + STEP)
            at += STEP
            best = self._best()
            if not (best or self._refusal):
                found_at = at
            elif at >= found_at + 2 * STEP:
                settled = not best or (not best.first_shift and closer in (None, best.first.set_id))
                if settled or (source.streaming and at >= found_at + _PIPE_PATIENCE):
                    break
        best = self._best()
        if self._refusal and (not best or best.first_shift):
            raise self._refusal
        if not best:
            raise FormatError(f"{printable(source.name)}: not an eccstream sidecar or container")
        return best

    def _best(self) -> Candidate | None:
        return _likeliest(self._candidates.values()) if self._candidates else None

    def header_at(self, offset: int, awaited: bool = False) -> tuple[Stripe, int] | None:
        """The header at an offset, whatever its set. If `awaited`, one of our own should lie there."""
        try:
            return self._headers.header_at(offset)
        except FormatError as error:
            # A header at any other place may be a part of the data, and speaks only if no better one does.
            refusal = type(error)(f"{printable(self._source.name)}: {error}")
            if not (offset or self._candidates) or (awaited and isinstance(error, UnsupportedError)):
                raise refusal from None
            if not self._candidates:
                self._refusal = self._refusal or refusal
            return None

    def probe(self, offset: int, awaited: bool = False) -> None:
        if header := self.header_at(offset, awaited):
            stripe, slot = header
            shift = offset - stripe.position(slot)
            self._candidates.setdefault(stripe.set_id, Candidate(stripe, offset, shift)).note(
                stripe, slot, offset
            )
            self._note(stripe, slot, shift)

    def search(self, start: int, end: int) -> None:
        for offset in self._headers.likely_offsets(start, end):
            self.probe(offset)

    def search_again(self) -> None:
        """Forget where we have searched, since more can be read now."""
        self._headers = HeaderSearch(self._source)

    def stranger(self, own: Candidate) -> int | None:
        """The offset of a header of another set that lies outside this one, and so is not its data."""
        seen = (offset for candidate in self._candidates.values() for offset in candidate.seen)
        return min((offset for offset in seen if not own.reach[0] <= offset < own.reach[1]), default=None)
