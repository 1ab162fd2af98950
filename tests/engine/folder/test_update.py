import os
import shutil

import numpy as np
import pytest
from harm import KIB, MIB, burst, decay, edit, noise, snapshot

import eccstream
from eccstream.storage.folder import FolderSource


def stored(folder):
    return folder.with_name("folder.ecc").read_bytes()


@pytest.fixture
def bytes_read(monkeypatch):
    counts, real = [], FolderSource._read_file
    monkeypatch.setattr(FolderSource, "_read_file", lambda *args: counts.append(len(args[-1])) or real(*args))
    return counts


def test_only_the_stripes_that_are_touched_are_read(folder, bytes_read):
    (folder / "zlast").write_bytes(noise(3 * MIB))
    eccstream.protect(folder, span=512 * KIB)
    for change, stripes in (
        (lambda: (folder / "added").write_bytes(b"small"), 1),
        (lambda: (folder / "photos/3.raw").rename(folder / "three"), 0),
        (lambda: edit(folder / "docs/note1.txt", noise(5000)), 2),
        (lambda: (folder / "docs/note2.txt").chmod(0o600), 0),
    ):
        change()
        bytes_read.clear()
        assert eccstream.update(folder).status == "protected"
        assert sum(bytes_read) <= stripes * 512 * KIB
        assert eccstream.verify(folder).status == "intact"
    assert eccstream.update(folder).status == "intact"


@pytest.mark.parametrize("victim", ["photos/9.raw", "zlast"])
def test_decay_in_a_touched_stripe_stops_the_update(folder, victim):
    (folder / "zlast").write_bytes(noise(100))
    eccstream.protect(folder, span=512 * KIB)
    before = stored(folder)
    with decay(folder / victim) as content:
        content[-1] ^= 1
    (folder / "added").write_bytes(b"small")
    for force in (False, True):
        report = eccstream.update(folder, force=force)
        assert report.exit_code == 1 and stored(folder) == before
        assert [file.path for file in report.files if file.state == "damaged"] == [victim]
    assert eccstream.repair(folder).exit_code == 5
    assert eccstream.update(folder).ok and eccstream.verify(folder).ok


def test_decay_elsewhere_stays_repairable(folder):
    eccstream.protect(folder, span=512 * KIB)
    (folder / "added").write_bytes(b"small")
    wanted = snapshot(folder)
    with decay(folder / "photos/0.raw") as content:
        burst(content, 100, 9000)
    assert eccstream.update(folder).ok and eccstream.verify(folder).exit_code == 1
    assert eccstream.repair(folder).ok and snapshot(folder) == wanted


def test_a_missing_file_is_forgotten_only_with_prune(folder):
    eccstream.protect(folder)
    (folder / "added").write_bytes(b"small")
    wanted = snapshot(folder)
    shutil.rmtree(folder / "docs/old")
    assert eccstream.update(folder).exit_code == 1
    assert {file.state for file in eccstream.verify(folder).files} == {"missing"}
    assert eccstream.repair(folder).status == "repaired" and snapshot(folder) == wanted

    shutil.rmtree(folder / "photos")
    edit(folder / "added", b"other")
    before = stored(folder)
    assert eccstream.update(folder).exit_code == 3 and stored(folder) == before
    assert eccstream.update(folder, prune=True).ok and eccstream.verify(folder).status == "intact"


def test_a_missing_file_is_not_left_with_too_little_parity(tmp_path):
    root = tmp_path / "folder"
    root.mkdir()
    for name, size in (("a", 360 * KIB), ("b", 3700 * KIB)):
        (root / name).write_bytes(noise(size))
    eccstream.protect(root, span=4 * MIB)
    (root / "a").unlink()
    (root / "c").write_bytes(noise(2200 * KIB))
    assert eccstream.update(root).exit_code == 1
    assert eccstream.repair(root).exit_code == 5 and (root / "a").read_bytes() == noise(360 * KIB)


def test_a_copy_of_folders_with_one_file_each_proves_no_edit(folder):
    for number in range(5):
        (folder / f"films/{number}").mkdir(parents=True)
        (folder / f"films/{number}/film").write_bytes(noise(100, number))
        os.utime(folder / f"films/{number}/film", (0, 0))
    eccstream.protect(folder)
    for number in range(5):
        (folder / f"films/{number}/film").write_bytes(noise(100, number or 9))
    assert eccstream.update(folder).exit_code == 5


@pytest.mark.parametrize("copied", ["", "docs/old"])
def test_after_a_copy_a_new_mtime_proves_no_edit(folder, copied):
    eccstream.protect(folder)
    before = stored(folder)
    for path in (folder / copied).rglob("*"):
        os.utime(path, follow_symlinks=False)
    with decay(folder / "docs/old/note4.txt") as content:
        content[0] ^= 1
    report = eccstream.update(folder)
    assert (report.exit_code, [file.path for file in report.files]) == (5, ["docs/old/note4.txt"])
    assert stored(folder) == before
    assert eccstream.update(folder, force=True).ok and eccstream.verify(folder).ok


def test_a_copy_without_differences_needs_no_force(folder):
    eccstream.protect(folder)
    for path in folder.rglob("*"):
        os.utime(path, follow_symlinks=False)
    assert eccstream.verify(folder).status == "intact" and eccstream.update(folder).ok
    with decay(folder / "docs/note1.txt") as content:
        content[0] ^= 1
    assert eccstream.repair(folder).status == "repaired"


def test_damaged_parity_is_not_carried_over(folder):
    eccstream.protect(folder, span=MIB)
    with decay(folder.with_name("folder.ecc")) as content:
        burst(content, 0.2, 0.3)
    (folder / "added").write_bytes(b"small")
    assert eccstream.update(folder).ok and eccstream.verify(folder).status == "intact"


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.slow
def test_years_of_changes(tmp_path, seed):
    rng, root = np.random.default_rng(seed), tmp_path / "folder"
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
