"""What eccstream writes in format 2, held against docs/format.md by way of the independent reader."""

import io
import os
from functools import cache

import pytest
import reader
import set_reader
from blake3 import blake3
from harm import CELL, edit, noise
from reedsolo import RSCodec

import eccstream

CODEC = "rs:n=8,k=6"
SIZES = {"a": 20_000, "b": 300, "blank": 0, "c": 60_000, "d": 500, "e": 33_000}
"""Five cells a row, which three stripes cannot share equally."""


@pytest.fixture(autouse=True)
def woven(small_stripes):
    small_stripes(12 * CELL, rows=6)


@pytest.fixture
def d(tmp_path):
    root = tmp_path / "d"
    root.mkdir()
    for name, size in SIZES.items():
        (root / name).write_bytes(noise(size))
    (root / "sub").mkdir()
    (root / "sub/link").symlink_to("../a")
    os.link(root / "d", root / "sub/twin")
    eccstream.protect(root, codec=CODEC, exclude=["*.tmp"])
    return root


def files_of(d):
    paths = (path for path in d.rglob("*") if path.is_file() and not path.is_symlink())
    return {bytes(path.relative_to(d)): path.read_bytes() for path in paths}


def stored(d):
    return d.with_suffix(".ecc").read_bytes()


def without(files, *names):
    return {name: content for name, content in files.items() if name not in names}


@cache
def multiples(factor):
    return bytes(reader.times(factor, byte, 0x11D) for byte in range(256))


def parity_of(h, data):
    """reedsolo gives the parity of each unit word, and the code is linear."""
    units = [RSCodec(h.n - h.k).encode(bytes(i == j for j in range(h.k)))[h.k :] for i in range(h.k)]
    shards = [0] * (h.n - h.k)
    for i, unit in enumerate(units):
        shard = data[i * h.L : (i + 1) * h.L]
        for r, factor in enumerate(unit):
            shards[r] ^= int.from_bytes(shard.translate(multiples(factor)), "little")
    return b"".join(shard.to_bytes(h.L, "little") for shard in shards)


def assert_as_the_page_says(files, sidecar, flag=reader.FOLDER):
    """Every header, checksum and byte of parity follows from the files and the manifest."""
    assert set_reader.verify_set(files, sidecar) == ([], [])
    manifest, headers = set_reader.woven_headers(sidecar)
    assert {e.path: e.digest for e in manifest.entries if e.kind == 0} == {
        path: blake3(content).digest() for path, content in files.items()
    }
    first, *found, last = reader.find_stripes(sidecar)
    assert found == headers and reader.layout(last).end == len(sidecar)
    assert (first.role, first.version, first.required, first.position) == (3, 2, flag, 0)
    assert last == first._replace(role=4, position=reader.layout([first, *found][-1]).end)
    assert reader.read_stripe(first, sidecar) == reader.read_stripe(last, sidecar)
    for h in first, *found:
        assert (h.version, h.required, h.set_id, h.mtime, h.size) == (2, flag, first.set_id, 0, 0)
        assert not any(h.name + h.whole_digest + h.chained)
    stream = set_reader.gather(manifest, files)[0]
    for h, stripe in zip(headers, manifest.stripes, strict=True):
        at, data = reader.layout(h), set_reader.joined(stripe, stream)
        cells, body = reader.read_cells(h, sidecar, data)
        assert b"".join(body[at.D :]) == parity_of(h, data).ljust(at.P * CELL, b"\0")
        assert blake3(b"".join(map(reader.crc, body))).digest() == stripe.table_digest
        for j, slot in enumerate(at.slots):
            assert reader.crc(cells[slot][:-4]) == cells[slot][-4:]
            assert reader.read_header(cells[slot], True) == h._replace(
                slot=j, position=at.start + slot * CELL
            )
    return manifest


def test_a_folder(d):
    manifest = assert_as_the_page_says(files_of(d), stored(d))
    assert (manifest.spans, manifest.span, manifest.excludes) == ([(6, 5 * CELL, 3)], 2**50, [b"*.tmp"])
    entries = {entry.path: entry for entry in manifest.entries}
    assert entries[b"sub/twin"][1:] == entries[b"d"][1:] and entries[b"sub/link"].target == b"../a"


def test_a_single_file(tmp_path):
    path, data = tmp_path / "one", noise(100_000)
    path.write_bytes(data)
    eccstream.protect(path, codec=CODEC)
    [entry] = assert_as_the_page_says({b"one": data}, stored(path), reader.SINGLE_FILE).entries
    assert entry.mtime == path.stat().st_mtime_ns
    assert set_reader.repair_set({b"one": data[:-200]}, stored(path)) == {b"one": data}
    for changed in b"edit" + data[4:], data + noise(40_000), data[:5000], b"":
        edit(path, changed)
        assert eccstream.update(path, accept=path).ok
        assert_as_the_page_says({b"one": changed}, stored(path), reader.SINGLE_FILE)
    assert set_reader.read_manifest(stored(path)).spans == []


def test_a_file_without_a_name():
    data, sidecar = noise(60_000), io.BytesIO()
    eccstream.protect(io.BytesIO(data), sidecar=sidecar, codec=CODEC)
    [entry] = assert_as_the_page_says({b"-": data}, sidecar.getvalue(), reader.SINGLE_FILE).entries
    assert entry.mtime == -(2**63)


def test_updates_in_place_add_and_drop_a_span(d):
    inode, spans = d.with_suffix(".ecc").stat().st_ino, []
    set_id = reader.find_stripes(stored(d))[0].set_id
    for step in (
        lambda: edit(d / "a", noise(9000)),
        lambda: (d / "new").write_bytes(noise(25_000)),
        lambda: (d / "b").unlink(),
        lambda: (d / "new").unlink(),
    ):
        step()
        assert eccstream.update(d, prune=True).ok and d.with_suffix(".ecc").stat().st_ino == inode
        spans.append(len(assert_as_the_page_says(files_of(d), stored(d)).spans))
        assert set_reader.repair_set(without(files_of(d), b"d", b"sub/twin"), stored(d)) == files_of(d)
    assert spans == [1, 2, 2, 1] and reader.find_stripes(stored(d))[0].set_id == set_id


def test_a_lost_file_comes_back_from_a_second_span(d):
    (d / "new").write_bytes(noise(25_000))
    (d / "small").write_bytes(noise(700))
    assert eccstream.update(d).ok
    files, manifest = files_of(d), set_reader.read_manifest(stored(d))
    [new] = (entry for entry in manifest.entries if entry.path == b"new")
    assert new.offset >= 30 * CELL
    left = without(files, b"small") | {b"new": files[b"new"][:-300]}
    assert set_reader.verify_set(left, stored(d)) == ([b"new", b"small"], [])
    assert set_reader.repair_set(left, stored(d)) == files


def test_a_hard_link_needs_no_parity(d):
    files, sidecar = files_of(d), bytearray(stored(d))
    headers = set_reader.woven_headers(sidecar)[1]
    start, end = reader.layout(headers[0]).start, reader.layout(headers[-1]).end
    sidecar[start:end] = bytes(end - start)
    assert set_reader.verify_set(without(files, b"d"), sidecar) == ([b"d"], [0, 1, 2])
    assert set_reader.repair_set(without(files, b"d"), sidecar) == files
    with pytest.raises(reader.Refused, match="beyond repair"):
        set_reader.repair_set(without(files, b"b"), sidecar)


def test_places_follow_from_the_last_manifest_alone(d):
    files, sidecar = files_of(d), bytearray(stored(d))
    first, *headers, _ = reader.find_stripes(sidecar)
    sidecar[: reader.layout(first).end] = bytes(reader.layout(first).end)
    for at in map(reader.layout, headers):
        for slot in at.slots:
            sidecar[at.start + slot * CELL : at.start + (slot + 1) * CELL] = bytes(CELL)
    assert set_reader.repair_set(without(files, b"b"), sidecar) == files


def test_stale_parity_is_noticed_and_gives_no_wrong_byte(d):
    old = stored(d)
    edit(d / "b", noise(300, 1))
    assert eccstream.update(d).ok
    _, headers = set_reader.woven_headers(new := stored(d))
    start, end = reader.layout(headers[0]).start, reader.layout(headers[-1]).end
    mixed = new[:start] + old[start:end] + new[end:]
    paths, stale = set_reader.verify_set(files_of(d), mixed)
    assert not paths and len(stale) == 1
    with pytest.raises(reader.Refused, match="beyond repair"):
        set_reader.repair_set(without(files_of(d), b"b"), mixed)
