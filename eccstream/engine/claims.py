"""Which set a stored file holds, when headers of several turn up in it.

Data may itself be a container. The outer one's metadata cells push the inner one's along, so only
the outer one has a long run of headers at one shift. And a stray write may leave another file's
headers right in their places; then there are fewer of them.
"""

from __future__ import annotations

from collections.abc import Collection

from eccstream.format.header import Role, Stripe
from eccstream.storage.ranges import ENDLESS


class Claim:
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


def likeliest(claims: Collection[Claim]) -> Claim:
    in_place = [claim for claim in claims if not claim.first_shift]
    if not in_place:
        return max(claims, key=lambda claim: claim.longest)
    whole = in_place[0].closed and not in_place[0].seen[0]
    best = in_place[0] if whole else max(in_place, key=lambda claim: claim.count)
    # Only a set that has lost its beginning can be around one that is in its place.
    return max([best, *(claim for claim in claims if claim.first_shift < 0)], key=lambda claim: claim.longest)


def stranger(own: Claim, claims: Collection[Claim]) -> int | None:
    """The offset of a header of another set that lies outside this one, and so is not its data."""
    outside = (
        offset for claim in claims for offset in claim.seen if not own.reach[0] <= offset < own.reach[1]
    )
    return min(outside, default=None)
