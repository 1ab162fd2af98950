"""Getting a packet back from damaged copies of it."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from itertools import combinations

from eccstream.kernel.md5 import md5
from eccstream.par2.packets import HEADER, LONGEST_BODY, Packet, alike, build, number
from eccstream.storage.source import Source

Copy = tuple[Source, Packet]

MOST_VOTERS = 15
_GUESSING = 1 << 28
"""The bytes that may be hashed on guesses, for a whole set. Each guess counts for a KiB more."""


def majority(readings: Sequence[bytes]) -> bytes:
    """Bit by bit, of readings of one length. The first breaks ties."""
    voters = [number(reading) for reading in readings]
    voters += voters[: 1 - len(voters) % 2]
    at_least = [-1] + [0] * (len(voters) // 2 + 1)  # The bits that so many voters have set.
    for voter in voters:
        for count in range(len(at_least) - 1, 0, -1):
            at_least[count] |= at_least[count - 1] & voter
    return at_least[-1].to_bytes(len(readings[0]), "little")


class Labels:
    """Ids or MD5s, to be looked up by a damaged copy. A quarter of the copy must be right."""

    def __init__(self, labels: Iterable[bytes]) -> None:
        self._quarters = {(at, label[at : at + 4]): label for label in labels for at in range(0, 16, 4)}

    def find(self, damaged: bytes) -> bytes | None:
        near = (self._quarters.get((at, damaged[at : at + 4])) for at in range(0, 16, 4))
        return next((label for label in near if label and alike(label, damaged)), None)


class Election:
    """Holds the votes of one set."""

    def __init__(self, set_id: bytes) -> None:
        self._set_id, self._allowance = set_id, _GUESSING

    def vote(self, kind: bytes, copies: Sequence[Copy], length: int | None = None) -> tuple[bytes, bool]:
        """The likeliest packet, and whether its MD5 proves it. It is empty if there is nothing to go by."""
        lengths = Counter(size for _, packet in copies for size in (packet.length, packet.room))
        likeliest = (b"", False)
        for size in [length] if length else [size for size, _ in lengths.most_common(3)]:
            voters = [copy for copy in copies if copy[1].offset + size // 2 <= copy[0].size()][:MOST_VOTERS]
            if not (voters and HEADER <= size <= HEADER + LONGEST_BODY and self._allowance > 0):
                continue
            self._allowance -= size
            digest = majority([packet.digest for _, packet in voters])
            bodies = [source.peek(packet.offset + HEADER, size - HEADER) for source, packet in voters]
            voted, lead = majority(bodies), self._set_id + kind
            for body in self._guesses(voted, bodies):
                if alike(md5(lead + body).digest(), digest):
                    return build(self._set_id, kind, body), True
            likeliest = likeliest if likeliest[0] else (build(self._set_id, kind, voted), False)
        return likeliest

    def _guesses(self, voted: bytes, bodies: Sequence[bytes]) -> Iterator[bytes]:
        """The majority; each copy; the majority with a few disputed bits, or else any one bit, flipped."""
        yield voted
        yield from bodies
        base, disputed = number(voted), 0
        for body in bodies:
            disputed |= base ^ number(body)
        flips: list[Iterable[int]] = []
        if disputed.bit_count() <= 12:
            bits = []
            while disputed:
                bits.append(disputed & -disputed)
                disputed ^= bits[-1]
            flips += (map(sum, combinations(bits, count)) for count in range(1, len(bits)))
        if len(voted) <= 2048:
            flips.append(1 << bit for bit in range(8 * len(voted)))
        for flip in (flip for group in flips for flip in group):
            self._allowance -= len(voted) + 1024
            if self._allowance < _GUESSING // 2:  # The rest is kept for plain votes.
                return
            yield (base ^ flip).to_bytes(len(voted), "little")
