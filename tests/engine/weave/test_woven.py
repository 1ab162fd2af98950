"""Parity over the whole set, with small stripes. Most cases use a code of 3 in 30, to be quick."""

import io
import itertools
import os
import shutil

import numpy as np
import pytest
from advice import cli
from blake3 import blake3
from faults import interrupted
from harm import CELL, KIB, MIB, Sidecar, burst, decay, edit, flip, noise, rot, snapshot, wipe

import eccstream
from eccstream import kernel
from eccstream.format.mapfile import write_map
from eccstream.storage import system

ROWS, CODEC = 30, "rs:n=33,k=30"
SIZE = ROWS * CELL * 8
"""Four stripes, with extents of two cells."""


@pytest.fixture(autouse=True)
def woven(small_stripes):
    small_stripes(ROWS * 2 * CELL, ROWS)


@pytest.fixture
def file(tmp_path):
    subject = Sidecar(tmp_path, noise(SIZE - 1234), codec=CODEC)
    assert (eccstream.info(subject.main).format_version, eccstream.info(subject.main).stripes) == (2, 4)
    return subject


def make(tmp_path, sizes, **options):
    root = tmp_path / "d"
    root.mkdir()
    for number, size in enumerate(sizes):
        (root / f"{number:03}").write_bytes(noise(size, number))
    assert eccstream.protect(root, **{"codec": CODEC, **options}).ok
    return root


@pytest.fixture
def d(tmp_path):
    return make(tmp_path, [SIZE // 20 - 11] * 20)


@pytest.fixture
def traffic(monkeypatch):
    """The bytes that are read and written."""
    counts, preadv, pwrite = {"read": 0, "written": 0}, os.preadv, os.pwrite

    def count(key, amount):
        counts[key] += amount
        return amount

    monkeypatch.setattr(os, "preadv", lambda *args: count("read", preadv(*args)))
    monkeypatch.setattr(os, "pwrite", lambda *args: count("written", pwrite(*args)))
    return counts


def stored(d):
    return d.with_suffix(".ecc").read_bytes()


def assert_comes_back(d, *names):
    before = snapshot(d)
    assert eccstream.verify(d).status == "intact"
    for name in names:
        (d / name).unlink()
    assert eccstream.repair(d).status == "repaired" and snapshot(d) == before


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


@pytest.mark.parametrize("damage", DAMAGES)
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


@pytest.mark.slow
def test_an_update_costs_its_own_columns_and_is_made_in_place(tmp_path, small_stripes, traffic):
    small_stripes(232 * 32 * CELL)
    d = make(tmp_path, [3 * MIB] * 20 + [3000], codec="rs")
    inode = d.with_suffix(".ecc").stat().st_ino
    for name in ("020", "new"):
        (edit if name == "020" else type(d).write_bytes)(d / name, noise(2000))
        traffic.update(read=0, written=0)
        assert eccstream.update(d).status == "protected" and d.with_suffix(".ecc").stat().st_ino == inode
        assert traffic["read"] < 5 * MIB and traffic["written"] < MIB
        assert_comes_back(d, name)
    traffic.update(read=0)
    assert eccstream.verify(d).ok and traffic["read"] < 1.02 * (60 * MIB + len(stored(d)))


def test_a_new_file_is_well_protected_at_once_and_its_span_goes_with_it(d):
    before, stripes = stored(d), eccstream.info(d).stripes
    (d / "new").write_bytes(noise(SIZE // 200))
    assert eccstream.update(d).too_large == () and len(stored(d)) < 1.3 * len(before)
    assert_comes_back(d, "new")
    (d / "large").write_bytes(noise(SIZE // 2))
    code, text = cli("update", d)
    assert code == 0 and f"1 file too large to come back if lost whole:\n    {d}/large" in text
    (d / "newer").write_bytes(noise(SIZE // 3))
    assert eccstream.update(d).too_large == eccstream.info(d).too_large == ("large", "newer")
    for name in ("large", "new", "newer"):
        (d / name).unlink()
        assert eccstream.update(d, prune=True).ok
        assert_comes_back(d, "003")
    assert eccstream.info(d).stripes == stripes and len(stored(d)) < 1.15 * len(before)


def test_parity_is_never_computed_from_decay(d):
    before = stored(d)
    edit(d / "004", noise(SIZE // 21, 99))
    rot(d / "011")
    assert eccstream.update(d).exit_code == 1 and stored(d) == before
    assert eccstream.repair(d).exit_code == 5 and eccstream.update(d).ok
    assert_comes_back(d, "011")


def test_a_missing_file_stays_protected_through_an_update(d):
    edit(d / "004", noise(5000) + (d / "004").read_bytes()[5000:])
    wanted = snapshot(d)
    (d / "009").unlink()
    assert eccstream.update(d).exit_code == 1
    assert eccstream.repair(d).status == "repaired" and snapshot(d) == wanted


def test_damaged_or_stale_parity_is_noticed_and_not_carried_on(d):
    old = stored(d)
    edit(d / "004", noise(SIZE // 21, 99))
    assert eccstream.update(d).ok
    new, middle = stored(d), slice(len(old) // 4 // CELL * CELL, len(old) * 3 // 4 // CELL * CELL)
    with decay(d.with_suffix(".ecc")) as content:
        content[middle] = old[middle]
    assert eccstream.verify(d).status == "repairable" and eccstream.repair(d).ok and stored(d) == new
    with decay(d.with_suffix(".ecc")) as content:
        wipe(content, middle.start, len(old) // 2)
    edit(d / "005", noise(SIZE // 21, 98))
    assert eccstream.update(d).ok and eccstream.repair(d).ok
    assert_comes_back(d, "010")


@pytest.mark.parametrize("fault", ["kill", "full disk"])
@pytest.mark.parametrize("added", [0, 30_000])
def test_an_interrupted_update_leaves_the_old_protection_or_the_new(tmp_path, fault, added, small_stripes):
    small_stripes(24 * CELL, rows=12)
    d = make(tmp_path, [20_000] * 12, codec="rs:n=16,k=12")
    old = stored(d)
    edit(d / "004", noise(9000, 99))
    (d / "new").write_bytes(noise(added))
    outcomes = set()
    for nth in itertools.count(1):
        if not interrupted(lambda: eccstream.update(d), fault, nth):
            break
        report = eccstream.verify(d)
        outcomes.add(report.status)
        assert not report.damaged_parity_bytes
        rot(d / "009")
        assert eccstream.repair(d).exit_code in (0, 5) and (d / "009").read_bytes() == noise(20_000, 9)
        assert (stored(d) == old) == (report.status == "changed")
        d.with_suffix(".ecc").write_bytes(old)
    assert outcomes == {"changed", "intact"} and nth > 10


def test_undo_after_a_killed_update_leaves_the_repair_before_it(d):
    assert_comes_back(d, "003")
    old = stored(d)
    edit(d / "004", noise(9000, 99))
    for nth in itertools.count(1):
        assert interrupted(lambda: eccstream.update(d), "kill", nth)
        if stored(d) != old:
            break
        eccstream.repair(d)
    assert "the last update" in eccstream.undo(d).notices[0]
    assert stored(d) == old and (d / "003").exists()


def test_with_no_room_for_the_record_a_sidecar_is_not_changed_in_place(d, monkeypatch):
    old, write_at = stored(d), system.write_at
    edit(d / "004", noise(SIZE // 21, 99))

    def write(fd, offset, data):
        if offset > 30 * KIB and os.readlink(f"/proc/self/fd/{fd}").endswith(".pending"):
            raise OSError(28, "No space left on device")
        write_at(fd, offset, data)

    monkeypatch.setattr(system, "write_at", write)
    monkeypatch.setattr("eccstream.storage.inplace._BATCH", 10 * KIB)
    with pytest.raises(eccstream.StorageError, match="No space left"):
        eccstream.update(d)
    assert stored(d) == old


def test_a_private_file_makes_the_sidecar_private(d):
    (d / "secret").write_bytes(b"password")
    (d / "secret").chmod(0o600)
    assert eccstream.update(d).ok and d.with_suffix(".ecc").stat().st_mode & 0o77 == 0


def test_repack(tmp_path):
    d = make(tmp_path, [SIZE // 20] * 20, span=ROWS * 2 * CELL, codec="rs")
    (d / "new").write_bytes(noise(MIB))
    assert eccstream.update(d).ok and eccstream.info(d).format_version == 1
    with pytest.raises(eccstream.UsageError, match="only with --repack"):
        eccstream.update(d, redundancy=20)
    rot(d / "001")
    assert eccstream.update(d, repack=True).exit_code == 1 and eccstream.repair(d).ok
    old = stored(d)
    assert cli("update", d, "--repack", "-r", "20")[0] == 0
    eccstream.protect(d, sidecar=tmp_path / "fresh", redundancy=20)
    assert stored(d) == (tmp_path / "fresh").read_bytes() and eccstream.info(d).format_version == 2
    assert eccstream.undo(d).ok and stored(d) == old
    assert eccstream.update(d, repack=True, codec="golay", span=MIB).codec.startswith("golay")
    assert eccstream.info(d).format_version == 1
    assert eccstream.update(tmp_path / "d", repack=True).codec.startswith("golay") and eccstream.verify(d).ok


def test_repack_of_a_file(tmp_path):
    subject = Sidecar(tmp_path, noise(MIB), span=MIB // 2, redundancy=10)
    assert eccstream.update(subject.main, repack=True, span="all", redundancy=30).longest_burst > 0.27 * MIB
    assert (
        eccstream.update(subject.main, repack=True, span=MIB // 2, redundancy=10).ok and subject.is_original()
    )


@pytest.mark.parametrize("span", [128 * KIB, "all"])
def test_a_sidecar_stays_in_proportion(tmp_path, span, small_stripes):
    small_stripes(64 * CELL, rows=16)
    d = make(tmp_path, [200 * KIB] * 7, span=span)
    fresh, version = len(stored(d)), eccstream.info(d).format_version
    for number in range(7, 19):
        (d / f"{number - 7:03}").unlink()
        (d / f"{number:03}").write_bytes(noise(200 * KIB + 500 * number))
        assert eccstream.update(d, prune=True).ok and len(stored(d)) <= 2 * fresh
    info = eccstream.info(d)
    assert (info.size, info.format_version) == (sum(path.stat().st_size for path in d.iterdir()), version)
    assert eccstream.verify(d).ok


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


def test_growth_that_weakens_the_set_points_to_a_repack(d):
    (d / "new").write_bytes(noise(SIZE // 20, 99))
    grown = eccstream.update(d)
    assert grown.too_large == ("new",) and "update --repack" in grown.notices[-1]
    idle = eccstream.update(d)
    assert (idle.status, idle.too_large, idle.longest_burst) == ("intact", ("new",), grown.longest_burst)
    repacked = eccstream.update(d, repack=True)
    assert repacked.longest_burst > 2 * grown.longest_burst and not repacked.notices
    assert_comes_back(d, "new")
