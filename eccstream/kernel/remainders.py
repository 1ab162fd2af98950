"""CRC-32C registers that start at zero. However a message is cut, its own is the XOR of its parts'."""

from __future__ import annotations

import numpy as np

from .arrays import Indices, Rows, readable
from .paths import current


def of_parts(remainders: Indices, pitch: int, after: int) -> int:
    """Of parts among zeros. They end `pitch` bytes apart, the last `after` bytes before the end."""
    remainder: int = current()[0].join_remainders(np.ascontiguousarray(remainders, np.uint32), pitch, after)
    return remainder


def of_rows(rows: Rows, pitch: int, after: int) -> int:
    """The same, given the parts themselves."""
    backend, path = current()
    each = np.empty(len(rows), np.uint32)
    backend.remainders(path, readable("rows", rows), each)
    return of_parts(each, pitch, after)
