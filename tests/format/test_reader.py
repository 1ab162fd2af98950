"""What eccstream writes, held against docs/format.md by way of the reader that was written from that page."""

import ast
import io
import os
import random
import subprocess
import sys
from functools import cache
from itertools import pairwise
from pathlib import Path

import pytest
import reader
import set_reader
from blake3 import blake3
from reedsolo import RSCodec

import eccstream

SCRIPT = Path(__file__).with_name("reader.py")

CELL = 4096
SHORT = "rs:n=12,k=8"  # reedsolo takes milliseconds for each column of the default code
NO_MTIME = -(2**63)


def noise(size, seed=0):
    return random.Random(seed).randbytes(size)


def digest(data):
    return blake3(data).digest()


def encoded(data, **options):
    out = io.BytesIO()
    eccstream.encode(io.BytesIO(data), out, **options)
    return out.getvalue()


def cells_of(data):
    return [data[p : p + CELL].ljust(CELL, b"\0") for p in range(0, len(data), CELL)]


def overwritten(stored, start, size):
    return stored[:start] + noise(size, seed=start + 1) + stored[start + size :]


def flipped(stored, places):
    out = bytearray(stored)
    for place in places:
        out[place] ^= 1 << place % 8
    return bytes(out)


def header_places(stored):
    layouts = map(reader.layout, reader.find_stripes(stored))
    return [at.start + slot * CELL for at in layouts for slot in at.slots]


@cache
def header_word(payload):
    return reader.HEADER_CODE.encode(payload)


def header_blocks(h):
    payload = reader.FIXED.pack(*h[:-1]) + h.spec.encode("ascii")
    out = b""
    for p in range(0, len(payload), 508):
        block = bytearray(payload[p : p + 508].ljust(1020, b"\0"))
        for i in range(4):
            block[i::4] = header_word(bytes(block[i:508:4]))
        out += block
    return out


def sealed(content):
    content = content.ljust(4092, b"\0")
    return content + reader.crc(content)


def with_headers(stored, **changes):
    out = bytearray(stored)
    for p in header_places(stored):
        blocks = header_blocks(reader.read_header(stored[p : p + CELL], True)._replace(**changes))
        out[p : p + CELL] = sealed(blocks + stored[p + len(blocks) : p + 4092])
    return bytes(out)


def rebuilt(h, data, start, written):
    """A stored stripe as the page describes it. Only the parity of codecs other than `rs` is copied."""
    D, P, M = -(-len(data) // CELL), -(-(h.n - h.k) * h.L // CELL), 2 * h.slices
    S = P if h.role in (1, 2) else D + P
    slots = [j + j * S // (M - 1) for j in range(M)]
    if h.spec.startswith("rs:"):
        code, padded = RSCodec(h.n - h.k), data.ljust(h.k * h.L, b"\0")
        columns = [code.encode(padded[j :: h.L])[h.k :] for j in range(h.L)]
        parity = b"".join(map(bytes, zip(*columns, strict=True)))
    else:
        kept = [c for i, c in enumerate(cells_of(written[start:])[: S + M]) if i not in slots]
        parity = b"".join(kept[-P:])[: (h.n - h.k) * h.L]
    body = cells_of(data) + cells_of(parity)
    table, c = [reader.crc(cell) for cell in body], -(-(D + P) // h.slices)
    cells = body[D + P - S :]
    for j, slot in enumerate(slots):
        s = j % h.slices
        blocks = header_blocks(h._replace(position=start + slot * CELL, slot=j))
        cells.insert(slot, sealed(blocks + b"".join(table[s * c : (s + 1) * c])))
    return b"".join(cells)


def check_every_byte(stored, roles):
    """`roles` gives, in stored order, each role's stream and the header fields that its data does not fix."""
    headers, out = reader.find_stripes(stored), b""
    for role, (stream, fields) in roles.items():
        stripes, offset = [h for h in headers if h.role == role], 0
        for index, h in enumerate(stripes):
            last, end = index == len(stripes) - 1, offset + h.length
            assert end == len(stream) if last else h.length > 0 and h.length % CELL == 0
            assert (h.L == 0) == (h.length == 0)
            expected = {
                "magic": reader.MAGIC,
                "version": 1,
                "required": 0,
                "optional": 0,
                "last": last,
                "set_id": headers[0].set_id,
                "index": index,
                "offset": offset,
                "redundancy": 0,
                "mtime": 0,
                "name": bytes(8),
                "size": 0,
                "whole_digest": bytes(32),
                "digest": digest(stream[offset:end]),
                "chained": digest(stream[:end]) if role in (0, 1) else bytes(32),
                **fields,
            }
            assert h == h._replace(**expected)
            out += rebuilt(h, stream[offset:end], len(out), stored)
            offset = end
    assert out == stored


def rs(n, k):
    return {"spec": f"rs:n={n},k={k}", "n": n, "k": k, "d": n - k + 1, "burst": n - k, "symbol_bits": 8}


@pytest.mark.parametrize(("module", "other"), [(reader, "reedsolo"), (set_reader, "reader")])
def test_reader_imports_nothing_of_ours(module, other):
    nodes = list(ast.walk(ast.parse(Path(module.__file__).read_text())))
    names = {alias.name for node in nodes if isinstance(node, ast.Import) for alias in node.names}
    names |= {node.module for node in nodes if isinstance(node, ast.ImportFrom)}
    assert names - sys.stdlib_module_names == {"blake3", other}
    assert "importlib" not in names


def test_crc_has_the_check_value():
    assert reader.crc(b"123456789") == (0xE3069283).to_bytes(4, "little")


@pytest.mark.parametrize(
    ("size", "options", "fields", "stripes"),
    [
        (0, {}, rs(255, 232) | {"span": 2**25}, 1),
        (1, {}, rs(255, 232) | {"span": 2**25}, 1),
        (20_000, {"redundancy": 12.5}, rs(255, 227) | {"span": 2**25, "redundancy": 125_000}, 1),
        (30_000, {"codec": SHORT, "span": 8192}, rs(12, 8) | {"span": 8192}, 4),
        (5000, {"codec": "hamming"}, {"n": 77, "k": 70, "d": 3, "burst": 7, "symbol_bits": 1}, 1),
    ],
)
def test_container_is_as_described(size, options, fields, stripes):
    data = noise(size)
    stored = encoded(data, **options)
    assert reader.extract(stored) == data
    assert len(reader.find_stripes(stored)) == stripes
    check_every_byte(stored, {0: (data, fields)})


@pytest.mark.parametrize(("k", "blocks"), [(40, 2), (90, 3)])
def test_long_spec_takes_more_blocks(tmp_path, k, blocks):
    rng, matrix, data = random.Random(k), tmp_path / "matrix.txt", noise(3000)
    rows = ([int(i == j) for j in range(k)] + rng.choices(range(1, 256), k=8) for i in range(k))
    matrix.write_text("\n".join(" ".join(map(str, row)) for row in rows))
    stored = encoded(data, codec=f"linear:file={matrix},q=256")
    (h,) = reader.find_stripes(stored)
    assert reader.blocks(len(h.spec)) == blocks
    check_every_byte(stored, {0: (data, {"n": k + 8, "k": k})})
    worn = flipped(stored, [p + i for p in header_places(stored) for i in range(0, 1020 * blocks, 51)])
    assert reader.find_stripes(worn) == [h]
    assert reader.extract(worn) == data


def test_headers_are_at_most_462_cells_apart():
    data = noise(8_550_000)  # the longest gaps come when three slices are just enough
    stored = encoded(data)
    assert 455 < max(b - a for a, b in pairwise(header_places(stored))) // CELL <= 462
    assert reader.extract(stored) == data


@pytest.mark.parametrize("inner_version", [1, 3])
def test_container_inside_a_container(inner_version):
    inner = with_headers(encoded(b"inner"), version=inner_version)
    outer = encoded(inner, codec=SHORT)
    assert reader.extract(outer) == inner
    assert reader.extract(overwritten(outer, 0, CELL)) == inner
    assert reader.extract(flipped(outer, header_places(outer))) == inner


DATA = noise(48 * 1024)
HARMS = {
    "bit errors in every cell": lambda s: flipped(s, range(500, len(s), 2999)),
    "a burst": lambda s: overwritten(s, CELL + 1000, 6000),
    "lost sectors": lambda s: (
        s[: 2 * CELL] + bytes(CELL) + s[3 * CELL : -3 * CELL] + bytes(CELL) + s[-2 * CELL :]
    ),
    "a lost first header": lambda s: overwritten(s, 0, 2 * CELL),
    "truncated parity": lambda s: overwritten(s, len(s) - 8 * CELL, 100)[: -2 * CELL - 123],
    "64 errors in each word of every header": lambda s: overwritten(
        flipped(s, [p + i for p in header_places(s) for i in range(256)]), CELL, 1000
    ),
}


@pytest.fixture(scope="module")
def container():
    return encoded(DATA, codec=SHORT, span=24 * 1024)


@pytest.mark.parametrize("harm", HARMS)
@pytest.mark.slow
def test_damaged_container_is_repaired(container, harm):
    assert reader.extract(HARMS[harm](container)) == DATA


@pytest.mark.parametrize(("codec", "size"), [("rs", 50), ("rs:n=40,k=30", 9000)])
def test_lost_sector_of_a_small_file_is_repaired(codec, size):
    data = noise(size)
    assert reader.extract(overwritten(encoded(data, codec=codec), CELL, CELL)) == data


def test_cut_container_is_refused(container):
    second = reader.layout(reader.find_stripes(container)[1]).start
    with pytest.raises(reader.Refused, match="cut short"):
        reader.extract(container[:second])
    with pytest.raises(reader.Refused, match="stripe 1 is beyond repair"):
        reader.extract(container[: second + 2 * CELL])
    with pytest.raises(reader.Refused, match="stripe 0 is missing"):
        reader.extract(bytes(second) + container[second:])


def test_hopeless_container_is_refused(container):
    with pytest.raises(reader.Refused, match="stripe 0 is beyond repair"):
        reader.extract(overwritten(container, CELL, 7 * CELL))
    with pytest.raises(reader.Refused, match="no header"):
        reader.extract(noise(CELL))


def test_streams_with_one_beginning_are_not_mixed():
    a, b = (encoded(noise(CELL) + noise(CELL, seed) + noise(CELL), span=CELL) for seed in (1, 2))
    third = len(a) // 3 * 2
    with pytest.raises(reader.Refused, match="not of one stream"):
        reader.extract(a[:third] + b[third:])


@pytest.mark.parametrize("change", [{"version": 3}, {"version": 2}, {"required": 1}, {"symbol_bits": 16}])
def test_newer_container_is_refused(change):
    with pytest.raises(reader.Refused, match="newer program"):
        reader.extract(with_headers(encoded(b"x"), **change))


def test_optional_flag_is_ignored():
    assert reader.extract(with_headers(encoded(b"x"), optional=1)) == b"x"


@pytest.mark.parametrize("change", [{"k": 255}, {"L": 2**40}, {"slices": 0}, {"offset": 1}])
def test_header_beyond_the_limits_is_invalid(change):
    with pytest.raises(reader.Refused, match="no header"):
        reader.extract(with_headers(encoded(b""), **change))


def test_script(tmp_path):
    path, stored = tmp_path / "x.ecs", encoded(b"only copy", codec=SHORT)
    for content, outcome in (flipped(stored, [CELL]), (0, b"only copy")), (stored[:CELL], (1, b"")):
        path.write_bytes(content)
        done = subprocess.run([sys.executable, SCRIPT, path], capture_output=True)
        assert (done.returncode, done.stdout) == outcome
        assert b"Traceback" not in done.stderr


def test_sidecar_of_a_file(tmp_path):
    path, data = tmp_path / "photo.raw", noise(30_000)
    path.write_bytes(data)
    os.utime(path, ns=(0, -5 * 10**9))
    eccstream.protect(path, codec=SHORT, span=16384)
    sidecar = (tmp_path / "photo.raw.ecc").read_bytes()
    file = {
        "mtime": -5 * 10**9,
        "name": digest(b"photo.raw")[:8],
        "size": 30_000,
        "whole_digest": digest(data),
    }
    check_every_byte(sidecar, {1: (data, rs(12, 8) | file | {"span": 16384})})
    assert reader.repair(data + b"appended", sidecar) == data
    assert reader.repair(overwritten(data, 20_000, 500)[:-500], overwritten(sidecar, 0, CELL)) == data
    with pytest.raises(reader.Refused, match="beyond repair"):
        reader.repair(b"", sidecar)


def test_sidecar_of_a_nameless_stream():
    out = io.BytesIO()
    eccstream.protect(io.BytesIO(b"abc"), sidecar=out, codec=SHORT)
    fields = {"mtime": NO_MTIME, "size": 3, "whole_digest": digest(b"abc"), "span": 2**30}
    check_every_byte(out.getvalue(), {1: (b"abc", fields)})


def test_sidecar_of_a_tree(tmp_path):
    root, files = tmp_path / "tree", {"a.b": b"q", "a/long": noise(20_000), "a/lull": b"zz", "empty": b""}
    (root / "a").mkdir(parents=True)
    for name, data in (files | {"junk.tmp": b"junk"}).items():
        (root / name).write_bytes(data)
    (root / "a.b").chmod(0o4640)
    (root / "link").symlink_to("a/long")
    eccstream.protect(root, codec=SHORT, redundancy=50, span=8192, exclude=["*.tmp"])
    sidecar = (tmp_path / "tree.ecc").read_bytes()

    manifest = set_reader.read_manifest(sidecar)
    assert manifest[:4] == (8192, 500_000, SHORT, [b"*.tmp"])
    entries = {e.path.decode(): e for e in manifest.entries}
    kinds = [("a", 1), ("a.b", 0), ("a/long", 0), ("a/lull", 0), ("empty", 0), ("link", 2)]
    assert [(name, e.kind) for name, e in entries.items()] == kinds
    for name, e in entries.items():
        status = (root / name).lstat()
        assert (e.mode, e.mtime) == (status.st_mode & 0o7777, status.st_mtime_ns)
    assert entries["link"].target == b"a/long"
    stream = bytearray(manifest.ends[-1])
    for name, data in files.items():
        e = entries[name]
        assert (e.size, e.digest) == (len(data), digest(data))
        stream[e.offset : e.offset + e.size] = data
    long = entries["a/long"]
    cuts = [long.offset, *manifest.ends[:-1], long.offset + long.size]
    assert len(long.parts) == 3
    assert list(long.parts) == [digest(stream[a:b]) for a, b in pairwise(cuts)]

    first, *middle, _ = reader.find_stripes(sidecar)
    assert tuple(h.offset + h.length for h in middle) == manifest.ends
    packed = reader.read_stripe(first, sidecar), {"redundancy": 1_000_000}
    fields = rs(12, 8) | {"span": 8192, "redundancy": 500_000}
    check_every_byte(sidecar, {3: packed, 2: (bytes(stream), fields), 4: packed})
    assert (
        reader.read_stripe(middle[1], sidecar, overwritten(stream, 9000, 2000)) == stream[cuts[1] : cuts[2]]
    )
    lost = reader.layout(first).end
    assert set_reader.read_manifest(bytes(lost) + sidecar[lost:]) == manifest
    with pytest.raises(reader.Refused, match="unsafe path"):
        set_reader.parse_manifest(io.BytesIO(packed[0].replace(b"\5\0/long", b"\3\0/..")))
