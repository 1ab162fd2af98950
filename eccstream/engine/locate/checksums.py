"""Collecting a stripe's checksum table from its metadata cells."""

from __future__ import annotations

from collections.abc import Sequence
from enum import IntEnum
from typing import NamedTuple

from eccstream.engine.locate.inputs import InputFile, StoredFile
from eccstream.format.header import FIXED, Stripe, pack_header
from eccstream.format.layout import CELL
from eccstream.format.metadata import is_intact, read_slice

MOST_COPIES = 3
"""Of a slice that has no sealed copy: enough for a majority."""
_NOISY_BITS = 64
"""Of a header's 1,784 fixed bits. With fewer wrong, its cell has met noise, and has not been overwritten."""


class Trust(IntEnum):
    """How far one copy of a slice can be believed."""

    DOUBTFUL = 1
    NOISY = 2
    """Its cell is damaged, but its header is so nearly right that most checksums will be too."""
    SEALED = 3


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


def _trust(cell: bytes, stripe: Stripe, slot: int) -> Trust:
    if is_intact(cell, stripe, slot):
        return Trust.SEALED
    wrong = int.from_bytes(cell[:FIXED]) ^ int.from_bytes(pack_header(stripe, slot)[:FIXED])
    return Trust.NOISY if wrong.bit_count() < _NOISY_BITS else Trust.DOUBTFUL


def read_checksums(stripe: Stripe, inputs: Sequence[InputFile], only: int | None = None) -> Checksums:
    """All slices, or `only` one."""
    slices: list[list[tuple[Trust, bytes]]] = [[] for _ in range(stripe.layout.slices)]
    spoiled, moved = set(range(stripe.layout.slots)), False
    buffer, blank = memoryview(bytearray(CELL)), bytes(CELL)
    for file in inputs:
        for own, slot, shifts in file.metadata(stripe) if isinstance(file, StoredFile) else ():
            for shift in shifts if only in (None, slot % len(slices)) else ():
                gaps = file.source.read(own.position(slot) + shift, buffer)
                if (cell := bytes(buffer)) == blank:
                    continue
                trust = _trust(cell, own, slot)
                slices[slot % len(slices)].append((trust, read_slice(cell, own, slot)))
                if trust == Trust.SEALED:
                    if file is inputs[0] and not gaps:
                        spoiled.discard(slot)
                        moved |= bool(shift)
                    break
    for copies in slices:
        copies.sort(key=lambda copy: -copy[0])
        del copies[1 if copies and copies[0][0] == Trust.SEALED else MOST_COPIES :]
    return Checksums(slices, sorted(spoiled), moved)
