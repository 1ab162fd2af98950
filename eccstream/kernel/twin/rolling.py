"""The rolling CRC in NumPy. Each step is linear, so a stream can be cut into lanes that roll side by side."""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from ..arrays import Indices
from ..rolling import CASTAGNOLI, byte_table

_LANE = 256


def _run(table: Indices, registers: Indices, added: Indices) -> Indices:
    """Every register after each step, where row i of `added` is what step i adds."""
    after = np.empty_like(added)
    for step, row in enumerate(added):
        registers = after[step] = table.take(registers & 255) ^ registers >> 8 ^ row
    return after


def roll(
    path: str,
    crc: int,
    entering_table: Indices | None,
    leaving_table: Indices,
    entering: memoryview,
    leaving: memoryview,
    sieve: memoryview,
    offsets: NDArray[np.int64],
    crcs: Indices,
) -> tuple[int, int]:
    """Write the steps that pass the sieve to `offsets` and `crcs`. Returns their number, and the last CRC."""
    table = byte_table(CASTAGNOLI) if entering_table is None else entering_table
    steps = len(entering)
    added = np.zeros(-(-steps // _LANE) * _LANE, np.uint32)
    added[:steps] = table[np.frombuffer(entering, np.uint8)] ^ leaving_table[np.frombuffer(leaving, np.uint8)]
    lanes = np.ascontiguousarray(added.reshape(-1, _LANE).T)
    # A lane starts with what the lane before adds, and with that lane's start carried through it.
    bytes_alone = (np.arange(256, dtype=np.uint32) << np.arange(0, 32, 8, dtype=np.uint32)[:, None]).ravel()
    carried = _run(table, bytes_alone, np.zeros((_LANE, 1024), np.uint32))[-1].reshape(4, 256).tolist()
    starts = [crc]
    for end in _run(table, np.zeros(lanes.shape[1], np.uint32), lanes)[-1].tolist():
        for byte in range(4):
            end ^= carried[byte][starts[-1] >> 8 * byte & 255]
        starts.append(end)
    windows = np.r_[np.uint32(crc), _run(table, np.array(starts[:-1], np.uint32), lanes).T.ravel()[:steps]]
    bits = np.frombuffer(sieve, np.uint8)
    passed = bits.take(windows >> 3 & (len(bits) - 1)) >> (windows & 7) & 1
    hits = np.flatnonzero(passed[1:] & (windows[1:] != windows[:-1])) + 1
    offsets[: len(hits)], crcs[: len(hits)] = hits, windows[hits]
    return len(hits), int(windows[-1])
