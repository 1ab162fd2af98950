"""The arrays that the kernel takes, and the checks that every path makes on them."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from ..errors import UsageError

Rows: TypeAlias = NDArray[np.uint8]
Flags: TypeAlias = NDArray[np.bool_]
Indices: TypeAlias = NDArray[np.uint32]
Buffer: TypeAlias = bytes | bytearray | memoryview | NDArray[Any]


def readable(argument: str, rows: Rows, count: int | None = None) -> Rows:
    """The rows, copied if the bytes of each do not lie together."""
    _check_shape(argument, rows, count)
    return rows if _rows_are_contiguous(rows) else np.ascontiguousarray(rows)


def check_writable(argument: str, rows: Rows, count: int) -> None:
    """Refuse rows that cannot be changed in place."""
    _check_shape(argument, rows, count)
    if not rows.flags.writeable:
        raise UsageError(f"{argument} must be writable, not read-only")
    if not _rows_are_contiguous(rows):
        raise UsageError(f"each row of {argument} must be contiguous, not of stride {rows.strides[1]}")


def erasure_flags(erased: Sequence[int], n: int) -> Flags:
    """A flag for each of n rows. A row may be named twice."""
    flags = np.zeros(n, np.bool_)
    if len(erased):
        rows = np.asarray(erased)
        if rows.dtype.kind not in "iu":
            raise UsageError(f"erased must hold row numbers, not {rows.dtype} values")
        outside = rows[(rows < 0) | (rows >= n)]
        if outside.size:
            raise UsageError(f"erased must hold rows from 0 to {n - 1}, not {outside[0]}")
        flags[rows] = True
    return flags


def _check_shape(argument: str, rows: object, count: int | None) -> None:
    if not isinstance(rows, np.ndarray):
        raise UsageError(f"{argument} must be a uint8 array, not {type(rows).__name__}")
    if rows.dtype != np.uint8 or rows.ndim != 2 or count not in (None, len(rows)):
        shape = f"({'rows' if count is None else count}, width)"
        raise UsageError(f"{argument} must be uint8 of shape {shape}, not {rows.dtype} of shape {rows.shape}")


def _rows_are_contiguous(rows: Rows) -> bool:
    return rows.strides[1] == 1 or rows.shape[1] < 2 or not len(rows)
