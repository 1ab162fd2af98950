"""Files under other names. At 2% of parity, none could come back from the parity alone."""

import os
import shutil
import tarfile
from itertools import pairwise
from pathlib import Path

import pytest
from harm import rot, snapshot

import eccstream

HARMS = {
    "flipped": lambda data: data[:9000] + bytes([data[9000] ^ 1]) + data[9001:],
    "head": lambda data: data[3000:],
    "middle": lambda data: data[:20_000] + data[23_000:],
    "tail": lambda data: data[:-3000],
}


@pytest.mark.parametrize(
    "harm", [pytest.param(one, marks=[pytest.mark.slow] * (one != "middle")) for one in HARMS]
)
@pytest.mark.parametrize("place", ["photos/download", "outside"])
def test_a_renamed_touched_and_damaged_file_comes_back(photos, cli, harm, place):
    eccstream.protect(photos, redundancy=5)
    wanted, lost = snapshot(photos), photos / "2025/3.jpg"
    damaged = HARMS[harm](lost.read_bytes())
    lost.unlink()
    assert eccstream.verify(photos).status == "unrecoverable"
    Path(place).write_bytes(damaged)
    harmed = snapshot(photos)
    if place == "outside":
        assert cli("repair photos --from outside")[0] == 0
    else:
        assert cli("repair photos --restore-names -f")[0] == 0 and snapshot(photos) == wanted
        assert eccstream.undo(photos).ok and snapshot(photos) == harmed
        code, out = cli("repair photos --restore-names")
        assert code == 5 and "photos/download holds content of photos/2025/3.jpg" in out
    assert Path(place).read_bytes() == damaged
    Path(place).unlink()
    assert snapshot(photos) == wanted


def test_an_archive_lends_many_files(photos):
    eccstream.protect(photos, redundancy=5)
    wanted = snapshot(photos)
    with tarfile.open("old.tar", "w") as archive:
        archive.add(photos)
    for number in (0, 1, 4):
        (photos / f"2024/{number}.jpg").unlink()
    assert eccstream.repair(photos, copies="old.tar").status == "repaired" and snapshot(photos) == wanted


def test_scrambled_names_are_put_back_and_that_is_undone(photos, cli):
    eccstream.protect(photos)
    wanted = snapshot(photos)
    ring, chain = ["0.jpg", "1.jpg", "2.jpg"], ["3.jpg", "4.jpg"]
    for names in (["x", *ring, "x"], ["y", *chain]):
        for new, old in pairwise(names):
            os.rename(photos / "2024" / old, photos / "2024" / new)
    os.rename(photos / "2025", photos / "a1b2")
    os.rename(photos / "a1b2/5.jpg", photos / "a1b2/c3")
    rot(photos / "a1b2/c3")
    harmed = snapshot(photos)
    code, out = cli("repair photos --restore-names")
    assert code == 0 and "renamed, restored: photos/2024/3.jpg" in out and snapshot(photos) == wanted
    code, out = cli("undo photos")
    assert code == 0 and snapshot(photos) == harmed
    assert "misnamed-" not in out and all(f"as before: photos/2024/{name}" in out for name in ring)


def test_a_name_that_is_taken_is_not_replaced(photos):
    eccstream.protect(photos)
    os.rename(photos / "2024/0.jpg", photos / "best.jpg")
    shutil.copy(__file__, photos / "2024/0.jpg")
    before = snapshot(photos)
    assert not eccstream.repair(photos, restore_names=True).ok and snapshot(photos) == before
    eccstream.protect(photos / "best.jpg")
    with pytest.raises(eccstream.UsageError, match="goes with a folder"):
        eccstream.repair(photos / "best.jpg", restore_names=True)


@pytest.mark.parametrize("named", ["photos", "photos/2024/0.jpg"])
@pytest.mark.parametrize("copy", ["spare", "spare/2024/0.jpg"])
def test_an_exact_copy_is_enough_though_its_neighbours_are_lost(photos, cli, named, copy):
    assert cli("protect photos")[0] == 0
    wanted = Path("photos/2024/1.jpg").read_bytes(), Path("photos/2024/0.jpg").read_bytes()
    os.renames("photos/2024/0.jpg", "spare/2024/0.jpg")
    os.renames("photos/2024/1.jpg", "other")
    for name in "234":
        os.unlink(f"photos/2024/{name}.jpg")
    assert cli(f"repair {named} --from {copy}")[0] == (3 if named == "photos" else 0)
    assert cli("repair photos/2024/1.jpg --from other")[0] == 0
    assert (Path("photos/2024/1.jpg").read_bytes(), Path("photos/2024/0.jpg").read_bytes()) == wanted
