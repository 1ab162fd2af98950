"""The manifest: what a protected folder holds, and where each file lies in its stream.

The sidecar of a single file has one too, in format 2, with that one entry.
"""

from __future__ import annotations

import struct
from bisect import bisect_left
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from enum import IntEnum
from functools import cached_property
from itertools import pairwise
from operator import attrgetter
from typing import Any, NamedTuple

from eccstream.errors import FormatError
from eccstream.format.header import NO_DIGEST, pack_percent, unpack_percent
from eccstream.format.layout import CELL, LONGEST_STREAM, MOST_CELLS
from eccstream.format.weave import LONGEST_EXTENT, MOST_ROWS, Cursor, Span, Weave

LARGEST = 1 << 30
_MOST_REDUNDANCY = pack_percent(1000)
_HEAD = struct.Struct("<QIIII")  # span, redundancy, and the numbers of patterns, spans and entries
_ENTRY = struct.Struct("<BBHqH")  # kind, bytes shared with the path before, mode, mtime, bytes that follow
_FILE = struct.Struct("<QQ32s")  # size, offset, digest
_SPAN = struct.Struct("<IQI")  # rows, bytes in a row, stripes
_STRIPE = struct.Struct("<QH32s")
_LENGTH, _OFFSET = struct.Struct("<H"), struct.Struct("<Q")


class Kind(IntEnum):
    FILE = 0
    FOLDER = 1
    LINK = 2


_KINDS = FILE, FOLDER, LINK = tuple(Kind)
"""For loops over all entries: to look up a member of an enum takes as long as several calls."""
_BATCH = 4096
_content = attrgetter("offset", "size", "digest", "pieces")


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

    def with_digests(self, digest: bytes, pieces: tuple[bytes, ...] = ()) -> Entry:
        """Of a file. Several times as quick as `_replace`."""
        return tuple.__new__(Entry, self[:6] + (digest, pieces, b""))  # noqa: RUF005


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

    @cached_property
    def data_size(self) -> int:
        """Without the holes, and with each hard-linked file once."""
        return sum({entry.offset: entry.size for entry in self.entries if entry.size}.values())

    def entry(self, path: bytes) -> Entry:
        """Of a path that is known to be here."""
        return self.entries[bisect_left(self.entries, path, key=lambda entry: entry.path)]


class Parsed(NamedTuple):
    """A manifest that need not be unpacked again, where the same bytes are found."""

    digest: bytes
    manifest: Manifest


def folder_of(path: bytes) -> bytes:
    """Empty for the root."""
    return path.rpartition(b"/")[0]


def _text(value: bytes) -> bytes:
    return _LENGTH.pack(len(value)) + value


def _shared_lengths(entries: Sequence[Entry]) -> Iterator[int]:
    """How many bytes each path has in common with the one before, up to 255."""
    import numpy as np

    for first in range(0, len(entries), _BATCH):
        before = entries[first - 1].path if first else b""
        paths = [before, *(entry.path for entry in entries[first : first + _BATCH])]
        lengths = np.fromiter(map(len, paths), np.int64)
        width = min(int(lengths.max()), 255) + 1
        rows = np.array(paths, f"S{width}").view(np.uint8).reshape(-1, width)
        differ = rows[1:] != rows[:-1]
        differ[:, -1] = True
        yield from np.minimum(differ.argmax(axis=1), np.minimum(lengths[1:], lengths[:-1])).tolist()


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
    cursor = Cursor(manifest.weave)
    for entry, shared in zip(manifest.entries, _shared_lengths(manifest.entries), strict=True):
        path, kind, mode, mtime_ns, size, offset, digest, pieces, target = entry
        out += _ENTRY.pack(kind, shared, mode, mtime_ns, len(path) - shared) + path[shared:]
        if kind == FILE:
            out += _FILE.pack(size, offset, digest)
            if cursor.is_divided(offset, offset + size):
                count = len(manifest.weave.numbers(offset, offset + size))
                out += b"".join(pieces[:count]).ljust(32 * count, b"\0")
        elif kind == LINK:
            out += _text(target)
    return out


def _invalid(fault: str) -> FormatError:
    return FormatError(f"its manifest is invalid: {fault}")


def _require(holds: bool, fault: str) -> None:
    if not holds:
        raise _invalid(fault)


class _Reader:
    def __init__(self, raw: bytes) -> None:
        self._raw, self.at = raw, 0

    def take(self, count: int) -> bytes:
        start, self.at = self.at, self.at + count
        if self.at > len(self._raw):
            raise _invalid("it ends early")
        return self._raw[start : self.at]

    def fields(self, shape: struct.Struct) -> tuple[Any, ...]:
        start, self.at = self.at, self.at + shape.size
        try:
            return shape.unpack_from(self._raw, start)
        except struct.error:
            raise _invalid("it ends early") from None

    def text(self) -> bytes:
        return self.take(self.fields(_LENGTH)[0])


def _read_entries(reader: _Reader, count: int, weave: Weave) -> list[Entry]:
    """There may be millions, so the loop calls as little as it can."""
    entries: list[Entry] = []
    cursor, stream_size, folders, previous = Cursor(weave), weave.size, {b""}, b""
    for _ in range(count):
        kind, shared, mode, mtime_ns, rest = reader.fields(_ENTRY)
        path = previous[:shared] + reader.take(rest)
        if kind >= len(_KINDS) or mode > 0o7777:
            raise _invalid("an entry of an unknown kind or mode")
        kind = _KINDS[kind]
        if kind == FILE:
            size, offset, digest = reader.fields(_FILE)
            if offset + size > stream_size:
                raise _invalid("a file lies outside the stream")
            pieces: tuple[bytes, ...] = ()
            if cursor.is_divided(offset, offset + size):
                pieces = tuple(reader.take(32) for _ in weave.numbers(offset, offset + size))
            entries.append(Entry(path, kind, mode, mtime_ns, size, offset, digest, pieces))
        elif kind == LINK:
            target = reader.text()
            _require(bool(target) and b"\0" not in target, "a link without a proper target")
            entries.append(Entry(path, kind, mode, mtime_ns, target=target))
        else:
            entries.append(Entry(path, kind, mode, mtime_ns))
            folders.add(path)
        parent, slash, name = path.rpartition(b"/")
        if parent not in folders or (slash and not parent) or name in (b"", b".", b"..") or 0 in name:
            raise _invalid(f"the path {path[:200]!r} is not inside the folder")
        if path <= previous:
            raise _invalid("its paths are out of order")
        previous = path
    return entries


def _overlap(entries: Sequence[Entry], woven: bool) -> bool:
    """Only hard links may share a place, only in format 2, and then they are alike in every way."""
    files = sorted((entry for entry in entries if entry.size), key=attrgetter("offset"))
    return any(
        a.offset + a.size > b.offset and not (woven and _content(a) == _content(b))
        for a, b in pairwise(files)
    )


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
    entries = _read_entries(reader, count, weave)
    _require(raw.count(0, reader.at) * woven == len(raw) - reader.at, "bytes follow its last entry")
    _require(not _overlap(entries, woven), "two files overlap in the stream")
    return Manifest(spec, span, unpack_percent(redundancy), excludes, weave, entries, stripes)
