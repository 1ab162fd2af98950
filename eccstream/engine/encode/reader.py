"""The sequential pass over data that is to be protected: its digests and its cells' checksums."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

from eccstream.engine.stripe.hashers import Hasher, StreamHasher
from eccstream.engine.stripe.scan import scan
from eccstream.engine.stripe.view import Extent, View
from eccstream.engine.work import Work
from eccstream.errors import StorageError
from eccstream.format.header import NO_DIGEST
from eccstream.format.layout import Layout
from eccstream.storage.opening import Sink
from eccstream.storage.ranges import Range
from eccstream.storage.source import Source
from eccstream.text import printable


@dataclass(frozen=True)
class StripeData:
    """The data of a stripe, after the sequential pass."""

    view: View
    offset: int
    crcs: bytearray
    digest: bytes
    chain: bytes = NO_DIGEST


def _refuse_gaps(view: View, offset: int, gaps: list[Range]) -> None:
    if gaps:
        source = view.extents[0].source
        source.check_unchanged()
        raise StorageError(f"{printable(source.name)}: cannot read byte {offset + gaps[0][0]:,}")


class DataReader:
    """Reads the stripes of a stream, in order if `chained`."""

    def __init__(self, source: Source, work: Work, chained: bool) -> None:
        self.source, self._work = source, work
        self._chain = StreamHasher() if chained else None

    def read(
        self, layout: Layout, offset: int, others: Sequence[Hasher] = (), copy: Sink | None = None
    ) -> StripeData:
        view = View(layout, [Extent(0, layout.length, self.source, offset)])
        self._chain = self._chain and self._chain.onward()
        hasher = self._chain if self._chain and not offset else StreamHasher()
        hashers = [hasher, self._chain] if self._chain and offset else [hasher]
        self._work.stage(offset + layout.length / 2, layout.parity_start)
        found = scan(view, self._work, [*hashers, *others], [(0, layout.parity_start)], copy)
        _refuse_gaps(view, offset, found.gaps)
        return StripeData(
            view, offset, found.crcs, hasher.digest(), self._chain.digest() if self._chain else NO_DIGEST
        )
