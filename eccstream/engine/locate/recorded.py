"""Looking up the recorded checksum of any cell of the stream, without reading whole tables."""

from __future__ import annotations

import threading
from bisect import bisect_right
from collections.abc import Callable, Iterable
from functools import lru_cache

from eccstream.engine.locate.checksums import read_checksums
from eccstream.engine.locate.inputs import StoredFile
from eccstream.format.header import Stripe
from eccstream.format.layout import CELL
from eccstream.format.metadata import Trust

_SLICES_KEPT = 256
"""A slice is 3 KiB, and covers 3 MiB of the stream."""


class RecordedCrcs:
    """Called with the offset of a cell. `place` gives its stripe, if a header is left, and its address."""

    def __init__(self, stored: StoredFile, place: Callable[[int], tuple[Stripe | None, int]]) -> None:
        self._stored, self._place = stored, place
        self._lock = threading.Lock()
        self._slice = lru_cache(_SLICES_KEPT)(self._read_slice)

    def _read_slice(self, stripe: Stripe, number: int) -> bytes | None:
        copies = read_checksums(stripe, [self._stored], only=number).slices[number]
        return copies[0][1] if copies and copies[0][0] >= Trust.NOISY else None

    def __call__(self, offset: int) -> int | None:
        crcs = self.run(offset, 1)
        return int.from_bytes(crcs, "little") if crcs else None

    def run(self, offset: int, cells: int) -> bytes:
        """Of up to so many cells that follow each other in one stripe. Empty if the first is lost."""
        stripe, address = self._place(offset)
        if not stripe:
            return b""
        number, at = divmod(address // CELL, len(stripe.layout.slice_cells(0)))
        with self._lock:
            return (self._slice(stripe, number) or b"")[4 * at : 4 * (at + cells)]


def recorded_in(stored: StoredFile, stripes: Iterable[Stripe]) -> RecordedCrcs:
    """For stripes that are plain runs of the stream, in order."""
    known = list(stripes)

    def place(offset: int) -> tuple[Stripe | None, int]:
        stripe = known[bisect_right(known, offset, key=lambda one: one.offset) - 1] if known else None
        return (
            (stripe, offset - stripe.offset) if stripe and stripe.offset <= offset < stripe.end else (None, 0)
        )

    return RecordedCrcs(stored, place)
