"""Mending a stripe whose cells are in place: rounds of decoding, each judged by the digest."""

from __future__ import annotations

import contextlib
from dataclasses import dataclass
from functools import cache

import numpy as np

from eccstream import kernel
from eccstream.codec.protocol import Codec
from eccstream.engine.columns import HopelessError, Manner, decode_columns
from eccstream.engine.judge import Judge, Trial
from eccstream.engine.patches import Patched, Patches
from eccstream.engine.states import BAD, GONE, GOOD, UNKNOWN, Crcs, Mask, Numbers, Table, crcs_of
from eccstream.engine.survey import Survey
from eccstream.engine.view import View
from eccstream.format.layout import CELL
from eccstream.storage.ranges import merge

_ROUNDS = 8


@dataclass(frozen=True)
class Mended:
    trial: Trial
    """Proved; or else the best that could be had."""
    used: int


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
    flat = syndromes.reshape(-1) ^ np.uint32(kernel.crc32c(bytes(CELL)))
    order = flat.argsort()
    return flat[order], order


def _unflip(view: View, found: Survey, table: Table, bad: Mask) -> Patches:
    """A cell with one flipped bit can be mended from its checksum alone, with no parity."""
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


def mend(
    start: Trial, rival: View | None, table: Table, codec: Codec, judge: Judge, manner: Manner
) -> Mended:
    """Decode, and keep the cells whose checksums then match.

    A column that failed leaves few cells bad, and the next round can erase those.
    """
    view, found, best = start.view, start.survey, start
    used, stuck, untouched = 0, False, view.layout.length
    for _ in range(_ROUNDS):
        states = table.classify(found)
        if best.proved or not states.any():
            break
        if stuck:
            patches = _unflip(view, found, table, states == BAD)
            if not patches.touched.any():
                break
        else:
            try:
                patches, need = decode_columns(view, rival, states, found.gaps, codec, judge.work, manner)
            except HopelessError:
                return Mended(best, used)
            used = max(used, need)
        confirmed = np.zeros_like(patches.touched)
        if patches.touched.any():
            untouched = min(untouched, int(patches.touched.argmax()) * CELL)
            best = judge.try_view(view.plus(Patched(patches, states != GOOD)), start, untouched)
            confirmed = table.matches(crcs_of(best.survey.crcs)) & (states != GOOD)
            view = view.plus(Patched(patches, confirmed))
            crcs = np.where(confirmed, crcs_of(best.survey.crcs), crcs_of(found.crcs)).astype("<u4")
            found = Survey(bytearray(crcs.tobytes()), merge([*found.gaps, *best.survey.gaps]))
        if stuck and not confirmed.any():
            break
        stuck = not confirmed.any() and manner != Manner.HASTY
        manner = Manner.CAREFUL if manner == Manner.HASTY else manner

    data_states = table.classify(best.survey)[: view.layout.data_cells]
    if not best.proved and table.known.any() and (data_states <= UNKNOWN).all():
        # No checksum points to the damage, so one of them is fooled: decode without them.
        states = np.where(table.classify(start.survey) == GONE, GONE, UNKNOWN).astype(np.uint8)
        with contextlib.suppress(HopelessError):
            patches, need = decode_columns(view, None, states, found.gaps, codec, judge.work, Manner.CAREFUL)
            blind = judge.try_view(view.plus(Patched(patches, states != GOOD)))
            if blind.proved:
                return Mended(blind, max(used, need))
    return Mended(best, used)
