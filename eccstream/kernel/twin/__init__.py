"""The NumPy twin of the C kernel: the functions of `_native`, giving the same bytes.

Their first argument, the name of a path, means nothing here. Callers have checked the others.
"""

from __future__ import annotations

import re
from collections.abc import Callable
from functools import partial

import numpy as np

from ..arrays import Flags, Indices, Rows
from .algebraic import ReedSolomonCode, correct_bch
from .crc import cell_crcs, crc32c, join_remainders, remainders
from .linear import Division, Product, eliminate
from .rolling import roll
from .sparse import Network
from .wide import wide, wide_add, wide_locate

__all__ = [
    "bch",
    "cell_crcs",
    "crc32c",
    "decode",
    "divider",
    "eliminate",
    "find_changes",
    "find_word",
    "join_remainders",
    "matrix",
    "network",
    "put_changes",
    "remainders",
    "roll",
    "rs",
    "rs_corrections",
    "rs_encode",
    "times",
    "wide",
    "wide_add",
    "wide_locate",
]


def find_word(buffer: memoryview, word: bytes) -> int:
    """The offset of the first place that holds the word, or the length of the buffer."""
    match = re.search(re.escape(word), buffer)
    return match.start() if match else buffer.nbytes


def find_changes(old: memoryview, new: memoryview, room: int) -> bytes | None:
    """Each byte that differs, as place << 8 | old value in 32 bits. None if there are more than `room`."""
    before = np.frombuffer(old, np.uint8)
    changed = before != np.frombuffer(new, np.uint8)
    if np.count_nonzero(changed) > room:
        return None
    places = np.flatnonzero(changed)
    return (places << 8 | before[places]).astype("<u4").tobytes()


def put_changes(out: memoryview, entries: bytes, first: int) -> None:
    """Give such entries' values to their places. `out` begins at place `first`; others are skipped."""
    numbers = np.frombuffer(entries, "<u4")
    places = (numbers >> 8).astype(np.int64) - first
    inside = (places >= 0) & (places < len(out))
    np.frombuffer(out, np.uint8)[places[inside]] = numbers[inside].astype(np.uint8)


def matrix(path: str, coefficients: Rows) -> Product:
    """Prepare a matrix over GF(2^8) for `times`."""
    return Product(coefficients)


def network(path: str, inputs: int, starts: Indices, sources: Indices) -> Network:
    """Prepare a sparse binary map for `times`, or parity checks for `decode`."""
    return Network(inputs, starts, sources)


def divider(path: str, coefficients: bytes) -> Division:
    """Prepare a monic binary polynomial, given by its other coefficients, for `times`."""
    return Division(coefficients)


def times(linear_map: Product | Network | Division, rows: Rows, out: Rows) -> None:
    """Write the map of each column of `rows` to `out`."""
    linear_map.times(rows, out)


def rs(path: str, n: int, k: int) -> ReedSolomonCode:
    """Prepare a Reed-Solomon code for `rs_encode`, `rs_corrections` and `decode`."""
    return ReedSolomonCode(n, k)


def rs_encode(code: ReedSolomonCode, data: Rows, parity: Rows) -> None:
    """Write the parity of each column of `data`."""
    code.encoder.times(data, parity)


def rs_corrections(
    code: ReedSolomonCode, shards: Rows, failed: Flags, rows: Rows, columns: Indices, differences: Rows
) -> int:
    """Note, by rising column, each byte that decoding with no erasures would change. Returns their number."""
    changes = shards.copy()
    code(changes, np.zeros(len(shards), np.bool_), failed)
    changes ^= shards
    places = np.nonzero(changes.T)
    count = len(places[0])
    columns[:count], rows[:count], differences[:count] = *places, changes.T[places]
    return count


def bch(path: str, polynomial: int, n: int, degree: int, t: int) -> Callable[..., None]:
    """Prepare a BCH code for `decode`, which must also be given the checks of the shards."""
    return partial(correct_bch, polynomial, t)


def decode(decoder: Callable[..., None], shards: Rows, erased: bytes, failed: Flags, *checks: Rows) -> None:
    """Mend the columns flagged in `failed`, and clear the flags of those that were mended."""
    decoder(shards, np.frombuffer(erased, np.bool_), failed, *checks)
