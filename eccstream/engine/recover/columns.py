"""The strided pass that decodes a stripe's doubtful columns."""

from __future__ import annotations

import numpy as np

from eccstream.codec.protocol import Codec, Shards, distance_of
from eccstream.codec.rs import ReedSolomonCodec
from eccstream.engine.recover.erasures import ErasureGuesser
from eccstream.engine.recover.lane_decoder import LaneDecoder
from eccstream.engine.recover.lanes import Lanes
from eccstream.engine.recover.margin import Margin
from eccstream.engine.recover.patches import Patches
from eccstream.engine.recover.states import WIPED, States
from eccstream.engine.stripe.cells import Numbers
from eccstream.engine.stripe.view import View
from eccstream.engine.stripe.windows import Windows
from eccstream.engine.work import Work
from eccstream.kernel import ReedSolomon
from eccstream.storage.ranges import Range
from eccstream.storage.spool import allocate

_FEW_COLUMNS = 32
"""So many may fail in a narrow lane, and still be corrected from checksums in a later round."""
_SPARE = 3
"""Checks that must be left over in every column, for a window to pass as mere noise."""
_MOST_MISSES = 4
"""After so many windows in a row with more than noise in them, the rest are taken to be the same."""


class HopelessError(Exception):
    """Most of a lane cannot be decoded, so the stripe cannot be proved."""


def decode_columns(
    view: View,
    rival: View | None,
    states: States,
    gaps: list[Range],
    codec: Codec,
    work: Work,
    *,
    trusting: bool = False,
    salvaging: bool = False,
) -> tuple[Patches, int]:
    """The corrections, and the most parity symbols that a column needed.

    `trusting` believes good checksums, and only fills in the rest. `salvaging` goes on with a stripe
    that cannot be proved, where HopelessError would be raised.
    """
    layout = view.layout
    windows = Windows(layout, work.threads * (2 if rival else 1))
    lanes, spans = Lanes(layout, windows, states, gaps), windows.cover()
    patches, used = Patches(layout), [0]
    fillable = distance_of(codec) - 1 if trusting else 0
    is_rs = type(codec) is ReedSolomonCodec
    quick = ReedSolomon(codec.n, codec.k) if is_rs and trusting and not rival else None
    misses = 0

    def visit(number: int, scratch: memoryview) -> None:
        nonlocal misses
        doubtful = list(lanes.within(spans[number], fillable))
        if not doubtful:
            return
        first, end = doubtful[0][0][0], doubtful[-1][0][1]
        shards, _ = windows.read(view, (first, end), codec.n, scratch)
        work.advance(0)
        columns = np.array([column for _, column in doubtful])
        noisy = columns.max() < WIPED and np.count_nonzero(columns, axis=1).max() > fillable
        if quick and noisy and misses < _MOST_MISSES:
            most = _correct_noise(quick, shards, windows.addresses + first, windows.limits, patches)
            misses = misses + 1 if most is None else 0
            if most is not None:
                used.append(2 * most)
                return
        other = windows.read(rival, (first, end), codec.n, allocate(len(scratch)))[0] if rival else None
        rows = np.flatnonzero(columns.any(axis=0))
        before = shards[rows]
        guesser, margin = ErasureGuesser(codec), Margin(codec, max(used))
        for (low, high), column in doubtful:
            part = np.s_[:, low - first : high - first]
            lane = LaneDecoder(codec, shards[part], column, margin, trusting)
            guesser.decode(lane, None if other is None else other[part])
            if lane.mostly_failed and len(lane.failed) > _FEW_COLUMNS and not salvaging:
                raise HopelessError
        patches.record(windows.addresses[rows] + first, windows.limits[rows], before, shards[rows])
        used.append(margin.used)

    work.each(len(spans), visit, windows.scratch)
    work.free_scratch()
    return patches, max(used)


def _correct_noise(
    code: ReedSolomon, shards: Shards, addresses: Numbers, limits: Numbers, patches: Patches
) -> int | None:
    """Where most cells are bad and few bytes are, nothing need be erased, copied or compared.

    Returns the most errors in a column. Or None, having done nothing, if a column may be beyond the code, or
    a shard has so many errors that it is better erased.
    """
    failed, rows, columns, changes = code.corrections(shards)
    most, places = int(np.bincount(columns).max(initial=0)), addresses[rows] + columns
    burst = np.bincount(rows).max(initial=0) > max(shards.shape[1] // 16, _FEW_COLUMNS)
    if burst or failed.any() or 2 * most + _SPARE > code.n - code.k or (places >= limits[rows]).any():
        return None
    patches.record_bytes(places, shards[rows, columns] ^ changes)
    return most
