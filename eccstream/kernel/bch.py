"""Error location for binary BCH columns."""

from __future__ import annotations

from .arrays import Flags, Rows
from .paths import current


class BchLocator:
    """For the narrow-sense code of length n over the field of `polynomial`, with `degree` parity rows."""

    def __init__(self, polynomial: int, n: int, degree: int, t: int) -> None:
        self._backend, path = current()
        self._decoder = self._backend.bch(path, polynomial, n, degree, t)

    def correct(self, shards: Rows, remainder: Rows, erased: Flags, pending: Flags) -> None:
        """Mend each pending column whose planes all have 2 errors + erasures <= 2t, and clear its flag."""
        self._backend.decode(self._decoder, shards, erased.tobytes(), pending, remainder)
