"""Sidecars in format 2 that are made to harm: their checksums are valid, and their claims absurd."""

import os
import shlex
import struct
import sys

import pytest
from advice import cli
from blake3 import blake3
from harm import CELL, MIB, headers, measured, noise, rot

import eccstream
from eccstream import kernel
from eccstream.engine.encode.manifest import manifest_copies, manifest_stripe, write_manifest
from eccstream.engine.stripe.scheme import Scheme
from eccstream.engine.work import Work
from eccstream.format.header import WOVEN_FILE, WOVEN_FOLDER
from eccstream.format.layout import ceil_div
from eccstream.storage.spool import Spool

DATA, MTIME = bytes(3000), 1_700_000_000
"""Zeros, so that the digest of any checksum table is easy to get right."""
SPEC = b"rs:n=255,k=232"
FORMS = {"file": WOVEN_FILE, "folder": WOVEN_FOLDER}


def text(value):
    return struct.pack("<H", len(value)) + value


def entry(path=b"data", size=3000, offset=0, digest=blake3(DATA).digest(), pieces=0, kind=0):  # noqa: B008
    head = struct.pack("<BBHq", kind, 0, 0o644, MTIME * 10**9) + text(path)
    return head if kind else head + struct.pack("<QQ", size, offset) + digest * (1 + pieces)


def manifest(
    spans=((1, CELL, 1),), stripes=((179, 1),), entries=None, span=1 << 50, redundancy=0, spec=SPEC, tail=b""
):
    """Packed as docs/format.md says, with nothing checked."""
    entries = [entry()] if entries is None else entries
    return b"".join(
        [
            struct.pack("<QIIII", span, redundancy, 0, len(spans), len(entries)) + text(spec),
            *(struct.pack("<IQI", *one) for one in spans),
            *(struct.pack("<QH32s", *(*one, b"")[:3]) for one in stripes),
            *entries,
            tail,
        ]
    )


def sized(length, shard=None):
    """L, slices and the table's digest, for a stripe of so many zeros."""
    shard = shard or ceil_div(length, 232)
    cells = ceil_div(length, CELL) + ceil_div(23 * shard, CELL)
    return shard, ceil_div(cells, 768), blake3(kernel.cell_crcs(bytes(CELL)) * cells).digest()


def craft(folder, form, raw):
    """Returns the path of some data, whose sidecar has this manifest twice and nothing between."""
    path = folder / "data"
    file = path if form == "file" else path / "data"
    file.parent.mkdir(parents=True, exist_ok=True)
    file.write_bytes(DATA)
    file.chmod(0o644)
    os.utime(file, (MTIME, MTIME))
    first = manifest_stripe(Scheme.choose("rs", None, CELL), len(raw), FORMS[form])
    with Spool() as spool:
        for copy in manifest_copies(first, first.layout.stored_size):
            write_manifest(copy, raw, spool, Work(1))
        path.with_suffix(".ecc").write_bytes(spool.peek(0, spool.size()))
    return path


INVALID = {
    "no rows": (manifest([(0, CELL, 1)]), "a span of 0 rows"),
    "too many rows": (manifest([(4097, CELL, 1)]), "a span of 4097 rows"),
    "an empty row": (manifest([(1, 0, 1)]), "of 0 bytes"),
    "a row of no whole cells": (manifest([(1, 5000, 1)]), "of 5000 bytes"),
    "too long an extent": (manifest([(1, 16 * MIB + CELL, 1)]), "in 1 stripes"),
    "no stripes": (manifest([(1, CELL, 0)], []), "in 0 stripes"),
    "more stripes than cells": (manifest([(1, CELL, 2)], [(179, 1)] * 2), "in 2 stripes"),
    "stripes that are not listed": (manifest([(1, 1 << 44, 2**32 - 1)]), "ends early"),
    "beyond 1 PiB": (manifest([(4096, 1 << 55, 2**32 - 1)]), "beyond 1 PiB"),
    "no L": (manifest(stripes=[(0, 1)]), "do not fit"),
    "a huge L": (manifest(stripes=[(2**64 - 1, 1)]), "do not fit"),
    "no slices": (manifest(stripes=[(179, 0)]), "do not fit"),
    "too many slices": (manifest(stripes=[(179, 65535)]), "do not fit"),
    "a file beyond the stream": (manifest(entries=[entry(size=2**64 - 1)]), "outside the stream"),
    "a file without a span": (manifest([], []), "outside the stream"),
    "pieces that are not listed": (manifest([(4096, CELL, 1)], entries=[entry(size=MIB)]), "ends early"),
    "an overlap": (manifest(entries=[entry(b"a"), entry(offset=1)]), "overlap"),
    "a link of another size": (manifest(entries=[entry(b"a", size=5), entry()]), "overlap"),
    "a link of other content": (manifest(entries=[entry(b"a", digest=bytes(32)), entry()]), "overlap"),
    "a path that climbs": (manifest(entries=[entry(b"../data")]), "not inside"),
    "room that is not zeros": (manifest(tail=b"\0\1"), "bytes follow"),
    "no codec": (manifest(spec=b""), "not valid"),
    "an impossible codec": (manifest(spec=b"rs:n=99999999999,k=1"), "not valid"),
    "no span": (manifest(span=0), "invalid: a span of 0"),
    "a span beyond 1 PiB": (manifest(span=2**64 - 1), "invalid: a span of"),
    "a huge redundancy": (manifest(redundancy=2**32 - 1), "invalid: a redundancy"),
}


def assert_refused(path, message, verbs=("verify", "repair", "update", "info"), wanted=4):
    before = path.with_suffix(".ecc").read_bytes()
    for verb in verbs:
        code, said = cli(verb, path)
        assert code == wanted and message in said, (verb, said)
    assert path.with_suffix(".ecc").read_bytes() == before


@pytest.mark.parametrize("form", FORMS)
def test_the_honest_manifest_that_these_are_made_from_is_taken(tmp_path, form):
    report = eccstream.verify(craft(tmp_path, form, manifest(tail=bytes(9))))
    assert (report.status, report.size, report.damaged_bytes) == ("repairable", len(DATA), 0)


@pytest.mark.parametrize("claim", INVALID)
def test_an_invalid_manifest_is_refused(tmp_path, claim):
    raw, message = INVALID[claim]
    assert_refused(craft(tmp_path / "a", "file", raw), message, ["repair"])
    assert_refused(craft(tmp_path / "b", "folder", raw), message, ["update"])


@pytest.mark.parametrize(
    "entries",
    [[], [entry(b"a"), entry()], [entry(kind=1)], [entry(offset=1)]],
    ids=["0", "2", "folder", "at 1"],
)
def test_a_single_file_has_one_entry_at_the_start(tmp_path, entries):
    assert_refused(craft(tmp_path, "file", manifest(entries=entries)), "not of a single file")


def tampered(stored, offset, shape, value, roles):
    content = bytearray(stored)
    for at in (at for at, stripe, _ in headers(stored) if stripe.role in roles):
        struct.pack_into(f"<{shape}", content, at + offset, value)
        struct.pack_into("<I", content, at + CELL - 4, kernel.crc32c(bytes(content[at : at + CELL - 4])))
    return bytes(content)


@pytest.fixture
def woven(tmp_path, small_stripes):
    small_stripes(2 * CELL, rows=2)
    path = tmp_path / "data"
    path.write_bytes(noise(3 * CELL))
    eccstream.protect(path)
    assert eccstream.info(path).format_version == 2
    return path, path.with_suffix(".ecc")


@pytest.mark.parametrize(
    ("offset", "shape", "value", "message"),
    [
        (16, "H", 3, "upgrade"),
        *((18, "H", flags, "upgrade") for flags in (0, 0x30, 0x21, 0x8020)),
        *((22, "B", role, "header is invalid") for role in (0, 1, 5)),
        (23, "B", 2, "header is invalid"),
        (68, "Q", 1 << 60, "header is invalid"),
        (76, "H", 65535, "header is invalid"),
    ],
)
def test_absurd_headers_are_refused(woven, offset, shape, value, message):
    path, sidecar = woven
    sidecar.write_bytes(tampered(sidecar.read_bytes(), offset, shape, value, (2, 3, 4)))
    assert_refused(path, message, ["repair"])


@pytest.mark.parametrize(
    ("offset", "shape", "value"),
    [
        (18, "H", WOVEN_FOLDER),
        (40, "I", 1),
        (60, "Q", CELL),
        (68, "Q", 250_000),
        (80, "H", 65535),
        (82, "H", 200),
    ],
    ids=["flags", "index", "length", "L", "n", "k"],
)
def test_headers_that_gainsay_the_manifest_bring_no_wrong_byte(woven, offset, shape, value):
    path, sidecar = woven
    original = path.read_bytes()
    sidecar.write_bytes(tampered(sidecar.read_bytes(), offset, shape, value, [2]))
    rot(path)
    rotten = path.read_bytes()
    code, said = cli("repair", path)
    assert code in (0, 3, 4) and path.read_bytes() == (rotten if code else original), said


GIB = 1 << 30


def lost_pieces(count):
    stripes = [sized(CELL)] * count
    return manifest([(1, count * CELL, count)], stripes, [entry(size=count * CELL, pieces=count)])


BOASTS = {
    "a stripe of 64 GiB": lambda: manifest([(4096, 16 * MIB, 1)], [(1 << 29, 30_000)]),
    "an empty span of 2 TiB": lambda: manifest([(256, 8 * GIB, 512)], [sized(4 * GIB)] * 512),
    "a huge lost file": lambda: manifest(
        [(256, 16 * MIB, 1)], [sized(4 * GIB)], [entry(size=4 * GIB, pieces=256)]
    ),
    "much parity": lambda: manifest([(4, 16 * MIB, 1)], [sized(64 * MIB, 64 * MIB)]),
    "many stripes with much parity": lambda: manifest([(1, 8 * MIB, 8)], [sized(MIB, MIB)] * 8),
    "many spans": lambda: manifest([(1, CELL, 1)] * 100, [sized(CELL)] * 100),
    "many lost pieces": lambda: lost_pieces(100),
}


@pytest.mark.parametrize("claim", BOASTS)
def test_a_claim_out_of_all_proportion_is_not_acted_on(tmp_path, claim):
    raw, message = BOASTS[claim](), "next to nothing is left"
    assert_refused(craft(tmp_path / "a", "file", raw), message, ["repair"], wanted=3)
    assert_refused(craft(tmp_path / "b", "folder", raw), message, ["update"], wanted=3)


@pytest.mark.slow
def test_the_smallest_honest_stripes_are_no_boast(tmp_path):
    path = tmp_path / "data"
    path.mkdir()
    (path / "a").write_bytes(noise(30 * CELL))
    os.link(path / "a", path / "b")
    eccstream.protect(path, span=CELL, codec="rs:n=2,k=1")
    assert (eccstream.info(path).format_version, eccstream.info(path).stripes) == (2, 30)
    (path / "a").unlink(), (path / "b").unlink()
    assert eccstream.repair(path, output=tmp_path / "out", threads=1).ok
    assert (tmp_path / "out/b").read_bytes() == noise(30 * CELL)


COSTLY = {
    "an empty span": lambda: manifest([(4, 16 * MIB, 1)], [sized(64 * MIB)]),
    "much parity": lambda: manifest([(1, 3 * MIB, 1)], [sized(3 * MIB, 3 * MIB)]),
    "many rows": lambda: manifest([(4096, 2 * CELL, 2)], [sized(16 * MIB)] * 2),
    "many spans": lambda: manifest([(1, CELL, 1)] * 10, [sized(CELL)] * 10),
    "many lost pieces": lambda: lost_pieces(10),
}
"""About as much as is still acted on."""
VERBS = """
import resource, sys
from eccstream.cli.main import main
resource.setrlimit(resource.RLIMIT_CPU, (60, 60))  # Against a runaway. It takes a few seconds.
file, folder = sys.argv[1:]
runs = ("info", file), ("list", folder), ("repair", file), ("update", folder)
codes = [main([*words, "-j", "2"]) for words in runs]
assert codes[:2] == [0, 0] and 4 not in codes, codes
"""


@pytest.mark.slow
@pytest.mark.parametrize("claim", COSTLY)
def test_a_lesser_claim_costs_little(tmp_path, claim):
    paths = [craft(tmp_path / form, form, COSTLY[claim]()) for form in FORMS]
    script = shlex.join(map(str, [sys.executable, "-c", VERBS, *paths]))
    code, peak = measured(f"{script} 2> errors", cwd=tmp_path)
    errors = (tmp_path / "errors").read_text()
    assert code == 0 and "next to nothing" not in errors, errors
    assert peak < 256 * MIB
