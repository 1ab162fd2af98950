"""The writer's choices: where stripes end, and how long their shards are. A reader needs none of this."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

from blake3 import blake3

from eccstream.codec.registry import get_codec, is_bundled
from eccstream.codec.spec import name_of
from eccstream.engine.reports import CODEC_WARNING
from eccstream.engine.stripe.codecs import describe
from eccstream.errors import UsageError
from eccstream.format.header import pack_percent, unpack_percent
from eccstream.format.layout import CELL, LONGEST_STREAM, MOST_CELLS, Code, Layout, ceil_div
from eccstream.format.matrix import coded_size, fits, tail_size
from eccstream.text import size_text

FILE_SPAN = 1 << 30
PIPE_SPAN = 32 << 20
LONGEST_SPAN = 4 << 30
"""Of format 1, where a span is one stripe."""
ALL = LONGEST_STREAM
"""The span that takes in any set."""
LEAST_REDUNDANCY, MOST_REDUNDANCY = 0.5, 1000
_SMALL = 1 << 20
"""Below this, rounding to cells costs more than any choice of shard length can save."""
_MATRIX_SHARE = 0.001
"""Of a stripe's length: what may be spent on storing a matrix more than twice."""


@dataclass(frozen=True)
class Scheme:
    code: Code
    span: int
    """The data in a stripe of format 1."""
    redundancy: float | None
    """The percentage that was asked for, if one was."""
    reach: int = 0
    """The span that was asked for, if that may take several stripes."""

    @staticmethod
    def reach_of(span: int | str | None) -> int:
        reach = ALL if span in (None, "all") else span
        if not (isinstance(reach, int) and reach >= CELL):
            raise UsageError(f"the span must be `all`, or 4 KiB or more, not {span!r} bytes")
        return min(reach, ALL)

    @staticmethod
    def for_sidecar(spec: str, redundancy: float | None, span: int | str | None) -> Scheme:
        reach, usual = Scheme.reach_of(span), Scheme.choose(spec, redundancy, FILE_SPAN)
        return Scheme.of_code(usual.code, reach, usual.redundancy)

    @staticmethod
    def of_code(code: Code, span: int, redundancy: float | None) -> Scheme:
        """With stripes as long as `span` asks and the format allows."""
        # A stripe may be half as long again as the span, and must stay within the format's limit.
        cells = int(MOST_CELLS / 1.6 / (1 + max(100 * code.checks / code.k, redundancy or 0) / 100))
        stripe = FILE_SPAN if span > LONGEST_SPAN else span
        return Scheme(code, max(min(ceil_div(stripe, CELL), cells), 1) * CELL, redundancy, span)

    def weaves(self, size: int) -> bool:
        """Whether so much needs format 2, to share its parity as was asked."""
        return self.reach > LONGEST_SPAN and size > self.span

    @staticmethod
    def choose(spec: str, redundancy: float | None, span: int) -> Scheme:
        if not (isinstance(span, int) and CELL <= span <= LONGEST_SPAN):
            raise UsageError(
                f"a container's span must be from 4 KiB to {size_text(LONGEST_SPAN)}, not {span!r} bytes"
            )
        if redundancy is not None:
            if not (
                isinstance(redundancy, int | float) and LEAST_REDUNDANCY <= redundancy <= MOST_REDUNDANCY
            ):
                limits = f"{LEAST_REDUNDANCY} to {MOST_REDUNDANCY}"
                raise UsageError(f"the redundancy must be from {limits} percent, not {redundancy!r}")
            redundancy = unpack_percent(pack_percent(redundancy))
        code = describe(get_codec(spec, redundancy))
        needed = 100 * code.checks / code.k
        if redundancy is not None and needed > redundancy + 0.5:
            raise UsageError(
                f"{code.spec[:60]} has a fixed rate: it needs {needed:.4g}% of redundancy and cannot meet "
                f"-r {redundancy:g}; leave out -r, or choose another codec"
            )
        return Scheme.of_code(code, span, redundancy)

    def warnings(self) -> list[str]:
        """For whoever has chosen it."""
        if is_bundled(self.code.spec) or self.code.matrix:
            return []
        why = "is not linear" if fits(self.code) else "has a matrix too large to store"
        return [
            f"{CODEC_WARNING}{name_of(self.code.spec)} {why}, so its files will need the plugin for repairs"
        ]

    def set_id(self, *content: bytes) -> bytes:
        """The name of a set: the same for the same content and options, and else different."""
        options = f"{self.code.spec} {self.span} {pack_percent(self.redundancy)} ".encode()
        matrix = self.code.stored_matrix()
        return blake3(options + b"".join(content) + (matrix.pack() if matrix else b"")).digest(16)

    def bounds(self, size: int, start: int = 0) -> tuple[int, ...]:
        """Equal stripes from `start` to `size`."""
        cells = ceil_div(size - start, CELL)
        count = max(ceil_div(cells, max(self.span // CELL, 1)), 1)
        return (*(start + i * cells // count * CELL for i in range(count)), size)

    def regrown(self, bounds: Sequence[int], size: int) -> tuple[int, ...]:
        """The bounds for a stream that has a new size, with as few stripes changed as may be."""
        if size == bounds[-1]:
            return tuple(bounds)
        kept = [0, *(bound for bound in bounds[1:-1] if bound < size)]
        if len(kept) > 1 and 2 * (size - kept[-1]) < kept[-1] - kept[-2]:
            kept.pop()
        if 2 * (size - kept[-1]) > 3 * self.span:
            return (*kept[:-1], *self.bounds(size, kept[-1]))
        return (*kept, size)

    def layout(self, length: int, holds_data: bool) -> Layout:
        layout = self._with_shard(length, self._shard(length), holds_data)
        if length >= _SMALL:
            layout = self._aligned(layout)
        if fault := layout.fault():
            raise UsageError(f"{self.code.spec[:60]} does not suit this size and redundancy: {fault}")
        return layout

    def _shard(self, length: int) -> int:
        code = self.code
        if not length:
            return 0
        shard = ceil_div(length, code.k)
        if self.redundancy is not None:
            # Longer shards, padded with zeros, shorten the code: that makes up for too little parity.
            metadata = 2 * (100 + self.redundancy) / code.slice_capacity
            wanted = (self.redundancy - max(metadata - 0.2, 0)) / 100 * length
            if code.checks * shard < wanted - 0.002 * length:
                shard = int(wanted / code.checks)
        shard = max(shard, ceil_div(CELL, max(code.burst, 1)))  # Enough for any one sector.
        if length < _SMALL:  # The last parity cell is paid for: fill it.
            shard = ceil_div(code.checks * shard, CELL) * CELL // code.checks
        return shard

    def _with_shard(self, length: int, shard: int, holds_data: bool) -> Layout:
        layout = Layout(self.code, length, shard, 1, holds_data)
        fewest = 1 if layout.cells <= 4 else 2 if layout.cells <= 256 else 3
        layout = replace(layout, slices=max(ceil_div(layout.cells, self.code.slice_capacity), fewest))
        return _with_room_for_matrix(layout) if self.code.matrix else layout

    def _aligned(self, layout: Layout) -> Layout:
        """Round the shard up where that is nearly free: a cell then ends in the same columns in every row."""
        code, length = self.code, layout.length
        asked = max(self.redundancy or 0, 100 * code.checks / code.k if self.redundancy is None else 0)
        for power in range(12, 0, -1):
            shard = ceil_div(layout.shard, 1 << power) << power
            rounded = self._with_shard(length, shard, layout.holds_data)
            overhead = 100 * (rounded.stored_size / length - layout.holds_data)
            cheap = 1000 * code.checks * (shard - layout.shard) <= length
            if cheap and (overhead <= asked + 0.45 or rounded.cells == layout.cells):
                return rounded
        return layout


def _with_room_for_matrix(layout: Layout) -> Layout:
    """More slices leave longer tails: for the coded matrix twice, and in every cell where that is cheap."""
    size, affordable = coded_size(layout.code), layout.slices + _MATRIX_SHARE * layout.length / (2 * CELL)
    while layout.slices < layout.most_slices:
        tail = tail_size(layout)
        if layout.slices * tail >= size and (tail >= size or layout.slices + 1 > affordable):
            break
        layout = replace(layout, slices=layout.slices + 1)
    return layout
