"""Where everything in a stripe lies.

The body of a stripe is its data, padded to a whole cell, and then its parity, padded likewise.
An *address* counts bytes from the start of the body. What is stored is the body, less the data in a
sidecar, with metadata cells spread evenly through it: one first, one last.
"""

from __future__ import annotations

from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, Protocol

from eccstream.kernel.cell import CELL as CELL

if TYPE_CHECKING:
    from eccstream.format.matrix import ParityMatrix

BLOCK = 1020
"""Four interleaved codewords of the header's own code."""
PAYLOAD = 508
INLINE_SPEC = 285
"""How much of a codec's spec fits in the header's first block."""
LONGEST_SPEC = INLINE_SPEC + 2 * PAYLOAD

MOST_CELLS = 1 << 21
LONGEST_STREAM = 1 << 50
LONGEST_CODE = 65535


def ceil_div(a: int, b: int) -> int:
    return -(-a // b)


def blocks_for(spec_length: int) -> int:
    """The blocks at the start of each metadata cell: one, or more for a long spec."""
    return 1 + ceil_div(max(spec_length - INLINE_SPEC, 0), PAYLOAD)


class MatrixSource(Protocol):
    origin: str
    """The name of the stored file."""

    def __call__(self) -> ParityMatrix | None:
        """None if too little of it is left."""


@dataclass(frozen=True)
class Code:
    """All that is known about a codec without loading it."""

    spec: str
    n: int
    k: int
    d: int
    burst: int
    symbol_bits: int
    matrix: MatrixSource | None = field(default=None, compare=False)
    """If one is stored with this code. It is in no single header, and is read only when it is needed."""

    def stored_matrix(self) -> ParityMatrix | None:
        return self.matrix() if self.matrix else None

    @property
    def checks(self) -> int:
        return self.n - self.k

    @property
    def slice_capacity(self) -> int:
        """How many cell checksums fit in a metadata cell, after the header and before the seal."""
        return (CELL - 4 - BLOCK * blocks_for(len(self.spec))) // 4


@dataclass(frozen=True)
class Layout:
    """Where the cells of a stripe lie, in its body and in a stored file."""

    code: Code
    length: int
    """Bytes of data."""
    shard: int
    """Bytes in a shard, L. Past `length`, the data shards are zeros that are not stored."""
    slices: int
    """The checksum table is cut into this many slices, and each is stored twice."""
    holds_data: bool

    @cached_property
    def data_cells(self) -> int:
        return ceil_div(self.length, CELL)

    @cached_property
    def parity_start(self) -> int:
        return self.data_cells * CELL

    @cached_property
    def parity_end(self) -> int:
        return self.parity_start + self.code.checks * self.shard

    @cached_property
    def cells(self) -> int:
        return ceil_div(self.parity_end, CELL)

    @property
    def padding(self) -> tuple[tuple[int, int], tuple[int, int]]:
        return (self.length, self.parity_start), (self.parity_end, self.cells * CELL)

    @cached_property
    def first_stored(self) -> int:
        return 0 if self.holds_data else self.data_cells

    @cached_property
    def slots(self) -> int:
        """The number of metadata cells."""
        return 2 * self.slices

    @property
    def stored_size(self) -> int:
        return (self.cells - self.first_stored + self.slots) * CELL

    def cell_after(self, slot: int) -> int:
        """The body cell that follows a metadata cell."""
        return self.first_stored + slot * (self.cells - self.first_stored) // (self.slots - 1)

    def slot_offset(self, slot: int) -> int:
        """Where a metadata cell is stored, from the start of the stored stripe."""
        return (self.cell_after(slot) - self.first_stored + slot) * CELL

    def stored_runs(self, start: int) -> list[tuple[int, int, int]]:
        """(first address, end address, stored offset) of the body between each two metadata cells."""
        first, stored, gaps = self.first_stored, self.cells - self.first_stored, self.slots - 1
        edges = [(first + slot * stored // gaps) * CELL for slot in range(gaps + 1)]
        return [
            (edges[slot], edges[slot + 1], start + edges[slot] + (slot + 1 - first) * CELL)
            for slot in range(gaps)
            if edges[slot] < edges[slot + 1]
        ]

    @cached_property
    def _slice_size(self) -> int:
        return ceil_div(self.cells, self.slices)

    def slice_cells(self, slot: int) -> range:
        """The cells whose checksums a metadata cell carries."""
        first = slot % self.slices * self._slice_size
        return range(self.cells)[first : first + self._slice_size]

    @property
    def most_slices(self) -> int:
        return 2 * max(ceil_div(self.cells, self.code.slice_capacity), 1) + 16

    def fault(self) -> str | None:
        """The limit that this layout breaks, if any. The limits bound the work that a header can ask for."""
        code = self.code
        if not (0 < code.k < code.n <= LONGEST_CODE and 0 < code.d <= code.checks + 1):
            return f"[{code.n}, {code.k}, {code.d}] is not a code of length up to {LONGEST_CODE}"
        if code.burst > code.checks:
            return f"{code.checks} parity shards cannot fill a burst of {code.burst}"
        if not (code.spec.isascii() and code.spec.isprintable() and 0 < len(code.spec) <= LONGEST_SPEC):
            return f"the codec's spec is not 1 to {LONGEST_SPEC} printable ASCII characters"
        if code.k * self.shard < self.length:
            return f"{code.k} shards of {self.shard} bytes cannot hold {self.length} bytes"
        if code.n * self.shard > 256 * self.length + (64 << 20):
            return f"{code.n} shards of {self.shard} bytes are out of all proportion to {self.length} bytes"
        if self.cells > MOST_CELLS:
            return "a stripe and its parity exceed 8 GiB"
        fewest = max(ceil_div(self.cells, code.slice_capacity), 1)
        if not fewest <= self.slices <= self.most_slices:
            return f"{self.slices} checksum slices do not suit {self.cells} cells"
        return None
