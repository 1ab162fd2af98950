"""The strided pass that computes a stripe's parity."""

from __future__ import annotations

from collections.abc import Callable

from eccstream.codec.protocol import Codec, Shards
from eccstream.engine.stripe.cells import Numbers
from eccstream.engine.stripe.codecs import parity_of
from eccstream.engine.stripe.view import View
from eccstream.engine.stripe.windows import Windows
from eccstream.engine.work import Work
from eccstream.storage.ranges import Range, merge


def encode_columns(
    view: View, codec: Codec, work: Work, deliver: Callable[[Numbers, Shards], None]
) -> list[Range]:
    """Give `deliver` the parity of each window, with the addresses of its rows. Return the gaps met."""
    windows = Windows(view.layout, work.threads)
    spans, gaps = windows.cover(), list[Range]()

    def visit(number: int, scratch: memoryview) -> None:
        data, missing = windows.read(view, spans[number], codec.k, scratch)
        gaps.extend(missing)
        deliver(windows.addresses[codec.k :] + spans[number][0], parity_of(data, codec))
        work.advance(data.size)

    work.each(len(spans), visit, windows.scratch)
    return merge(gaps)
