"""Collecting a stripe's checksum table from its metadata cells."""

from __future__ import annotations

from collections.abc import Sequence
from enum import IntEnum
from typing import NamedTuple

from eccstream.engine.holders import Holder, StoredHolder
from eccstream.format.header import FIXED, Stripe, pack_header
from eccstream.format.layout import CELL
from eccstream.format.metadata import is_intact, read_slice


class Credit(IntEnum):
    """How far one copy of a slice can be believed."""

    DOUBTFUL = 1
    NOISY = 2
    """Its cell is damaged, but its header is so nearly right that most checksums will be too."""
    SEALED = 3


class Checksums(NamedTuple):
    slices: list[list[tuple[Credit, bytes]]]
    """The copies that were found of each slice, best first."""
    spoiled: list[int]
    """The slots of the first holder whose metadata cell is damaged."""
    moved: bool
    """Whether the first holder has metadata cells out of their places."""

    def confirm(self, crcs: bytearray) -> bool:
        """Whether the table is known for certain, and is this one."""
        sealed = all(copies and copies[0][0] == Credit.SEALED for copies in self.slices)
        return sealed and b"".join(copies[0][1] for copies in self.slices) == crcs


def _credit(cell: bytes, stripe: Stripe, slot: int) -> Credit:
    if is_intact(cell, stripe, slot):
        return Credit.SEALED
    wrong = int.from_bytes(cell[:FIXED]) ^ int.from_bytes(pack_header(stripe, slot)[:FIXED])
    return Credit.NOISY if wrong.bit_count() < 64 else Credit.DOUBTFUL


def read_checksums(stripe: Stripe, holders: Sequence[Holder]) -> Checksums:
    slices: list[list[tuple[Credit, bytes]]] = [[] for _ in range(stripe.layout.slices)]
    spoiled, moved = set(range(stripe.layout.slots)), False
    buffer, blank = memoryview(bytearray(CELL)), bytes(CELL)
    for holder in holders:
        for own, slot, shifts in holder.metadata(stripe) if isinstance(holder, StoredHolder) else ():
            for shift in shifts:
                gaps = holder.source.read(own.position(slot) + shift, buffer)
                if (cell := bytes(buffer)) == blank:
                    continue
                credit = _credit(cell, own, slot)
                slices[slot % len(slices)].append((credit, read_slice(cell, own, slot)))
                if credit == Credit.SEALED:
                    if holder is holders[0] and not gaps:
                        spoiled.discard(slot)
                        moved |= bool(shift)
                    break
    for copies in slices:
        copies.sort(key=lambda copy: -copy[0])
        del copies[1 if copies and copies[0][0] == Credit.SEALED else 3 :]
    return Checksums(slices, sorted(spoiled), moved)
