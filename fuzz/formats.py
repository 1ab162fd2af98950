"""Fuzz headers, manifests and ddrescue maps: `python fuzz/formats.py -max_total_time=60`. Needs atheris.

A parser gives a sound result or a FormatError. A container whose headers say anything at all gives its
data, or one of our errors.
"""

import contextlib
import io
import sys

import atheris

with atheris.instrument_imports(include=["eccstream.format", "eccstream.engine"]):
    import eccstream
    import eccstream.engine.file.extract
    import eccstream.engine.recover.steps
    from eccstream import kernel
    from eccstream.format.header import FIXED, NO_DIGEST, pack_header, unpack_header
    from eccstream.format.manifest import Entry, Kind, Manifest, pack_manifest, unpack_manifest
    from eccstream.format.mapfile import parse_map
    from eccstream.format.weave import Weave
    from eccstream.storage.ranges import merge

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


def check_manifest(raw):
    manifest = unpack_manifest(raw)
    assert unpack_manifest(bytes(pack_manifest(manifest))) == manifest
    assert not any({b"", b".", b".."} & set(entry.path.split(b"/")) for entry in manifest.entries)


def check_map(raw):
    erased = parse_map(raw)
    assert erased == merge(erased)


def check_container(source):
    stored, output = bytearray(CONTAINER.getvalue()), io.BytesIO()
    cells = [at for at in range(0, len(stored), CELL) if stored[at : at + 8] == stored[:8]]
    for at in {source.PickValueInList(cells) for _ in range(3)}:
        cell = changed(stored[at : at + CELL - 4], source, 16, FIXED + 16)
        stored[at : at + CELL] = cell + kernel.crc32c(cell).to_bytes(4, "little")
    stored[CELL + 7] ^= source.ConsumeIntInRange(0, 3)
    with contextlib.suppress(eccstream.Error):
        eccstream.decode(io.BytesIO(stored), output, threads=1)
    assert DATA.startswith(output.getvalue())


def one_input(data):
    source = atheris.FuzzedDataProvider(data)
    kind = source.ConsumeIntInRange(0, 4)
    with contextlib.suppress(eccstream.FormatError):
        if kind == 0:
            check_header(changed(CONTAINER.getvalue()[:508], source, 16, FIXED + 16))
        elif kind == 1:
            check_manifest(changed(MANIFEST, source, 0, len(MANIFEST)))
        elif kind == 2:
            check_map(source.ConsumeBytes(300))
        elif kind == 3:
            check_map(b"".join(MAP_PIECES[byte % len(MAP_PIECES)] for byte in source.ConsumeBytes(100)))
        else:
            check_container(source)


if __name__ == "__main__":
    atheris.Setup(sys.argv, one_input)
    atheris.Fuzz()
