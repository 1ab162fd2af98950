"""The manifest: what a protected folder holds, and where each file lies in its stream.

The sidecar of a single file has one too, in format 2, with that one entry.
"""

from __future__ import annotations

import struct
from bisect import bisect_left
from collections.abc import Sequence
from dataclasses import dataclass
from enum import IntEnum
from itertools import pairwise
from typing import Any, NamedTuple

from eccstream.errors import FormatError
from eccstream.format.header import NO_DIGEST, pack_percent, unpack_percent
from eccstream.format.layout import CELL, LONGEST_STREAM, MOST_CELLS
from eccstream.format.weave import LONGEST_EXTENT, MOST_ROWS, Span, Weave

LARGEST = 1 << 30
_MOST_REDUNDANCY = pack_percent(1000)
_HEAD = struct.Struct("<QIIII")  # span, redundancy, and the numbers of patterns, spans and entries
_ENTRY = struct.Struct("<BBHq")  # kind, bytes shared with the path before, mode, mtime
_FILE = struct.Struct("<QQ32s")  # size, offset, digest
_SPAN = struct.Struct("<IQI")  # rows, bytes in a row, stripes
_STRIPE = struct.Struct("<QH32s")
_LENGTH, _OFFSET = struct.Struct("<H"), struct.Struct("<Q")


class Kind(IntEnum):
    FILE = 0
    FOLDER = 1
    LINK = 2


class Entry(NamedTuple):
    path: bytes
    """From the root, with slashes."""
    kind: Kind
    mode: int
    mtime_ns: int
    size: int = 0
    offset: int = 0
    digest: bytes = NO_DIGEST
    pieces: tuple[bytes, ...] = ()
    """For a file in several extents, the digest of its part in each, so that each can be proved alone."""
    target: bytes = b""

    @property
    def end(self) -> int:
        return self.offset + self.size


class StripeEntry(NamedTuple):
    """What format 2 records of a stripe outside its headers, which an update need not all rewrite."""

    shard: int
    slices: int
    table: bytes = NO_DIGEST
    """The digest of its checksum table. It ties the stripe's parity to this very manifest."""


@dataclass(frozen=True)
class Manifest:
    spec: str
    span: int
    redundancy: float | None
    excludes: tuple[bytes, ...]
    weave: Weave
    entries: Sequence[Entry]
    """In the order of their paths. In format 2, files with one offset are hard links."""
    stripes: tuple[StripeEntry, ...] | None = None
    """None in format 1."""

    @property
    def woven(self) -> bool:
        return self.stripes is not None

    @property
    def data_size(self) -> int:
        """Without the holes, and with each hard-linked file once."""
        return sum({entry.offset: entry.size for entry in self.entries if entry.size}.values())

    def entry(self, path: bytes) -> Entry:
        """Of a path that is known to be here."""
        return self.entries[bisect_left(self.entries, path, key=lambda entry: entry.path)]


def folder_of(path: bytes) -> bytes:
    """Empty for the root."""
    return path.rpartition(b"/")[0]


def _text(value: bytes) -> bytes:
    return _LENGTH.pack(len(value)) + value


def pack_manifest(manifest: Manifest) -> bytearray:
    """Its length does not depend on the digests, so room can be left for it before they are known."""
    counts = len(manifest.excludes), len(manifest.weave.spans), len(manifest.entries)
    out = bytearray(_HEAD.pack(manifest.span, pack_percent(manifest.redundancy), *counts))
    out += b"".join(map(_text, (manifest.spec.encode(), *manifest.excludes)))
    if manifest.stripes is None:
        out += b"".join(map(_OFFSET.pack, manifest.weave.bounds[1:]))
    else:
        out += b"".join(
            [
                *(_SPAN.pack(*one) for one in manifest.weave.spans),
                *(_STRIPE.pack(*one) for one in manifest.stripes),
            ]
        )
    previous = b""
    for entry in manifest.entries:
        common = min(len(previous), len(entry.path), 255)
        difference = int.from_bytes(previous[:common]) ^ int.from_bytes(entry.path[:common])
        shared = common - (difference.bit_length() + 7) // 8
        out += _ENTRY.pack(entry.kind, shared, entry.mode, entry.mtime_ns) + _text(entry.path[shared:])
        if entry.kind == Kind.FILE:
            out += _FILE.pack(entry.size, entry.offset, entry.digest)
            if (pieces := len(manifest.weave.numbers(entry.offset, entry.end))) > 1:
                out += b"".join(entry.pieces[:pieces]).ljust(32 * pieces, b"\0")
        elif entry.kind == Kind.LINK:
            out += _text(entry.target)
        previous = entry.path
    return out


def _require(holds: bool, fault: str) -> None:
    if not holds:
        raise FormatError(f"its manifest is invalid: {fault}")


class _Reader:
    def __init__(self, raw: bytes) -> None:
        self._raw, self.at = raw, 0

    def take(self, count: int) -> bytes:
        self.at += count
        _require(self.at <= len(self._raw), "it ends early")
        return self._raw[self.at - count : self.at]

    def fields(self, shape: struct.Struct) -> tuple[Any, ...]:
        return shape.unpack(self.take(shape.size))

    def text(self) -> bytes:
        return self.take(self.fields(_LENGTH)[0])


def _read_entry(reader: _Reader, previous: bytes, weave: Weave) -> Entry:
    kind, shared, mode, mtime_ns = reader.fields(_ENTRY)
    path = previous[:shared] + reader.text()
    _require(kind <= Kind.LINK and mode <= 0o7777, "an entry of an unknown kind or mode")
    if kind == Kind.FOLDER:
        return Entry(path, Kind.FOLDER, mode, mtime_ns)
    if kind == Kind.LINK:
        target = reader.text()
        _require(bool(target) and b"\0" not in target, "a link without a proper target")
        return Entry(path, Kind.LINK, mode, mtime_ns, target=target)
    size, offset, digest = reader.fields(_FILE)
    _require(offset + size <= weave.size, "a file lies outside the stream")
    count = len(weave.numbers(offset, offset + size))
    pieces = tuple(reader.take(32) for _ in range(count)) if count > 1 else ()
    return Entry(path, Kind.FILE, mode, mtime_ns, size, offset, digest, pieces)


def _read_plain(reader: _Reader, stripes: int) -> Weave:
    bounds = (0, *(reader.fields(_OFFSET)[0] for _ in range(stripes)))
    sound = all(0 < b - a <= MOST_CELLS * CELL and not a % CELL for a, b in pairwise(bounds))
    _require(stripes > 0 and (sound or bounds == (0, 0)) and bounds[-1] <= LONGEST_STREAM, "its stripes")
    return Weave.plain(bounds)


def _read_woven(reader: _Reader, spans: int) -> tuple[Weave, tuple[StripeEntry, ...]]:
    weave = Weave(tuple(Span(*reader.fields(_SPAN)) for _ in range(spans)))
    for rows, row, stripes in weave.spans:
        fits = 0 < stripes <= row // CELL and row <= stripes * LONGEST_EXTENT
        _require(
            0 < rows <= MOST_ROWS and not row % CELL and fits,
            f"a span of {rows} rows of {row} bytes in {stripes} stripes",
        )
    _require(weave.size <= LONGEST_STREAM, "a stream beyond 1 PiB")
    return weave, tuple(StripeEntry(*reader.fields(_STRIPE)) for _ in range(weave.stripes))


def unpack_manifest(raw: bytes, woven: bool = False) -> Manifest:
    """Every path in the result stays inside the folder: its parent is one of the manifest's folders."""
    reader = _Reader(raw)
    span, redundancy, patterns, spans, count = reader.fields(_HEAD)
    spec = reader.text().decode("latin-1")
    _require(spec.isascii() and spec.isprintable(), "its codec's spec is not printable ASCII")
    if woven:  # An update plans new spans by these.
        _require(CELL <= span <= LONGEST_STREAM, f"a span of {span} bytes")
        _require(redundancy <= _MOST_REDUNDANCY, f"a redundancy of {redundancy / 10_000:g}%")
    excludes = tuple(reader.text() for _ in range(patterns))
    weave, stripes = _read_woven(reader, spans) if woven else (_read_plain(reader, spans), None)
    entries: list[Entry] = []
    folders, previous = {b""}, b""
    for _ in range(count):
        entry = _read_entry(reader, previous, weave)
        parent, slash, name = entry.path.rpartition(b"/")
        inside = parent in folders and bool(parent) == bool(slash) and name not in (b"", b".", b"..")
        if not inside or b"\0" in name:
            _require(False, f"the path {entry.path[:200]!r} is not inside the folder")
        _require(previous < entry.path, "its paths are out of order")
        if entry.kind == Kind.FOLDER:
            folders.add(entry.path)
        entries.append(entry)
        previous = entry.path
    _require(raw.count(0, reader.at) * woven == len(raw) - reader.at, "bytes follow its last entry")
    places = [(entry.offset, entry.end, entry.digest, entry.pieces) for entry in entries if entry.size]
    _require(
        all(a[1] <= b[0] for a, b in pairwise(sorted(set(places) if woven else places))),
        "two files overlap in the stream",
    )
    return Manifest(spec, span, unpack_percent(redundancy), excludes, weave, entries, stripes)
