"""Linear maps on rows of bytes, prepared once and then applied from any number of threads."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..errors import UsageError
from .arrays import Flags, Rows, check_writable, readable
from .paths import current


class _LinearMap:
    _backend: Any
    _prepared: object
    _inputs: int | None
    _outputs: int

    def times(self, rows: Rows, out: Rows | None = None) -> Rows:
        """The map of every column of `rows`, in `out` if that is given."""
        rows = readable("rows", rows, self._inputs)
        if out is None:
            out = np.empty((self._outputs, rows.shape[1]), np.uint8)
        else:
            check_writable("out", out, self._outputs)
            if out.shape[1] != rows.shape[1]:
                raise UsageError(f"out must be as wide as rows, {rows.shape[1]}, not {out.shape[1]}")
            if np.may_share_memory(rows, out):
                out[:] = self.times(rows)
                return out
        self._backend.times(self._prepared, rows, out)
        return out


class Matrix(_LinearMap):
    """A matrix over GF(2^8), polynomial 0x11d. One of only zeros and ones is applied by XOR alone."""

    def __init__(self, coefficients: Rows) -> None:
        coefficients = readable("coefficients", coefficients)
        self._outputs, self._inputs = coefficients.shape
        self._backend, path = current()
        if coefficients.max(initial=0) > 1:
            self._prepared = self._backend.matrix(path, coefficients)
        else:
            starts = _starts(coefficients.sum(axis=1))
            sources = (np.flatnonzero(coefficients.view(np.bool_)) % max(self._inputs, 1)).astype(np.uint32)
            self._prepared = self._backend.network(path, self._inputs, starts, sources)


class XorNetwork(_LinearMap):
    """A sparse binary map. Output i is the XOR of the next `counts[i]` of the `sources`.

    A source is an input row or, as `inputs + j`, an earlier output j.
    """

    def __init__(self, inputs: int, counts: NDArray[np.integer], sources: NDArray[np.integer]) -> None:
        self._outputs, self._inputs = len(counts), inputs
        self._backend, path = current()
        self._prepared = self._backend.network(path, inputs, _starts(counts), sources.astype(np.uint32))

    def propagate(self, shards: Rows, erased: Flags, pending: Flags) -> None:
        """Take the outputs as parity checks, and decode the pending columns by min-sum, in place.

        The flag of each column that now passes every check is cleared. The others are left as they came.
        """
        self._backend.decode(self._prepared, shards, erased.tobytes(), pending)


class Divider(_LinearMap):
    """The parity of a binary cyclic code: each bit plane, row 0 its highest power, times x^degree mod g.

    Bit i of `generator` is the coefficient of x^i in g. Any number of rows may be given.
    """

    def __init__(self, generator: int) -> None:
        self._outputs, self._inputs = generator.bit_length() - 1, None
        self._backend, path = current()
        self._prepared = self._backend.divider(path, bytes(map(int, f"{generator:b}"[1:])))


def solve(equations: Rows, unknowns: int, sides: Rows) -> tuple[Rows, Rows] | None:
    """Solve binary equations for every bit plane of `sides`. None if they do not fix every unknown.

    Bit j of a row of `equations`, least significant first, says whether it has unknown j. Returns the
    unknowns, and what is left of the spare equations: zero wherever the sides were consistent.
    """
    start, width = equations.shape[1], sides.shape[1]
    # An odd number of cache lines spreads a column over the cache.
    pitch = -(-(start + width) // 64) * 64 | 64
    memory = np.zeros(len(sides) * pitch + 64, np.uint8)
    rows = memory[-memory.ctypes.data % 64 :][: len(sides) * pitch].reshape(-1, pitch)
    rows[:, :start], rows[:, start : start + width] = equations, sides
    backend, path = current()
    if not backend.eliminate(path, rows, unknowns):
        return None
    return rows[:unknowns, start : start + width], rows[unknowns:, start : start + width]


def unit_rows(count: int, ones: NDArray[np.intp]) -> Rows:
    """Rows whose bit plane j is zero but for row `ones[j]`. A map takes them to `equations` for `solve`."""
    rows = np.zeros((count, -(-len(ones) // 8)), np.uint8)
    planes = np.arange(len(ones))
    rows[ones, planes // 8] = 1 << planes % 8
    return rows


def add_to_rows(shards: Rows, rows: NDArray[np.intp], changes: Rows, failed: Flags) -> None:
    """XOR the changes into the given rows, but for the failed columns."""
    shards[rows] ^= changes * ~failed if failed.any() else changes


def _starts(counts: NDArray[np.integer]) -> NDArray[np.uint32]:
    starts = np.zeros(len(counts) + 1, np.uint32)
    starts[1:] = np.cumsum(counts)
    return starts
