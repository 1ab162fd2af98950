"""Reed-Solomon coding of columns."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ..errors import UsageError
from .arrays import Flags, Indices, Rows, check_writable, erasure_flags, readable
from .paths import current


class ReedSolomon:
    """reedsolo's default: polynomial 0x11d, generator 2, first root 1, data first, highest power first."""

    def __init__(self, n: int, k: int) -> None:
        if not 2 <= n <= 255:
            raise UsageError(f"n must be from 2 to 255, not {n}")
        if not 1 <= k < n:
            raise UsageError(f"k must be from 1 to {n - 1} when n is {n}, not {k}")
        self.n, self.k = n, k
        self._backend, path = current()
        self._code = self._backend.rs(path, n, k)

    def encode(self, data: Rows) -> Rows:
        """The (n-k, w) parity of (k, w) data."""
        data = readable("data", data, self.k)
        parity = np.empty((self.n - self.k, data.shape[1]), np.uint8)
        self._backend.rs_encode(self._code, data, parity)
        return parity

    def decode(self, shards: Rows, erased: Sequence[int] = ()) -> Flags:
        """Mend (n, w) shards in place. Returns which columns failed, and were left as they came."""
        check_writable("shards", shards, self.n)
        flags = erasure_flags(erased, self.n)
        failed = np.ones(shards.shape[1], np.bool_)
        if np.count_nonzero(flags) <= self.n - self.k:
            self._backend.decode(self._code, shards, flags.tobytes(), failed)
        return failed

    def corrections(self, shards: Rows) -> tuple[Flags, Rows, Indices, Rows]:
        """What `decode` would do with no erasures, leaving the shards as they are.

        Returns which columns fail, then the row, the column and the XOR of each byte that would change,
        sorted by row and then column.
        """
        shards = readable("shards", shards, self.n)
        failed = np.ones(shards.shape[1], np.bool_)
        room = (self.n - self.k) // 2 * shards.shape[1]
        rows, differences = np.empty((2, room), np.uint8)
        columns = np.empty(room, np.uint32)
        count = self._backend.rs_corrections(self._code, shards, failed, rows, columns, differences)
        order = np.argsort(rows[:count], kind="stable")
        return failed, rows[order], columns[order], differences[order]
