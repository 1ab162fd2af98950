"""The header: all that is needed to use one stripe."""

from __future__ import annotations

import struct
from dataclasses import dataclass
from enum import IntEnum
from functools import cached_property
from typing import NamedTuple

from eccstream.errors import FormatError, UnsupportedError
from eccstream.format.layout import CELL, LONGEST_STREAM, PAYLOAD, Code, Layout, blocks_for
from eccstream.format.matrix import STORES_MATRIX

MAGIC = b"\x89eccstrm\xd7\x1a\x5c\xe3\x0d\x0a\xb6\x94"
VERSION = 2
"""The newest. Whatever format 1 can express is still written as format 1."""
WOVEN_FOLDER, WOVEN_FILE = 0x10, 0x20
"""The required flags of format 2. Any other value is left for later."""
NO_DIGEST = bytes(32)
NO_MTIME = -(1 << 63)
"""Stands for the mtime of a device or a file object, which have none that tells an edit."""

_FIELDS = struct.Struct("<16sHHH BB16sI QQQQ HH HHHHB QI q8sQ 32s32s32s H")
FIXED = _FIELDS.size
_POSITION_AT, _SLOT_AT = 44, 78
_PREAMBLE = struct.Struct("<16sHH")


class Role(IntEnum):
    """What a stripe belongs to."""

    CONTAINER = 0
    FILE = 1
    FOLDER = 2
    MANIFEST = 3
    SPARE_MANIFEST = 4

    @property
    def holds_data(self) -> bool:
        return self not in (Role.FILE, Role.FOLDER)


class Subject(NamedTuple):
    """The file that a sidecar protects. All zeros in the other roles."""

    mtime_ns: int = 0
    name_hash: bytes = bytes(8)
    size: int = 0
    digest: bytes = NO_DIGEST


@dataclass(frozen=True)
class Stripe:
    """What a header says of its stripe."""

    set_id: bytes
    role: Role
    index: int
    last: bool
    offset: int
    """Of the stripe's data in the stream."""
    start: int
    """Of the stripe's first metadata cell in the stored file."""
    layout: Layout
    span: int
    redundancy: float | None
    """The percentage that was asked for, if one was."""
    subject: Subject
    digest: bytes
    """BLAKE3 of the stripe's data."""
    chain: bytes
    """BLAKE3 of the stream from its start to the end of this stripe. Zeros in a folder."""
    optional_flags: int = 0
    woven: int = 0
    """In format 2, one of its flags."""

    @property
    def version(self) -> int:
        return 2 if self.woven else 1

    @property
    def form(self) -> str:
        """Of the stored file, as reports name it."""
        if self.role == Role.CONTAINER:
            return "container"
        return "sidecar" if self.role == Role.FILE or self.woven == WOVEN_FILE else "tree"

    @property
    def end(self) -> int:
        return self.offset + self.layout.length

    @property
    def stored_end(self) -> int:
        return self.start + self.layout.stored_size

    @cached_property
    def common_payload(self) -> bytes:
        """What its headers share: all but the position and the slot."""
        return _pack_common(self)

    def position(self, slot: int) -> int:
        return self.start + self.layout.slot_offset(slot)


def pack_percent(percent: float | None) -> int:
    return round((percent or 0) * 10_000)


def unpack_percent(millionths: int) -> float | None:
    return millionths / 10_000 or None


def pack_header(stripe: Stripe, slot: int) -> bytes:
    """The payload of the header's blocks."""
    payload = bytearray(stripe.common_payload)
    struct.pack_into("<Q", payload, _POSITION_AT, stripe.position(slot))
    struct.pack_into("<H", payload, _SLOT_AT, slot)
    return bytes(payload)


def _pack_common(stripe: Stripe) -> bytes:
    layout, code, subject = stripe.layout, stripe.layout.code, stripe.subject
    fixed = _FIELDS.pack(
        *(MAGIC, stripe.version, stripe.woven, stripe.optional_flags | STORES_MATRIX * bool(code.matrix)),
        *(stripe.role, stripe.last, stripe.set_id, stripe.index),
        *(0, stripe.offset, layout.length, layout.shard, layout.slices, 0),
        *(code.n, code.k, code.d, code.burst, code.symbol_bits),
        *(stripe.span, pack_percent(stripe.redundancy)),
        *(subject.mtime_ns, subject.name_hash, subject.size, subject.digest),
        *(stripe.digest, stripe.chain, len(code.spec)),
    )
    return (fixed + code.spec.encode("ascii")).ljust(blocks_for(len(code.spec)) * PAYLOAD, b"\0")


def blocks_in(payload: bytes) -> int:
    """How many blocks a header has, given the payload of its first. Refuses one from the future."""
    _, version, required = _PREAMBLE.unpack_from(payload)
    if version > VERSION:
        raise UnsupportedError(f"written in format {version}, and this eccstream reads {VERSION}; upgrade it")
    if required not in ((WOVEN_FOLDER, WOVEN_FILE) if version == 2 else (0,)):
        raise UnsupportedError(
            f"uses features that this eccstream lacks (format {version}, flags {required:#x}); upgrade it"
        )
    return min(blocks_for(_FIELDS.unpack_from(payload)[-1]), 3)


def unpack_header(payload: bytes) -> tuple[Stripe, int]:
    """The stripe, and the slot of this copy of its header."""
    values = _FIELDS.unpack_from(payload)
    _, version, woven, optional_flags, role, last, set_id, index = values[:8]
    position, offset, length, shard, slices, slot, n, k, d, burst, symbol_bits = values[8:19]
    span, redundancy, mtime_ns, name_hash, size, whole, digest, chain, spec_length = values[19:]
    if symbol_bits == 16:
        raise UnsupportedError("uses 16-bit symbols, which this eccstream lacks; upgrade it")

    def require(holds: bool, fault: str | None) -> None:
        if not holds:
            raise FormatError(f"its header is invalid: {fault}")

    require(version in (1, 2), f"there is no format {version}")
    require(woven in ((WOVEN_FOLDER, WOVEN_FILE) if version == 2 else (0,)), f"flags {woven:#x}")
    require(not woven or role >= Role.FOLDER, f"role {role} in format 2")
    require(role <= max(Role) and last <= 1, f"role {role} with last flag {last}")
    require(symbol_bits in (1, 8), f"symbols of {symbol_bits} bits")
    require(FIXED + spec_length <= len(payload), f"a codec spec of {spec_length} characters")
    code = Code(payload[FIXED : FIXED + spec_length].decode("latin-1"), n, k, d, burst, symbol_bits)
    layout = Layout(code, length, shard, slices, Role(role).holds_data)
    require(layout.fault() is None, layout.fault())
    require(slot < layout.slots, f"metadata cell {slot} of {layout.slots}")
    start = position - layout.slot_offset(slot)
    require(start >= 0 and not start % CELL, f"metadata cell {slot} cannot lie at {position}")
    require(max(offset + length, size, position, span) <= LONGEST_STREAM, "a size or offset beyond 1 PiB")
    require(not offset % CELL and index * CELL <= offset <= index << 33, f"stripe {index} at offset {offset}")
    require(bool(last) or (length > 0 and not length % CELL), "a stripe before the last ends inside a cell")
    require(role != Role.CONTAINER or offset <= start, "a stripe is stored before its place in the stream")
    if role == Role.FILE:
        require(offset + length == size if last else offset + length < size, "a stripe beside its file's end")
    subject = Subject(mtime_ns, name_hash, size, whole)
    asked = unpack_percent(redundancy)
    place = (set_id, Role(role), index, bool(last), offset, start)
    return Stripe(*place, layout, span, asked, subject, digest, chain, optional_flags, woven), slot
