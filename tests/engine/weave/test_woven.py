"""Parity over the whole set, with small stripes: what comes back."""

import io
import os
import shutil

import numpy as np
import pytest
from blake3 import blake3
from harm import CELL, KIB, MIB, burst, decay, edit, flip, noise, rot, snapshot
from woven_sets import CODEC, SIZE, assert_comes_back, make

import eccstream
from eccstream import kernel
from eccstream.format.mapfile import write_map

pytestmark = pytest.mark.usefixtures("woven")


DAMAGES = {
    "burst": lambda content: burst(content, 0.3, 0.09),
    "end": lambda content: content.__delitem__(slice(-int(0.09 * len(content)), None)),
    "noise": lambda content: flip(content, 3e-6),
    "longer": lambda content: content.extend(b"junk"),
    "inserted": lambda content: [content.insert(at, 7) for at in (5, 300 * KIB, 700 * KIB)],
    "dropped": lambda content: content.__delitem__(slice(200_000, 220_000)),
    "junk around": lambda content: content.__setitem__(slice(None), noise(2 * MIB) + content + noise(KIB)),
    "halves swapped": lambda content: content.__setitem__(slice(None), content[400_001:] + content[:400_001]),
}
SLOW = ("dropped", "junk around", "halves swapped")


@pytest.mark.parametrize(
    "damage", [pytest.param(one, marks=[pytest.mark.slow] * (one in SLOW)) for one in DAMAGES]
)
def test_a_file_comes_back(file, damage):
    with decay(file.main) as content:
        DAMAGES[damage](content)
    file.assert_recovers()
    assert eccstream.undo(file.main).ok and file.main.read_bytes() == content


@pytest.mark.parametrize("damage", ["burst", "end", "noise", "longer", "dropped"])
def test_its_sidecar_comes_back(file, damage):
    with decay(file.stored) as content:
        DAMAGES[damage](content) if damage != "dropped" else content.__delitem__(slice(49_000, 49_500))
    rot(file.main)
    file.assert_recovers()


def test_what_is_reported_of_a_file(file):
    report, info = eccstream.verify(file.main), eccstream.info(file.main)
    assert (report.form, report.size, report.digest) == (
        "sidecar",
        len(file.data),
        blake3(file.data).hexdigest(),
    )
    assert (info.digest, info.stored_size) == (report.digest, file.stored.stat().st_size)
    assert eccstream.list_files(file.main).files[0].digest == report.digest
    for start in (0, 123_456, len(file.data) - info.longest_burst):
        with decay(file.main) as content:
            burst(content, start, info.longest_burst)
        report = eccstream.repair(file.main)
        assert report.ok and report.damaged == (
            (start - start % CELL, min(-(-(start + info.longest_burst) // CELL) * CELL, len(file.data))),
        )
    assert 0.09 < info.longest_burst / info.size < 0.1


def test_beyond_repair_only_proved_pieces_are_written(file, tmp_path):
    with decay(file.main) as content:
        for row in range(5):
            burst(content, row * 8 * CELL, CELL, row)
        content[-1] ^= 1
    report = eccstream.repair(file.main)
    assert report.exit_code == 3 and report.lost == tuple(
        (row * 8 * CELL, row * 8 * CELL + CELL) for row in range(5)
    )
    assert file.main.read_bytes() == content[:-1] + file.data[-1:]
    output = io.BytesIO()
    assert not eccstream.repair(file.main, output=output).ok and not output.getvalue()
    assert eccstream.repair(file.main, output=output, salvage=True).exit_code == 3
    assert output.getvalue()[5 * 8 * CELL :] == file.data[5 * 8 * CELL :]


def test_a_copy_and_a_map_help(file, tmp_path):
    copy = shutil.copy(file.main, tmp_path / "copy")
    for path, start in ((file.main, 0.1), (copy, 0.6)):
        with decay(path) as content:
            burst(content, start, 0.3)
    file.assert_recovers(copies=[copy])
    sectors = [(at, at + 512) for at in range(0, len(file.data) - 512, 512 * 17)]
    with decay(file.main) as content:
        for start, _ in sectors:
            burst(content, start, 512, start)
    (tmp_path / "map").write_text(write_map(sectors, len(file.data)))
    os.utime(file.main)
    assert eccstream.repair(file.main, map_file=tmp_path / "map").ok and file.is_original()


def test_a_file_object_and_a_stranger(file, tmp_path):
    parity = io.BytesIO()
    eccstream.protect(io.BytesIO(file.data), sidecar=parity, codec=CODEC)
    assert (
        eccstream.verify(io.BytesIO(file.data[:-9]), sidecar=io.BytesIO(parity.getvalue())).status
        == "repairable"
    )
    (tmp_path / "other").write_bytes(noise(MIB))
    with pytest.raises(eccstream.FormatError, match="sidecar of another file"):
        eccstream.repair(tmp_path / "other", sidecar=file.stored, force=True)


@pytest.mark.parametrize("size", [0, 100 * KIB, SIZE - 1234, SIZE + 3, 2 * SIZE])
def test_a_file_is_edited(file, size):
    data = (b"edit" + file.data[4:] + noise(SIZE + 1234))[:size]
    edit(file.main, data)
    assert (
        eccstream.verify(file.main).exit_code == eccstream.repair(file.main).exit_code == (5 if size else 1)
    )
    assert eccstream.update(file.main, accept=[] if size else file.main).ok
    assert eccstream.verify(file.main).digest == blake3(data).hexdigest()
    assert (
        eccstream.info(file.main).format_version == 2 and file.stored.stat().st_size < 0.2 * size + 100 * KIB
    )
    assert eccstream.undo(file.main).ok and file.stored.read_bytes() == file.originals[1]
    assert eccstream.update(file.main, accept=file.main).ok
    with decay(file.main) as content:
        burst(content, 0, 0.04), burst(content, max(size - 3, 0), 3)
    assert eccstream.repair(file.main).ok and file.main.read_bytes() == data


def test_an_edit_that_fools_the_checksums_is_encoded_all_the_same(file):
    data = bytearray(file.data)
    data[100:105] = bytes(
        a ^ b for a, b in zip(data[100:105], (0x105EC76F1).to_bytes(5, "little"), strict=True)
    )
    assert kernel.crc32c(data[:CELL]) == kernel.crc32c(file.data[:CELL])
    edit(file.main, data)
    assert eccstream.update(file.main).ok
    with decay(file.main) as content:
        burst(content, 8 * CELL, 3 * 8 * CELL)
    assert eccstream.repair(file.main).ok and file.main.read_bytes() == data


@pytest.mark.parametrize(("count", "lost"), [(12, 1), (100, 7)])
def test_whole_files_come_back(tmp_path, count, lost, small_stripes):
    small_stripes(232 * CELL)
    d = make(tmp_path, [232 * 4 * CELL // count] * count, codec="rs")
    assert eccstream.info(d).too_large == ()
    assert_comes_back(
        d, *(f"{number:03}" for number in np.random.default_rng(0).choice(count, lost, replace=False))
    )


@pytest.mark.parametrize("codec", ["bch", "hamming", "rs:n=12,k=8", "ldpc"])
@pytest.mark.slow
def test_every_kind_of_codec(tmp_path, codec):
    d = make(tmp_path, [10_000] * 40, codec=codec)
    edit(d / "007", b"shorter")
    (d / "new").write_bytes(noise(1000))
    assert eccstream.update(d).ok and eccstream.info(d).format_version == 2
    assert_comes_back(d, "new")
    rot(d / "008"), rot(d / "008", 101)
    assert eccstream.repair(d).ok


def test_a_rewritten_file_does_not_stop_the_repair_of_decay(d):
    edit(d / "004", noise(SIZE // 20, 99))
    wanted = snapshot(d)
    with decay(d / "005") as content:
        burst(content, 0, 8 * KIB)
    assert eccstream.repair(d).exit_code == 5 and snapshot(d) == wanted


@pytest.fixture
def snapshots(tmp_path, small_stripes):
    small_stripes(1 << 30)
    d = tmp_path / "d"
    (d / "0").mkdir(parents=True)
    for number in range(20):
        (d / "0" / str(number)).write_bytes(noise(30_000, number))
    for number in (1, 2, 3):
        shutil.copytree(d / "0", d / str(number), copy_function=os.link)
    report = eccstream.protect(d)
    assert (report.size, report.intact_files) == (600_000, 80) and report.stored_size < 0.25 * report.size
    return d


def test_hard_links_are_protected_once_and_come_back_linked(snapshots, tmp_path):
    d, before = snapshots, snapshot(snapshots)
    shutil.rmtree(d / "0")
    for number in "123":
        (d / number / "5").unlink()
    rot(d / "2/7")
    assert eccstream.repair(d, output=tmp_path / "out").ok and eccstream.repair(d).status == "repaired"
    for root in (d, tmp_path / "out"):
        assert snapshot(root) == before and {path.stat().st_nlink for path in root.glob("*/*")} == {4}


def test_a_new_snapshot_costs_no_parity(snapshots):
    shutil.copytree(snapshots / "0", snapshots / "4", copy_function=os.link)
    assert eccstream.update(snapshots).size == 600_000
    assert_comes_back(snapshots, *(f"{number}/3" for number in range(5)))
    assert (snapshots / "4/3").stat().st_nlink == 5


@pytest.mark.parametrize("name", ["0/7", "2/7"])
def test_names_that_have_been_cut_apart_are_each_checked(snapshots, name):
    d, before = snapshots, snapshot(snapshots)
    shutil.copy2(d / name, d / "copy")
    (d / "copy").replace(d / name)
    assert eccstream.verify(d).ok
    rot(d / name)
    assert [file.path for file in eccstream.repair(d).files] == [name] and snapshot(d) == before
    edit(d / name, b"its own content")
    assert eccstream.update(d).ok
    assert_comes_back(d, name, "1/7")


def test_an_edit_of_linked_names_is_reverted_as_one_file(d):
    os.link(d / "004", d / "link")
    assert eccstream.update(d).ok
    before = snapshot(d)
    edit(d / "004", (d / "004").read_bytes() + b"more")
    assert eccstream.repair(d, force=True).ok and snapshot(d) == before and (d / "004").samefile(d / "link")
    assert eccstream.undo(d).ok and (d / "004").samefile(d / "link")
    assert (d / "link").read_bytes().endswith(b"more")
