"""Fuzz headers, manifests and ddrescue maps: `python fuzz/formats.py -max_total_time=60`. Needs atheris.

A parser gives a sound result or a FormatError. A container whose headers say anything at all gives its
data, or one of our errors. So does a woven sidecar whose headers or manifest say anything at all.
"""

import contextlib
import io
import sys
from unittest.mock import patch

import atheris

with atheris.instrument_imports(include=["eccstream.format", "eccstream.engine"]):
    import eccstream
    import eccstream.engine.file.extract
    import eccstream.engine.recover.steps
    import eccstream.engine.woven_file.extract
    from eccstream import kernel
    from eccstream.engine.encode.manifest import manifest_copies, write_manifest
    from eccstream.engine.locate.catalog import Catalog
    from eccstream.engine.pieces.sidecar import open_sidecar
    from eccstream.engine.work import Work
    from eccstream.format.header import FIXED, NO_DIGEST, pack_header, unpack_header
    from eccstream.format.manifest import Entry, Kind, Manifest, StripeEntry, pack_manifest, unpack_manifest
    from eccstream.format.mapfile import parse_map
    from eccstream.format.weave import Span, Weave
    from eccstream.storage.ranges import merge
    from eccstream.storage.source import ObjectSource
    from eccstream.storage.spool import Spool

CELL = 4096
DATA = bytes(range(256)) * 40
CONTAINER = io.BytesIO()
eccstream.encode(io.BytesIO(DATA), CONTAINER, span=CELL)
ENTRIES = [
    Entry(b"a", Kind.FOLDER, 0o755, 1),
    Entry(b"a/file", Kind.FILE, 0o644, 2, 5000, 0, NO_DIGEST, (NO_DIGEST, NO_DIGEST)),
    Entry(b"a/link", Kind.LINK, 0o777, 3, target=b"file"),
]
MANIFEST = pack_manifest(
    Manifest("rs:n=255,k=232", CELL, 10, (b"*.tmp",), Weave.plain((0, CELL, 5000)), ENTRIES)
)
WOVEN_MANIFEST = pack_manifest(
    Manifest(
        *("rs:n=255,k=232", 1 << 50, 10, (b"*.tmp",), Weave((Span(2, 3 * CELL, 2), Span(1, CELL, 1)))),
        [*ENTRIES, ENTRIES[1]._replace(path=b"twin"), Entry(b"z", Kind.FILE, 0o600, 4, 9, 6 * CELL)],
        (StripeEntry(179, 1),) * 3,
    )
) + bytes(8)
SIDECAR = io.BytesIO()
with patch("eccstream.engine.stripe.scheme.FILE_SPAN", 2 * CELL):
    eccstream.protect(io.BytesIO(DATA), sidecar=SIDECAR, codec="rs:n=6,k=4")
WOVEN = open_sidecar(Catalog(ObjectSource(io.BytesIO(SIDECAR.getvalue()), "sidecar")), (), Work())
assert WOVEN.manifest.woven and len(WOVEN.stripes) == 2
MAP_PIECES = [
    *(bytes([byte]) for byte in b"0017899 \t\n\n\r+-?*/#xF\xff\xfe"),
    b"0x",
    b" + 1\n",
    b"0 512 +\n",
]


def changed(original, source, start, end):
    result = bytearray(original)
    for _ in range(source.ConsumeIntInRange(1, 4)):
        at, value = (
            source.ConsumeIntInRange(start, end - 1),
            source.ConsumeBytes(source.ConsumeIntInRange(1, 8)),
        )
        result[at : at + len(value)] = value
    return bytes(result[: len(original)])


def check_header(payload):
    stripe, slot = unpack_header(payload)
    assert pack_header(stripe, slot)[20:FIXED] == payload[20:FIXED]


def check_manifest(raw, woven=False):
    manifest = unpack_manifest(raw, woven)
    assert unpack_manifest(bytes(pack_manifest(manifest)), woven) == manifest
    for entry in manifest.entries if woven else ():
        extents = [manifest.weave.extent(one) for one in manifest.weave.numbers(entry.offset, entry.end)]
        assert sum(min(one.end, entry.end) - max(one.start, entry.offset) for one in extents) == entry.size
    assert not any({b"", b".", b".."} & set(entry.path.split(b"/")) for entry in manifest.entries)


def check_map(raw):
    erased = parse_map(raw)
    assert erased == merge(erased)


def with_changed_headers(original, source):
    stored = bytearray(original)
    cells = [at for at in range(0, len(stored), CELL) if stored[at : at + 8] == stored[:8]]
    for at in {source.PickValueInList(cells) for _ in range(3)}:
        cell = changed(stored[at : at + CELL - 4], source, 16, FIXED + 16)
        stored[at : at + CELL] = cell + kernel.crc32c(cell).to_bytes(4, "little")
    return stored


def with_changed_manifest(source):
    """Both copies, with their digests, checksums and parity made to match."""
    raw = pack_manifest(WOVEN.manifest)
    raw = changed(raw, source, 0, len(raw))
    with Spool() as spool:
        spool.append(SIDECAR.getvalue())
        for copy in manifest_copies(WOVEN.stripe, WOVEN.stripes[1].stored_end):
            write_manifest(copy, raw, spool, Work(1))
        return spool.peek(0, spool.size())


def check_sidecar(stored, source):
    data, output = bytearray(DATA), io.BytesIO()
    data[source.ConsumeIntInRange(0, len(DATA) - 1)] ^= source.ConsumeIntInRange(0, 3)
    with contextlib.suppress(eccstream.Error):
        eccstream.info(io.BytesIO(stored))
    with contextlib.suppress(eccstream.Error):
        report = eccstream.repair(io.BytesIO(data), sidecar=io.BytesIO(stored), output=output, threads=1)
        assert not report.ok or len(output.getvalue()) == report.size
    assert DATA.startswith(output.getvalue())


def check_container(source):
    stored, output = with_changed_headers(CONTAINER.getvalue(), source), io.BytesIO()
    stored[CELL + 7] ^= source.ConsumeIntInRange(0, 3)
    with contextlib.suppress(eccstream.Error):
        eccstream.decode(io.BytesIO(stored), output, threads=1)
    assert DATA.startswith(output.getvalue())


def one_input(data):
    source = atheris.FuzzedDataProvider(data)
    kind = source.ConsumeIntInRange(0, 7)
    with contextlib.suppress(eccstream.FormatError):
        if kind == 0:
            check_header(changed(CONTAINER.getvalue()[:508], source, 16, FIXED + 16))
        elif kind == 1:
            check_manifest(changed(MANIFEST, source, 0, len(MANIFEST)))
        elif kind == 2:
            check_map(source.ConsumeBytes(300))
        elif kind == 3:
            check_map(b"".join(MAP_PIECES[byte % len(MAP_PIECES)] for byte in source.ConsumeBytes(100)))
        elif kind == 4:
            check_container(source)
        elif kind == 5:
            check_manifest(changed(WOVEN_MANIFEST, source, 0, len(WOVEN_MANIFEST)), woven=True)
        elif kind == 6:
            check_sidecar(with_changed_headers(SIDECAR.getvalue(), source), source)
        else:
            check_sidecar(with_changed_manifest(source), source)


if __name__ == "__main__":
    # By default inputs grow so slowly that in a minute none is long enough to change a field.
    atheris.Setup([sys.argv[0], "-len_control=0", "-max_len=320", *sys.argv[1:]], one_input)
    atheris.Fuzz()
