"""Collecting a stripe's checksum table from its metadata cells."""

from __future__ import annotations

import struct
from array import array
from collections.abc import Iterator, Sequence
from itertools import chain, compress
from typing import NamedTuple

from eccstream import kernel
from eccstream.engine.locate.inputs import InputFile, StoredFile
from eccstream.format.header import Stripe
from eccstream.format.layout import CELL
from eccstream.format.matrix import read_tail
from eccstream.format.metadata import SEALED_CRC, read_slice, trust_in
from eccstream.format.metadata import Trust as Trust
from eccstream.storage.source import Source

_AT_ONCE = 64
MOST_COPIES = 3
"""Of a slice that has no sealed copy: enough for a majority."""


class Checksums(NamedTuple):
    slices: list[list[tuple[Trust, bytes]]]
    """The copies that were found of each slice, best first."""
    spoiled: list[int]
    """The slots of the first file whose metadata cell is damaged."""
    moved: bool
    """Whether the first file has metadata cells out of their places."""

    def confirm(self, crcs: bytearray) -> bool:
        """Whether the table is known for certain, and is this one."""
        sealed = all(copies and copies[0][0] == Trust.SEALED for copies in self.slices)
        return sealed and b"".join(copies[0][1] for copies in self.slices) == crcs


def _cells(source: Source, offsets: Sequence[int]) -> Iterator[tuple[bytes, bool, bool]]:
    """Each, whether it is sealed, and whether it has gaps."""
    buffer = memoryview(bytearray(min(len(offsets), _AT_ONCE) * CELL))
    for first in range(0, len(offsets), _AT_ONCE):
        reads = [(offset, at * CELL, CELL) for at, offset in enumerate(offsets[first : first + _AT_ONCE])]
        left = source.read_many(memoryview(array("q", chain(*reads))), buffer)
        gapped = {
            at for offset, at, _ in compress(reads, left) if source.read(offset, buffer[at : at + CELL])
        }
        crcs = struct.iter_unpack("<I", kernel.cell_crcs(buffer))
        for (_, at, _), (crc,) in zip(reads, crcs, strict=False):
            yield bytes(buffer[at : at + CELL]), crc == SEALED_CRC, at in gapped


def read_checksums(stripe: Stripe, inputs: Sequence[InputFile], only: int | None = None) -> Checksums:
    """All slices, or `only` one."""
    slices: list[list[tuple[Trust, bytes]]] = [[] for _ in range(stripe.layout.slices)]
    spoiled, moved = set(range(stripe.layout.slots)), False
    blank = bytes(CELL)
    bare: list[int] = []
    for file in inputs:
        wanted = [
            (own, slot, shifts)
            for own, slot, shifts in (file.metadata(stripe) if isinstance(file, StoredFile) else ())
            if only in (None, slot % len(slices))
        ]
        likeliest = _cells(file.source, [own.position(slot) + shifts[0] for own, slot, shifts in wanted])
        for (own, slot, shifts), first in zip(wanted, likeliest, strict=True):
            for shift in shifts:
                is_first = shift == shifts[0]
                cell, sealed, gaps = (
                    first if is_first else next(_cells(file.source, [own.position(slot) + shift]))
                )
                if cell == blank:
                    continue
                trust = trust_in(cell, sealed, own, slot)
                slices[slot % len(slices)].append((trust, read_slice(cell, own, slot)))
                if trust == Trust.SEALED:
                    if file is inputs[0] and not gaps:
                        spoiled.discard(slot)
                        moved |= bool(shift)
                        if own.layout.code.matrix and not read_tail(cell, own.layout, slot):
                            bare.append(slot)
                    break
    # A program that knows nothing of matrices mends a cell without its tail. Its update leaves none at all.
    if 0 < len(bare) < stripe.layout.slots and stripe.layout.code.stored_matrix():
        spoiled.update(bare)
    for copies in slices:
        copies.sort(key=lambda copy: -copy[0])
        del copies[1 if copies and copies[0][0] == Trust.SEALED else MOST_COPIES :]
    return Checksums(slices, sorted(spoiled), moved)
