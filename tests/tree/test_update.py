import os
import shutil

import numpy as np
import pytest
from harm import KIB, MIB, burst, decay, edit, noise, snapshot

import eccstream
from eccstream.storage.tree import TreeSource


def stored(tree):
    return tree.with_name("tree.ecc").read_bytes()


@pytest.fixture
def bytes_read(monkeypatch):
    counts, real = [], TreeSource._read_file
    monkeypatch.setattr(TreeSource, "_read_file", lambda *args: counts.append(len(args[-1])) or real(*args))
    return counts


def test_only_the_stripes_that_are_touched_are_read(tree, bytes_read):
    (tree / "zlast").write_bytes(noise(3 * MIB))
    eccstream.protect(tree, span=512 * KIB)
    for change, stripes in (
        (lambda: (tree / "added").write_bytes(b"small"), 1),
        (lambda: (tree / "photos/3.raw").rename(tree / "three"), 0),
        (lambda: edit(tree / "docs/note1.txt", noise(5000)), 2),
        (lambda: (tree / "docs/note2.txt").chmod(0o600), 0),
    ):
        change()
        bytes_read.clear()
        assert eccstream.update(tree).status == "protected"
        assert sum(bytes_read) <= stripes * 512 * KIB
        assert eccstream.verify(tree).status == "intact"
    assert eccstream.update(tree).status == "intact"


@pytest.mark.parametrize("victim", ["photos/9.raw", "zlast"])
def test_decay_in_a_touched_stripe_stops_the_update(tree, victim):
    (tree / "zlast").write_bytes(noise(100))
    eccstream.protect(tree, span=512 * KIB)
    before = stored(tree)
    with decay(tree / victim) as content:
        content[-1] ^= 1
    (tree / "added").write_bytes(b"small")
    for force in (False, True):
        report = eccstream.update(tree, force=force)
        assert report.exit_code == 1 and stored(tree) == before
        assert [file.path for file in report.files if file.state == "damaged"] == [victim]
    assert eccstream.repair(tree).exit_code == 5
    assert eccstream.update(tree).ok and eccstream.verify(tree).ok


def test_decay_elsewhere_stays_repairable(tree):
    eccstream.protect(tree, span=512 * KIB)
    (tree / "added").write_bytes(b"small")
    wanted = snapshot(tree)
    with decay(tree / "photos/0.raw") as content:
        burst(content, 100, 9000)
    assert eccstream.update(tree).ok and eccstream.verify(tree).exit_code == 1
    assert eccstream.repair(tree).ok and snapshot(tree) == wanted


def test_a_missing_file_is_forgotten_only_with_prune(tree):
    eccstream.protect(tree)
    (tree / "added").write_bytes(b"small")
    wanted = snapshot(tree)
    shutil.rmtree(tree / "docs/old")
    assert eccstream.update(tree).exit_code == 1
    assert {file.state for file in eccstream.verify(tree).files} == {"missing"}
    assert eccstream.repair(tree).status == "repaired" and snapshot(tree) == wanted

    shutil.rmtree(tree / "photos")
    edit(tree / "added", b"other")
    before = stored(tree)
    assert eccstream.update(tree).exit_code == 3 and stored(tree) == before
    assert eccstream.update(tree, prune=True).ok and eccstream.verify(tree).status == "intact"


def test_a_missing_file_is_not_left_with_too_little_parity(tmp_path):
    root = tmp_path / "tree"
    root.mkdir()
    for name, size in (("a", 360 * KIB), ("b", 3700 * KIB)):
        (root / name).write_bytes(noise(size))
    eccstream.protect(root, span=4 * MIB)
    (root / "a").unlink()
    (root / "c").write_bytes(noise(2200 * KIB))
    assert eccstream.update(root).exit_code == 1
    assert eccstream.repair(root).exit_code == 5 and (root / "a").read_bytes() == noise(360 * KIB)


def test_a_copy_of_folders_with_one_file_each_proves_no_edit(tree):
    for number in range(5):
        (tree / f"films/{number}").mkdir(parents=True)
        (tree / f"films/{number}/film").write_bytes(noise(100, number))
        os.utime(tree / f"films/{number}/film", (0, 0))
    eccstream.protect(tree)
    for number in range(5):
        (tree / f"films/{number}/film").write_bytes(noise(100, number or 9))
    assert eccstream.update(tree).exit_code == 5


@pytest.mark.parametrize("copied", ["", "docs/old"])
def test_after_a_copy_a_new_mtime_proves_no_edit(tree, copied):
    eccstream.protect(tree)
    before = stored(tree)
    for path in (tree / copied).rglob("*"):
        os.utime(path, follow_symlinks=False)
    with decay(tree / "docs/old/note4.txt") as content:
        content[0] ^= 1
    report = eccstream.update(tree)
    assert (report.exit_code, [file.path for file in report.files]) == (5, ["docs/old/note4.txt"])
    assert stored(tree) == before
    assert eccstream.update(tree, force=True).ok and eccstream.verify(tree).ok


def test_a_copy_without_differences_needs_no_force(tree):
    eccstream.protect(tree)
    for path in tree.rglob("*"):
        os.utime(path, follow_symlinks=False)
    assert eccstream.verify(tree).status == "intact" and eccstream.update(tree).ok
    with decay(tree / "docs/note1.txt") as content:
        content[0] ^= 1
    assert eccstream.repair(tree).status == "repaired"


def test_damaged_parity_is_not_carried_over(tree):
    eccstream.protect(tree, span=MIB)
    with decay(tree.with_name("tree.ecc")) as content:
        burst(content, 0.2, 0.3)
    (tree / "added").write_bytes(b"small")
    assert eccstream.update(tree).ok and eccstream.verify(tree).status == "intact"


@pytest.mark.parametrize("seed", range(4))
def test_years_of_changes(tmp_path, seed):
    rng, root = np.random.default_rng(seed), tmp_path / "tree"
    root.mkdir()
    eccstream.protect(root, span=256 * KIB, redundancy=30)
    for step in range(14):
        for change in range(rng.integers(1, 7)):
            files, content = sorted(root.iterdir()), noise(int(2 ** rng.uniform(0, 20)), step)
            victim, kind = files[rng.integers(len(files))] if files else None, rng.integers(6)
            if not victim or kind < 2:
                (root / f"{rng.integers(100)}-{step}-{change}").write_bytes(content)
            elif kind == 2:
                victim.unlink()
            elif kind == 3:
                victim.rename(root / f"renamed-{step}-{change}")
            else:
                edit(victim, content if kind == 4 else b"!" + victim.read_bytes()[1:])
        assert eccstream.update(root, prune=True, force=True).ok
        assert eccstream.verify(root).status == "intact"
        wanted = snapshot(root)
        for path in sorted(root.iterdir())[:3]:
            with decay(path) as content:
                burst(content, 0.5, 1000, seed=99)
        assert eccstream.repair(root).ok and snapshot(root) == wanted
