"""Passes over plain bytes: CRC-32C, and looking for cells and for words."""

from __future__ import annotations

from ..errors import UsageError
from .cell import CELL
from .paths import current

TYPE_CHECKING = False
if TYPE_CHECKING:
    import numpy as np
    from numpy.typing import NDArray

    from .arrays import Buffer


def crc32c(buffer: Buffer) -> int:
    """The standard CRC-32C of a contiguous buffer."""
    backend, path = current()
    crc: int = backend.crc32c(path, _contiguous("buffer", buffer))
    return crc


def cell_crcs(buffer: Buffer) -> bytes:
    """The little-endian CRC-32C of each 4096 bytes."""
    view = _contiguous("buffer", buffer)
    if view.nbytes % CELL:
        raise UsageError(f"the length of buffer must be a multiple of {CELL}, not {view.nbytes}")
    backend, path = current()
    crcs: bytes = backend.cell_crcs(path, view)
    return crcs


def find_cells(buffer: Buffer, sieve: Buffer) -> tuple[NDArray[np.int64], NDArray[np.uint32]]:
    """The offsets and CRCs of the 4096-byte windows whose CRC has its bit set in the sieve.

    That is bit `crc & 7` of byte `(crc >> 3) % len(sieve)`. A window with the same CRC as the one a byte
    before it is left out, so a run of equal bytes is one hit.
    """
    from .rolling import CASTAGNOLI, Rolling

    view, bits = _contiguous("buffer", buffer).cast("B"), _contiguous("sieve", sieve).cast("B")
    rolling = Rolling(CASTAGNOLI, CELL, bits, crc32c(view[:CELL]) if len(view) >= CELL else None)
    return rolling.advance(view[CELL:], view[:-CELL])


def find_word(buffer: Buffer, word: bytes) -> int:
    """The offset of the first place that holds these eight bytes, or else the length of the buffer."""
    if len(word) != 8:
        raise UsageError(f"word must be 8 bytes, not {len(word)}")
    offset: int = current()[0].find_word(_contiguous("buffer", buffer), word)
    return offset


def find_changes(old: memoryview, new: memoryview, room: int) -> bytes | None:
    """Each byte that differs, as place << 8 | old value in 32 bits. None if there are more than `room`."""
    found: bytes | None = current()[0].find_changes(old, new, room)
    return found


def put_changes(out: memoryview, entries: bytes, first: int) -> None:
    """Give such entries' values to their places. `out` begins at place `first`; others are skipped."""
    current()[0].put_changes(out, entries, first)


def _contiguous(argument: str, buffer: Buffer) -> memoryview:
    view = memoryview(buffer)  # type: ignore[arg-type]  # arrays are typed as buffers from Python 3.12
    if not view.nbytes:
        return memoryview(b"")
    if not view.c_contiguous:
        raise UsageError(f"{argument} must be contiguous, not of strides {view.strides}")
    return view
