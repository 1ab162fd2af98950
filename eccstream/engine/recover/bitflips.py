"""Correcting a cell with one flipped bit from its checksum alone, with no parity."""

from __future__ import annotations

from functools import cache

import numpy as np

from eccstream import kernel
from eccstream.engine.recover.patches import Patches
from eccstream.engine.recover.states import ChecksumTable
from eccstream.engine.stripe.cells import Crcs, Mask, Numbers, crcs_of
from eccstream.engine.stripe.scan import ZEROS_CRC, Scan
from eccstream.engine.stripe.view import View
from eccstream.format.layout import CELL


@cache
def _flip_syndromes() -> tuple[Crcs, Numbers]:
    """What flipping one bit does to a cell's CRC, sorted, and which bit that is."""
    flips = np.zeros((CELL // 8, CELL), np.uint8)
    syndromes = np.zeros((CELL, 8), np.uint32)
    for first in range(0, CELL, len(flips)):
        for bit in range(8):
            flips[:] = 0
            flips[np.arange(len(flips)), first + np.arange(len(flips))] = 1 << bit
            syndromes[first : first + len(flips), bit] = crcs_of(kernel.cell_crcs(flips.reshape(-1).data))
    flat = syndromes.reshape(-1) ^ np.uint32(ZEROS_CRC)
    order = flat.argsort()
    return flat[order], order


def unflip(view: View, found: Scan, table: ChecksumTable, bad: Mask) -> Patches:
    """The corrections for those of the `bad` cells that one flip would explain."""
    syndromes, bits = _flip_syndromes()
    cells = np.flatnonzero(bad & table.exact)
    wrong = crcs_of(found.crcs)[cells] ^ table.values[cells]
    at = np.minimum(syndromes.searchsorted(wrong), len(syndromes) - 1)
    single = syndromes[at] == wrong
    places, shifts = np.divmod(cells[single] * CELL * 8 + bits[at[single]], 8)
    before = np.zeros((len(places), 1), np.uint8)
    for place, byte in zip(places.tolist(), before, strict=True):
        view.read(place, byte.data)
    patches = Patches(view.layout)
    patches.record(places, places + 1, before, before ^ (1 << shifts[:, None]).astype(np.uint8))
    return patches
