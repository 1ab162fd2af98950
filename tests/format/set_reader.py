"""Manifests, and the sets of format 2, from docs/format.md alone. Their stripes are read by reader.py."""

import io
import re
import struct
from collections import namedtuple
from contextlib import suppress

from blake3 import blake3
from reader import (
    CELL,
    SINGLE_FILE,
    Refused,
    crc,
    decode,
    find_stripes,
    layout,
    need,
    read_cells,
    read_stripe,
    within_limits,
)

Manifest = namedtuple("Manifest", "span redundancy spec excludes ends entries spans stripes")
Stripe = namedtuple("Stripe", "extents L slices table_digest")
Entry = namedtuple("Entry", "path kind mode mtime size offset digest parts target", defaults=[None] * 5)


def find_manifest(sidecar):
    """The header of the first copy that can be proved, and what it says."""
    for h in find_stripes(sidecar):
        if h.role in (3, 4):
            with suppress(Refused):
                data = read_stripe(h, sidecar)
                break
    else:
        raise Refused("no manifest can be read")
    return h, parse_manifest(io.BytesIO(data), h.required)


def read_manifest(sidecar):
    return find_manifest(sidecar)[1]


def extents_of(spans):
    """For each stripe, the (start, end) in the stream of each of its extents."""
    start = 0
    for rows, row, stripes in spans:
        C = row // CELL
        need(1 <= rows <= 4096 and row % CELL == 0, "a span has impossible rows")
        need(1 <= stripes <= C and row <= stripes * 2**24, "a span has impossible stripes")
        need(start + rows * row <= 2**50, "the spans are too long")
        for j in range(stripes):
            left, right = j * C // stripes * CELL, (j + 1) * C // stripes * CELL
            yield [(start + i * row + left, start + i * row + right) for i in range(rows)]
        start += rows * row


def parse_manifest(source, required=0):
    def take(shape):
        data = source.read(size := struct.calcsize("<" + shape))
        need(len(data) == size, "the manifest ends early")
        return struct.unpack("<" + shape, data)

    def text():
        return take(f"{take('H')[0]}s")[0]

    span, redundancy, patterns, runs, count = take("QIIII")
    spec, excludes = text().decode("latin-1"), [text() for _ in range(patterns)]
    if required:
        need(CELL <= span <= 2**50 and redundancy <= 10**7, "an impossible span or redundancy")
        spans = [take("IQI") for _ in range(runs)]
        stripes = [Stripe(extents, *take("QH32s")) for extents in extents_of(spans)]
        ends = sorted(end for stripe in stripes for _, end in stripe.extents)
    else:
        spans, stripes, ends = None, None, take(f"{runs}Q")
        need(ends, "the manifest has no stripe")
    entries, folders, before = [], {b""}, b""
    for _ in range(count):
        kind, shared, mode, mtime = take("BBHq")
        path = before[:shared] + text()
        need(kind <= 2 and path > before and path.rpartition(b"/")[0] in folders, f"misplaced entry {path}")
        need(b"\0" not in path and not {b"", b".", b".."} & set(path.split(b"/")), f"unsafe path {path}")
        entry, before = Entry(path, kind, mode, mtime), path
        if kind == 0:
            size, offset, digest = take("QQ32s")
            cuts = sum(offset < end < offset + size for end in ends)
            parts = take("32s" * (cuts + 1)) if cuts else ()
            entry = entry._replace(size=size, offset=offset, digest=digest, parts=parts)
        elif kind == 1:
            folders.add(path)
        else:
            entry = entry._replace(target=text())
        entries.append(entry)
    rest = source.read()
    need(not (any(rest) if required else rest), "bytes follow the last entry")
    if required == SINGLE_FILE:
        need([(e.kind, e.offset) for e in entries] == [(0, 0)], "not the manifest of a single file")
    places = [(e.offset, e.size, e.digest, e.parts) for e in entries if e.size]
    limit = ends[-1] if ends else 0
    for offset, size, *_ in sorted(set(places) if required else places, reverse=True):
        need(offset + size <= limit, "a file reaches beyond the stream or into another")
        limit = offset
    return Manifest(span, redundancy, spec, excludes, ends, entries, spans, stripes)


def pieces(manifest, entry):
    """The start and end in the stream, and the digest, of each piece of a file."""
    end = entry.offset + entry.size
    cuts = [entry.offset, *(cut for cut in manifest.ends if entry.offset < cut < end), end]
    return zip(cuts[:-1], cuts[1:], entry.parts or [entry.digest], strict=True)


def woven_headers(sidecar):
    """The manifest, and for each stripe of the stream the first header that it should have."""
    own, manifest = find_manifest(sidecar)
    need(own.version == 2, "not in format 2")
    code = next((h for h in find_stripes(sidecar) if h.role == 2 and h.spec == manifest.spec), None)
    if manifest.stripes and not code:
        need(rs := re.fullmatch(r"rs:n=(\d+),k=(\d+)", manifest.spec), f"{manifest.spec} is not known here")
        n, k = map(int, rs.groups())
        code = own._replace(n=n, k=k, d=n - k + 1, burst=n - k, spec=rs[0], spec_length=len(rs[0]))
    headers, position, offset = [], layout(own).end - layout(own).start, 0
    for index, (extents, L, slices, _) in enumerate(manifest.stripes):
        length = sum(end - start for start, end in extents)
        h = code._replace(role=2, last=0, index=index, position=position, offset=offset, length=length)
        h = h._replace(L=L, slices=slices, slot=0, digest=bytes(32))
        headers.append(h._replace(span=manifest.span, redundancy=manifest.redundancy))
        need(within_limits(h), f"stripe {index} is beyond the limits")
        position, offset = layout(h).end, offset + length
    return manifest, headers


def gather(manifest, files):
    """The stream as far as `files` have it; the pieces that no name has right; the ranges that none has."""
    stream, right, present, every = bytearray(max(manifest.ends, default=0)), set(), {}, set()
    for entry in (e for e in manifest.entries if e.size):
        for start, end, digest in pieces(manifest, entry):
            every.add((start, end))
            piece = files.get(entry.path, b"")[start - entry.offset : end - entry.offset]
            if (start, end) not in right and len(piece) >= present.get(start, 0):
                stream[start : start + len(piece)], present[start] = piece, len(piece)
                if blake3(piece).digest() == digest:
                    right.add((start, end))
    wrong = every - right
    return stream, wrong, [(start + present[start], end) for start, end in wrong]


def joined(stripe, stream):
    return b"".join(stream[start:end] for start, end in stripe.extents)


def places_in(stripe, ranges):
    """Where these ranges of the stream lie in a stripe's data."""
    return {
        row * (end - start) + p - start
        for row, (start, end) in enumerate(stripe.extents)
        for low, high in ranges
        for p in range(max(low, start), min(high, end))
    }


def is_right(manifest, entry, content):
    return len(content) == entry.size and all(
        blake3(content[start - entry.offset : end - entry.offset]).digest() == digest
        for start, end, digest in pieces(manifest, entry)
    )


def verify_set(files, sidecar):
    """The paths that are wrong or missing, and the stripes whose parity is damaged or stale.

    `files` has the content of each path. Parity is held against the manifest alone, whatever the files are.
    """
    manifest, headers = woven_headers(sidecar)
    entries = (e for e in manifest.entries if e.kind == 0)
    paths = [e.path for e in entries if e.path not in files or not is_right(manifest, e, files[e.path])]
    unsound = []
    for h, stripe in zip(headers, manifest.stripes, strict=True):
        at, (cells, body) = layout(h), read_cells(h, sidecar, b"")
        slices = [cells[slot][at.table :][: 4 * at.per_slice] for slot in at.slots]
        tables = [b"".join(half)[: 4 * (at.D + at.P)] for half in (slices[: h.slices], slices[h.slices :])]
        parity = b"".join(map(crc, body[at.D :]))
        if not all(blake3(t).digest() == stripe.table_digest and t[4 * at.D :] == parity for t in tables):
            unsound.append(h.index)
    return paths, unsound


def repair_set(files, sidecar):
    """The right content of every file in a sidecar of format 2, given what is left of them."""
    manifest, headers = woven_headers(sidecar)
    stream, wrong, missing = gather(manifest, files)
    for h, stripe in zip(headers, manifest.stripes, strict=True):
        if doubted := places_in(stripe, wrong):
            cells, body = read_cells(h, sidecar, joined(stripe, stream))
            columns = {p % h.L for p in doubted}
            data = io.BytesIO(decode(h, cells, body, columns, doubted, places_in(stripe, missing)))
            for start, end in stripe.extents:
                stream[start:end] = data.read(end - start)
    mended = {}
    for entry in (e for e in manifest.entries if e.kind == 0):
        mended[entry.path] = bytes(stream[entry.offset : entry.offset + entry.size])
        need(is_right(manifest, entry, mended[entry.path]), f"{entry.path} is beyond repair")
    return mended
