"""Putting the parity of a stripe right, from data that has been proved."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from eccstream.codec.protocol import Codec
from eccstream.engine.recover.codec_check import agrees_with_codec, changed_codec_error
from eccstream.engine.recover.lanes import Lanes
from eccstream.engine.recover.patches import Patches, PatchLayer
from eccstream.engine.recover.proof import Reading
from eccstream.engine.recover.result import StripeResult
from eccstream.engine.recover.states import GOOD, ChecksumTable, States
from eccstream.engine.stripe.cells import crcs_of, ranges_of
from eccstream.engine.stripe.codecs import codec_of, parity_of
from eccstream.engine.stripe.scan import Scan, scan
from eccstream.engine.stripe.view import View
from eccstream.engine.stripe.windows import Windows
from eccstream.engine.work import Work
from eccstream.format.layout import CELL
from eccstream.storage.ranges import merge


def _reencode_columns(view: View, states: States, codec: Codec, work: Work) -> Patches:
    """Corrections to the parity cells that are in doubt, computed from data that has been proved."""
    layout = view.layout
    windows, patches = Windows(layout, work.threads), Patches(layout)
    lanes, spans = Lanes(layout, windows, states, []), windows.cover()

    def visit(number: int, scratch: memoryview) -> None:
        if any(lanes.within(spans[number])):
            shards, _ = windows.read(view, spans[number], codec.n, scratch)
            parity = np.s_[codec.k :]
            addresses = windows.addresses[parity] + spans[number][0]
            patches.record(
                addresses, windows.limits[parity], shards[parity], parity_of(shards[: codec.k], codec)
            )

    work.each(len(spans), visit, windows.scratch)
    return patches


def with_parity(result: StripeResult, work: Work) -> StripeResult:
    """A proved result whose parity is right too. No digest covers parity, so it is computed afresh
    from the proved data wherever its checksums do not vouch for it."""
    assert result.checksums
    reading, layout = result.reading, result.stripe.layout
    table = ChecksumTable(result.checksums, layout)
    states = table.classify(reading.scan)
    states[: layout.data_cells] = GOOD
    if not states.any():
        return result
    if (~table.sealed & (states != GOOD)).any():  # Nothing would gainsay the parity of another code.
        agrees_with_codec(reading.view, table, data_proved=True)
    layer = PatchLayer(_reencode_columns(reading.view, states, codec_of(layout.code), work), states != GOOD)
    view, split = reading.view.plus(layer), layout.parity_start
    crcs = scan(view, work, ranges=[(split, layout.cells * CELL)]).crcs
    crcs[: split // CELL * 4] = reading.scan.crcs[: split // CELL * 4]
    if (table.sealed & (states != GOOD) & (table.values != crcs_of(crcs))).any():
        raise changed_codec_error(layout.code)
    return replace(
        result,
        reading=Reading(view, Scan(crcs, reading.scan.gaps), True, reading.hasher),
        damaged=merge([*result.damaged, *ranges_of(layer.touched)]),
    )
