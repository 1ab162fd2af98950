"""Noticing that a plugin, or a stored matrix, is not the code that wrote a stripe's parity."""

from __future__ import annotations

from collections.abc import Iterable, Sequence

import numpy as np

from eccstream import kernel
from eccstream.codec import registry
from eccstream.codec.protocol import Codec, Shards, burst_of, distance_of
from eccstream.engine.locate.checksums import read_checksums
from eccstream.engine.locate.inputs import InputFiles
from eccstream.engine.recover.states import ChecksumTable
from eccstream.engine.stripe.cells import crcs_of
from eccstream.engine.stripe.codecs import codec_of
from eccstream.engine.stripe.view import View
from eccstream.engine.stripe.windows import Windows
from eccstream.errors import CodecError
from eccstream.format.header import Stripe
from eccstream.format.layout import CELL, Code, ceil_div
from eccstream.storage.ranges import Range
from eccstream.storage.spool import allocate

_PLACES, _COLUMNS = 4, 64
"""So many runs of columns are tried in a stripe, of this width. Any one shows a change in a matrix."""
_STRIPES = 4
"""So many stripes that agree with the codec settle it."""


def changed_codec_error(code: Code) -> CodecError:
    if code.stored_matrix():
        return CodecError(
            f"the matrix that is stored for the codec {code.spec[:60]} does not give the stored parity"
        )
    return CodecError(
        f"the codec {code.spec[:60]} no longer gives the parity that it once wrote; "
        "install the version that did"
    )


def _doubtful_rows(view: View, windows: Windows, table: ChecksumTable, window: Range) -> list[int]:
    """The shards that no checksum vouches for in these columns."""
    buffer, rows = memoryview(bytearray(2 * CELL)), []
    for row, (address, limit) in enumerate(
        zip(windows.addresses.tolist(), windows.limits.tolist(), strict=True)
    ):
        start, end = address + window[0], min(address + window[1], limit)
        cells = slice(start // CELL, ceil_div(end, CELL))
        if start < end:
            content = buffer[: (cells.stop - cells.start) * CELL]
            view.read(cells.start * CELL, content)
            if not (table.known[cells] & (table.values[cells] == crcs_of(kernel.cell_crcs(content)))).all():
                rows.append(row)
    return rows


def _is_codeword(codec: Codec, shards: Shards, erased: Sequence[int]) -> bool:
    decoded = shards.copy()
    return not (
        codec.decode(decoded, erased).failed.any() or np.delete(decoded != shards, erased, axis=0).any()
    )


def agrees_with_codec(view: View, table: ChecksumTable, data_proved: bool = False) -> bool:
    """False if the stripe is too damaged to tell. Raises CodecError if its sound shards are no codeword."""
    layout = view.layout
    if registry.is_bundled(layout.code.spec):
        return True
    if not layout.shard:
        return False
    codec, windows, agrees = codec_of(layout.code), Windows(layout, 1), False
    for first in range(0, layout.shard, ceil_div(layout.shard, _PLACES)):
        window = first, min(first + min(_COLUMNS, windows.width), layout.shard)
        doubtful = _doubtful_rows(view, windows, table, window)
        erased = [row for row in doubtful if row >= codec.k or not data_proved]
        if len(erased) < distance_of(codec) - 1:  # So that one check is left over.
            shards = windows.read(view, window, codec.n, allocate(windows.scratch))[0].copy()
            if not _is_codeword(codec, shards, erased):
                # A decoder that fails its own parity is faulty, and shows nothing about the stored one.
                if _is_codeword(
                    codec, np.vstack([shards[: codec.k], codec.encode(shards[: codec.k])]), erased
                ):
                    raise changed_codec_error(layout.code)
                return False
            agrees |= bool(shards.any())
    return agrees


def refuse_changed_codec(inputs: InputFiles, stripes: Iterable[Stripe] | None = None) -> None:
    """Before new parity is put beside the old."""
    agreeing = 0
    for stripe in inputs.stripes() if stripes is None else stripes:
        if agreeing >= _STRIPES or registry.is_bundled(stripe.layout.code.spec):
            return
        code = stripe.layout.code
        if code.stored_matrix() and burst_of(codec_of(code)) < code.burst:  # Too weak even to be checked.
            raise changed_codec_error(code)
        extents = [extent for file in inputs.own for extent in file.expected_place(stripe).extents()]
        table = ChecksumTable(read_checksums(stripe, [inputs.stored]), stripe.layout)
        agreeing += agrees_with_codec(View(stripe.layout, extents), table)
