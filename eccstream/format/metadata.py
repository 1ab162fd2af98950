"""The metadata cell: a header under its own strong code, a slice of the checksum table, and a seal."""

from __future__ import annotations

import sys
from collections.abc import Iterator, Sequence
from enum import IntEnum
from functools import cache

from eccstream import kernel
from eccstream.format.header import FIXED, MAGIC, Stripe, blocks_in, pack_header, unpack_header
from eccstream.format.layout import BLOCK, CELL, PAYLOAD, blocks_for
from eccstream.format.matrix import build_tail

_N, _K, _WORDS = 255, 127, 4
_MAGIC_BITS = int.from_bytes(MAGIC)
SEALED_CRC = 0x48674BC7
"""The CRC of whatever ends in the CRC of all before it."""
_NOISY_BITS = 64
"""Of a header's 1,784 fixed bits. With fewer wrong, its cell has met noise, and has not been overwritten."""


class Trust(IntEnum):
    """How far one copy of a slice can be believed."""

    DOUBTFUL = 1
    NOISY = 2
    """Its cell is damaged, but its header is so nearly right that most checksums will be too."""
    SEALED = 3


def is_sealed(cell: bytes) -> bool:
    return kernel.crc32c(cell) == SEALED_CRC


def cells_with_magic(buffer: bytes | memoryview) -> list[int]:
    """The offsets of the cells that start within 20 of 128 bits of the magic.

    With 2% of errors a header falls outside that one time in 1e12, and chance falls inside one in 1e15.
    """
    view, half = memoryview(buffer), int.from_bytes(MAGIC[:8], sys.byteorder)
    words = view[: max(len(view) - 8, 0) // 8 * 8].cast("Q")[:: CELL // 8]
    likely = (cell * CELL for cell, word in enumerate(words) if (word ^ half).bit_count() <= 20)
    return [at for at in likely if (int.from_bytes(view[at : at + 16]) ^ _MAGIC_BITS).bit_count() <= 20]


@cache
def _header_code(_kernel: str) -> kernel.ReedSolomon:
    """Its tables take longer to make than a header takes to code. They serve one kernel only."""
    return kernel.ReedSolomon(_N, _K)


def _payload(cell: bytes, block: int, sealed: bool) -> bytes | None:
    coded = cell[block * BLOCK : (block + 1) * BLOCK]
    if sealed:
        return coded[:PAYLOAD]
    import numpy as np

    words = np.frombuffer(coded, np.uint8).reshape(_N, _WORDS).copy()
    return None if _header_code(kernel.name()).decode(words, ()).any() else words[:_K].tobytes()


def read_header(cell: bytes) -> tuple[Stripe, int] | None:
    """The stripe and the slot, or None if no header can be made out. Raises FormatError on a bad one."""
    sealed = is_sealed(cell)
    payload = _payload(cell, 0, sealed)
    if not payload or not payload.startswith(MAGIC):
        return None
    for block in range(1, blocks_in(payload)):
        more = _payload(cell, block, sealed)
        if more is None:
            return None
        payload += more
    return unpack_header(payload)


def trust_in(cell: bytes, sealed: bool, stripe: Stripe, slot: int) -> Trust:
    """SEALED only for the very metadata cell that belongs in the slot."""
    header = pack_header(stripe, slot)
    if sealed and cell.startswith(header[:PAYLOAD]):
        return Trust.SEALED
    wrong = int.from_bytes(cell[:FIXED]) ^ int.from_bytes(header[:FIXED])
    return Trust.NOISY if wrong.bit_count() < _NOISY_BITS else Trust.DOUBTFUL


def read_slice(cell: bytes, stripe: Stripe, slot: int) -> bytes:
    start = blocks_for(len(stripe.layout.code.spec)) * BLOCK
    return cell[start : start + 4 * len(stripe.layout.slice_cells(slot))]


def build_cells(stripe: Stripe, crcs: bytes | bytearray, slots: Sequence[int]) -> Iterator[tuple[int, bytes]]:
    """The stored offset and the bytes of the metadata cells in `slots`, given the whole checksum table."""
    if not slots:
        return
    import numpy as np

    payloads = np.frombuffer(b"".join(pack_header(stripe, slot) for slot in slots), np.uint8)
    data = np.ascontiguousarray(payloads.reshape(-1, _K, _WORDS).transpose(1, 0, 2)).reshape(_K, -1)
    words = np.vstack([data, _header_code(kernel.name()).encode(data)])
    headers = words.reshape(_N, -1, _WORDS).transpose(1, 0, 2).reshape(len(slots), -1)
    matrix = stripe.layout.code.stored_matrix()
    for slot, header in zip(slots, headers, strict=True):
        cells = stripe.layout.slice_cells(slot)
        tail = build_tail(matrix, stripe.set_id, stripe.layout, slot) if matrix else b""
        body = (header.tobytes() + crcs[4 * cells.start : 4 * cells.stop]).ljust(
            CELL - 4 - len(tail), b"\0"
        ) + tail
        yield stripe.position(slot), body + kernel.crc32c(body).to_bytes(4, "little")
