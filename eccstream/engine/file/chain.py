"""The chained digest, which proves that the stripes are all there, in order, and of one stream."""

from __future__ import annotations

from eccstream.engine.recover.proof import Reading
from eccstream.engine.recover.result import StripeResult
from eccstream.engine.stripe.hashers import Proof, StreamHasher
from eccstream.engine.stripe.scan import replay
from eccstream.storage.ranges import Range, merge


class Chain:
    def __init__(self) -> None:
        self._hasher: Proof | None = StreamHasher()
        """Of the stream so far. None from the first stripe that is not proved."""
        self._unjudged: list[Range] = []
        """Data without a header. It is in the hasher, and the next chained digest will judge it."""
        self.lost: list[Range] = []
        """Such data, if the chain broke before it could be judged."""

    @property
    def whole(self) -> bool:
        return self._hasher is not None

    @property
    def proved_so_far(self) -> Proof | None:
        """A hasher from which the next stripe can be proved in the same pass, if there is one."""
        return None if self._unjudged else self._hasher

    def hexdigest(self) -> str | None:
        return self._hasher.digest().hex() if self._hasher else None

    def add(self, result: StripeResult) -> None:
        """The next stripe, checked from `proved_so_far`."""
        if not result.proved:
            self.cut()
        elif self.proved_so_far:
            self._hasher = result.reading.hasher
        elif self._hasher:
            self.hash(result.reading)
            self.compare(result.stripe.chain)

    def expect_headerless(self, start: int, end: int) -> None:
        self._unjudged.append((start, end))

    def hash(self, reading: Reading) -> None:
        if self._hasher:
            self._hasher = hasher = self._hasher.onward()
            for address, piece in replay(reading.view, reading.scan.crcs, [(0, reading.view.layout.length)]):
                hasher.join(hasher.hash(address, piece))

    def compare(self, digest: bytes) -> None:
        if self._hasher and self._hasher.digest() == digest:
            self._unjudged = []
        else:
            self.cut()

    def cut(self) -> None:
        self.lost += merge(self._unjudged)
        self._hasher, self._unjudged = None, []
