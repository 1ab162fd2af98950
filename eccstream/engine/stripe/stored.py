"""Writing a stripe as it is stored from front to back, as a pipe needs it."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

from eccstream.engine.stripe.scan import CHUNK, replay
from eccstream.engine.stripe.view import Placer, View
from eccstream.format.header import Stripe
from eccstream.format.layout import CELL
from eccstream.storage.opening import Sink
from eccstream.storage.ranges import Range, within
from eccstream.storage.spool import allocate


def write_in_order(
    stripe: Stripe,
    view: View,
    crcs: bytearray,
    ranges: Sequence[Range],
    metadata: Mapping[int, bytes],
    sink: Sink,
) -> None:
    """Some ranges of the body, held against `crcs`; and some metadata cells, by their stored offsets."""
    layout, scratch = stripe.layout, allocate(CHUNK)
    placer = Placer(sink, layout.stored_runs(stripe.start))
    for slot in range(layout.slots):
        if cell := metadata.get(stripe.position(slot)):
            sink.write_at(stripe.position(slot), cell)
        run = (layout.cell_after(one) * CELL for one in (slot, min(slot + 1, layout.slots - 1)))
        for address, piece in replay(view, crcs, within(ranges, *run), scratch):
            placer.write_at(address, piece)
