"""The stored matrix: a plugin's linear code, kept in the room that metadata cells have after their slices.

Its record is coded as a header is, but in as many words as it takes, and goes round and round through
those tails. So any run of them that is as long as the record gives it back.
"""

from __future__ import annotations

import struct
from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

from blake3 import blake3

from eccstream import kernel
from eccstream.format.layout import CELL, Code, Layout, ceil_div

STORES_MATRIX = 1
"""The optional flag of a stripe that has one."""
LARGEST = 16384
"""In bytes. The largest over GF(2^8) with n up to 255 has 127 x 128."""
MOST_ENTRIES = 1_200_000
"""Of the parity-check matrix that decoding makes of it."""
MOST_BYTE_CHECKS = 255
"""Over GF(2^8), the search for errors keeps many squares of this side."""

_N, _K = 255, 127
_DIGEST = 32
_FIELDS = struct.Struct("<HH")

Tail = tuple[int, bytes]
"""Where in the coded record it begins, and its bytes."""


class ParityMatrix(NamedTuple):
    polynomial: int
    """Of GF(2^8); 0 for a binary code."""
    distance: int
    """Any `distance` - 1 erasures are filled."""
    entries: bytes
    """n - k rows of k: bytes, or bits from the lowest up."""

    def pack(self) -> bytes:
        content = _FIELDS.pack(self.polynomial, self.distance) + self.entries
        return blake3(content).digest() + content


def _entry_bytes(code: Code) -> int:
    return ceil_div(code.k * code.checks * code.symbol_bits, 8)


def fits(code: Code) -> bool:
    small = _entry_bytes(code) <= LARGEST and code.n * code.checks <= MOST_ENTRIES
    return small and (code.symbol_bits == 1 or code.checks <= MOST_BYTE_CHECKS)


def _record_size(code: Code) -> int:
    return _DIGEST + _FIELDS.size + _entry_bytes(code)


def coded_size(code: Code) -> int:
    return _N * ceil_div(_record_size(code), _K)


def tail_size(layout: Layout) -> int:
    return 4 * (layout.code.slice_capacity - len(layout.slice_cells(0)))


def read_tail(cell: bytes, layout: Layout, slot: int) -> Tail | None:
    """None if it is blank, as a program that knows nothing of matrices leaves it."""
    size = tail_size(layout)
    content = cell[CELL - 4 - size : CELL - 4]
    return (slot * size % coded_size(layout.code), content) if content != bytes(size) else None


def _masked(coded: bytes, set_id: bytes) -> bytes:
    """Masked, a tail is never blank, and is of no use in another set."""
    mask = blake3(set_id).digest(len(coded))
    return (int.from_bytes(coded) ^ int.from_bytes(mask)).to_bytes(len(coded))


@lru_cache(4)
def _coded(matrix: ParityMatrix, set_id: bytes) -> bytes:
    import numpy as np

    record = matrix.pack()
    data = np.frombuffer(record + bytes(-len(record) % _K), np.uint8).reshape(_K, -1)
    return _masked(data.tobytes() + kernel.ReedSolomon(_N, _K).encode(data).tobytes(), set_id)


def build_tail(matrix: ParityMatrix, set_id: bytes, layout: Layout, slot: int) -> bytes:
    coded, size = _coded(matrix, set_id), tail_size(layout)
    start = slot * size % len(coded)
    return (coded * ceil_div(start + size, len(coded)))[start : start + size]


def assemble(
    sealed: Sequence[Tail], others: Sequence[Tail], set_id: bytes, code: Code
) -> ParityMatrix | None:
    """The matrix, if the tails give one that matches its digest. Where none is sealed, they vote."""
    import numpy as np

    size = coded_size(code)
    votes = np.zeros((size, 8), np.int64)
    for tails, weight in ((sealed, 1 + len(others) * CELL), (others, 1)):
        for start, content in tails:
            bits = np.unpackbits(np.frombuffer(content, np.uint8)).reshape(-1, 8).astype(np.int64)
            np.add.at(votes, np.arange(start, start + len(content)) % size, weight * (2 * bits - 1))
    words = np.frombuffer(_masked(np.packbits(votes > 0).tobytes(), set_id), np.uint8).reshape(_N, -1)
    unknown, columns = (votes == 0).any(axis=1).reshape(_N, -1), []
    for column, erased in zip(words.T, unknown.T, strict=True):
        columns.append(column[:, None].copy())
        if kernel.ReedSolomon(_N, _K).decode(columns[-1], np.flatnonzero(erased).tolist()).any():
            return None
    record = np.hstack(columns).tobytes()[: _record_size(code)]
    polynomial, distance = _FIELDS.unpack_from(record, _DIGEST)
    matrix = ParityMatrix(polynomial, distance, record[_DIGEST + _FIELDS.size :])
    return matrix if matrix.pack() == record and _is_valid(matrix, code) else None


def _is_valid(matrix: ParityMatrix, code: Code) -> bool:
    fields = field_polynomials() if code.symbol_bits == 8 else (0,)
    return matrix.polynomial in fields and code.d <= matrix.distance <= code.checks + 1


@lru_cache(1)
def field_polynomials() -> tuple[int, ...]:
    """The thirty of degree 8 that have no factor over GF(2)."""

    def remainder(dividend: int, divisor: int) -> int:
        while (shift := dividend.bit_length() - divisor.bit_length()) >= 0:
            dividend ^= divisor << shift
        return dividend

    return tuple(one for one in range(256, 512) if all(remainder(one, factor) for factor in range(2, 32)))
