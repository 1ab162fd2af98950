"""Collecting a set's stored matrix from the metadata cells of its stripes, when it is first needed."""

from __future__ import annotations

import threading
from collections.abc import Iterator
from typing import TYPE_CHECKING

from eccstream.format.header import Stripe
from eccstream.format.layout import CELL
from eccstream.format.matrix import ParityMatrix, Tail, assemble, coded_size, read_tail
from eccstream.format.metadata import Trust, is_sealed, trust_in
from eccstream.storage.ranges import Range, merge, outside

if TYPE_CHECKING:
    from eccstream.engine.locate.catalog import Catalog, Located

_MOST_VOTES = 16
"""Damaged tails are kept for so many times the coded record. More would not change a majority."""
_MOST_SHIFTS = 8
"""At which one stripe's cells are looked for."""


class MatrixFinder:
    """The `matrix` of every code in a catalog that is like the code of `stripe`."""

    def __init__(self, catalog: Catalog, stripe: Stripe) -> None:
        self.origin = catalog.source.name
        self._catalog, self._stripe = catalog, stripe
        self._size = coded_size(stripe.layout.code)
        self._tails: dict[Trust, list[Tail]] = {trust: [] for trust in Trust}
        self._room = dict.fromkeys(Trust, _MOST_VOTES * self._size)
        self._sealed: list[Range] = []
        self._read: set[tuple[Catalog, int, int]] = set()
        self._found: ParityMatrix | None = None
        self._tried = 0
        self._lock = threading.Lock()

    def __call__(self) -> ParityMatrix | None:
        with self._lock:
            for catalog in (self._catalog, *self._catalog.copies):
                for searching in (False, True):
                    if self._found:
                        break
                    if searching:
                        catalog.search_around()
                    self.gather(catalog)
                    self._assemble()
            return self._found

    def gather(self, catalog: Catalog) -> None:
        """Keep the tails of the stripes that have been located, until sealed ones hold all there is."""
        for located in catalog.stripes():
            if self._found or not outside(self._sealed, 0, self._size):
                return
            if located.stripe.layout.code == self._stripe.layout.code:
                for trust, tail in self._unread_tails(catalog, located):
                    self._keep(trust, tail)
                    if not outside(self._sealed, 0, self._size):
                        return

    def _unread_tails(self, catalog: Catalog, located: Located) -> Iterator[tuple[Trust, Tail]]:
        stripe = located.stripe
        for shift in list(dict.fromkeys(seen.shift for seen in located.sightings))[:_MOST_SHIFTS]:
            if (catalog, stripe.start, shift) not in self._read:
                self._read.add((catalog, stripe.start, shift))
                for slot in range(stripe.layout.slots):
                    buffer = bytearray(CELL)
                    catalog.source.read(stripe.position(slot) + shift, memoryview(buffer))
                    if tail := read_tail(cell := bytes(buffer), stripe.layout, slot):
                        yield trust_in(cell, is_sealed(cell), stripe, slot), tail

    def _keep(self, trust: Trust, tail: Tail) -> None:
        start, end = tail[0], tail[0] + len(tail[1])
        if trust == Trust.SEALED:
            before, self._sealed = (
                self._sealed,
                merge([*self._sealed, (start, end), (0, max(end - self._size, 0))]),
            )
            if before == self._sealed:
                return
        elif self._room[trust] <= 0:
            return
        self._room[trust] -= end - start
        self._tails[trust].append(tail)

    def _assemble(self) -> None:
        """From the best tails alone, and then with worse ones, which sealed ones outvote."""
        sealed = self._tails[Trust.SEALED]
        if self._tried < (count := sum(map(len, self._tails.values()))):
            self._tried, worse = count, list[Tail]()
            for more in ([], self._tails[Trust.NOISY], self._tails[Trust.DOUBTFUL]):
                worse += more
                self._found = self._found or assemble(
                    sealed, worse, self._stripe.set_id, self._stripe.layout.code
                )
