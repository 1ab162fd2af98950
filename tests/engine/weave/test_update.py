"""Updating a woven sidecar: by columns, in place, whole or not at all."""

import itertools
import os

import pytest
from advice import cli
from faults import interrupted
from harm import CELL, KIB, MIB, Sidecar, decay, edit, noise, rot, snapshot, wipe
from woven_sets import ROWS, SIZE, assert_comes_back, make, stored

import eccstream
from eccstream.kernel import reads
from eccstream.storage import system

pytestmark = pytest.mark.usefixtures("woven")


@pytest.fixture
def traffic(monkeypatch):
    """The bytes that are read and written."""
    counts, preadv, pwrite = {"read": 0, "written": 0}, os.preadv, os.pwrite

    def count(key, amount):
        counts[key] += amount
        return amount

    def counted(read):
        return lambda *args: (count("read", sum(args[-2][2::3])), read(*args))[1]

    monkeypatch.setattr(reads, "read_file", counted(reads.read_file))
    monkeypatch.setattr(reads.FolderReader, "read", counted(reads.FolderReader.read))
    monkeypatch.setattr(os, "preadv", lambda *args: count("read", preadv(*args)))
    monkeypatch.setattr(os, "pwrite", lambda *args: count("written", pwrite(*args)))
    return counts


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
@pytest.mark.slow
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
@pytest.mark.slow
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


def test_growth_that_weakens_the_set_points_to_a_repack(d):
    (d / "new").write_bytes(noise(SIZE // 20, 99))
    grown = eccstream.update(d)
    assert grown.too_large == ("new",) and "update --repack" in grown.notices[-1]
    idle = eccstream.update(d)
    assert (idle.status, idle.too_large, idle.longest_burst) == ("intact", ("new",), grown.longest_burst)
    repacked = eccstream.update(d, repack=True)
    assert repacked.longest_burst > 2 * grown.longest_burst and not repacked.notices
    assert_comes_back(d, "new")
