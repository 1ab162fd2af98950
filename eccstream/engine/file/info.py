"""What a sidecar or a container is, and what it survives, from its headers alone."""

from __future__ import annotations

from eccstream.engine.file.opening import Protected
from eccstream.engine.locate.inputs import InputFiles
from eccstream.engine.reports import Info
from eccstream.engine.stripe.odds import bit_error_rate_survived
from eccstream.engine.stripe.strength import with_strength
from eccstream.errors import FormatError
from eccstream.format.header import VERSION
from eccstream.format.layout import CELL, Layout
from eccstream.text import printable


def _longest_burst(layout: Layout) -> int:
    """A burst spoils the cells at its ends whole. In a container it may also cross from data to parity."""
    shards = layout.code.burst
    burst = (shards - layout.holds_data) * layout.shard - 2 * CELL
    if not layout.holds_data and shards * layout.shard >= layout.length:
        return layout.length
    return max(burst, 0)


def info_file(protected: Protected, inputs: InputFiles, files: int | None = None, extra: int = 0) -> Info:
    """`extra` is stored after the last stripe."""
    catalog, stripe = protected.catalog, None
    stripes = columns = 0
    burst = 1 << 62
    for stripe in inputs.stripes():
        stripes, columns = stripes + 1, columns + stripe.layout.shard
        burst = min(burst, _longest_burst(stripe.layout))
        catalog.release(stripe, stripe.stored_end - CELL)
    if stripe is None:
        raise FormatError(f"{printable(catalog.source.name)}: no header of its data is left")
    code, subject = stripe.layout.code, stripe.subject
    digest = {"sidecar": subject.digest, "container": stripe.chain if stripe.last else b""}.get(
        protected.form
    )
    words = columns * 8 // code.symbol_bits
    info = Info(
        *(protected.name, protected.form, VERSION, code.spec, code.n, code.k, code.d),
        size=subject.size or stripe.end,
        stored_size=stripe.stored_end + extra,
        stripes=stripes,
        complete=stripe.last and stripes == stripe.index + 1,
        digest=digest.hex() if digest else None,
        files=files,
        longest_burst=burst,
        bit_error_rate=bit_error_rate_survived(code.n, (code.d - 1) // 2, code.symbol_bits, max(words, 1)),
    )
    return with_strength(info, code, words)
