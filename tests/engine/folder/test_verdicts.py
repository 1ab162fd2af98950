"""Decay is never taken in, and good bytes are never overwritten."""

import itertools
import os
import re
import sqlite3
import tarfile

import pytest
from advice import cli, follow_advice
from faults import interrupted
from harm import KIB, ROOT, decay, edit, noise, retime, rot, snapshot
from thirty_files import NAMES, ORIGINAL, SECOND, SIZE, TICK, WHOLE, assert_refused, make, verdicts

import eccstream


@pytest.fixture(params=["mtimes of their own", "one mtime"])
def d(request, tmp_path):
    return make(tmp_path) if request.param == "mtimes of their own" else make(tmp_path, lambda _: TICK)


def test_a_stranger_with_a_deleted_files_size_and_mtime_hides_no_decay(d):
    rot(d / "a")
    mtime = (d / "b").stat().st_mtime_ns
    (d / "b").unlink()
    (d / "stranger").write_bytes(noise(SIZE, 99))
    retime(d / "stranger", mtime)
    assert_refused(d, prune=True)
    assert verdicts(eccstream.repair(d)) == {"a": "damaged", "b": "missing", "stranger": "new"}
    assert [(d / name).read_bytes() for name in ("a", "b", "stranger")] == [
        ORIGINAL["a"],
        ORIGINAL["b"],
        noise(SIZE, 99),
    ]


def link(d):
    (d / "z").hardlink_to(d / "a")
    return "z"


def set_aside(d):
    (d / "a").rename(d / "a.old")
    (d / "a").write_bytes(b"a new one")
    return "a.old"


def swap(d):
    (d / "a").rename(d / "aside"), (d / "b").rename(d / "a"), (d / "aside").rename(d / "b")
    return "b"


def move_and_cut(d):
    with decay((d / "a").rename(d / "sub/moved")) as content:
        del content[-3000:]
    return "sub/moved"


@pytest.mark.parametrize("move", [link, set_aside, swap, move_and_cut])
def test_decay_is_decay_wherever_it_has_gone(d, move):
    rot(d / "a")
    where = d / move(d)
    others = {name: one for name, one in snapshot(d).items() if not (d / name).samefile(where)}
    assert_refused(d, prune=True, force=True)
    assert eccstream.repair(d).exit_code == 5 and where.read_bytes() == ORIGINAL["a"]
    assert snapshot(d).items() >= others.items()
    assert eccstream.update(d).ok and eccstream.verify(d).ok


def test_two_sound_files_swap_names(d):
    swap(d)
    assert verdicts(eccstream.repair(d)) == {"a": "renamed", "b": "renamed"}
    assert eccstream.update(d).status == "protected" and eccstream.verify(d).ok
    assert (d / "a").read_bytes() == ORIGINAL["b"]


@pytest.mark.slow
def test_a_killed_repair_never_passes_for_an_edit(tmp_path):
    d = make(tmp_path)
    before = snapshot(d)
    for nth in itertools.count(1):
        rot(d / "a"), rot(d / "a", 40_000), rot(d / "b")
        if not interrupted(lambda: eccstream.repair(d), "kill", nth):
            break
        assert eccstream.update(d).exit_code in (0, 1) and eccstream.repair(d).ok and eccstream.update(d).ok
        assert snapshot(d) == before and eccstream.verify(d).ok
    assert nth > 10


COPIES = {
    "rounded up to two seconds": lambda mtime: mtime + -mtime % (2 * SECOND),
    "rounded up to one": lambda mtime: mtime + -mtime % SECOND,
    "an hour east": lambda mtime: mtime + 3600 * SECOND,
    "to Nepal, the other way": lambda mtime: mtime - 23 * 900 * SECOND,
    "both": lambda mtime: mtime + -mtime % (2 * SECOND) + 7200 * SECOND,
}


@pytest.mark.parametrize("copy", COPIES)
@pytest.mark.parametrize("mtime", [TICK, WHOLE])
def test_a_copys_clock_makes_no_edit(tmp_path, copy, mtime):
    d = make(tmp_path, lambda number: mtime + number * 1002 * SECOND)
    for name in NAMES:
        retime(d / name, COPIES[copy]((d / name).stat().st_mtime_ns))
    rot(d / "a")
    assert_refused(d, int(COPIES[copy](mtime) != mtime))  # With no new mtime, it has no cause to read.
    assert eccstream.repair(d).status == "repaired" and (d / "a").read_bytes() == ORIGINAL["a"]


@pytest.mark.parametrize("copy", COPIES)
@pytest.mark.parametrize("mtime", [TICK, WHOLE])
def test_nor_in_a_single_file(tmp_path, copy, mtime):
    file = tmp_path / "file"
    file.write_bytes(ORIGINAL["a"])
    retime(file, mtime)
    eccstream.protect(file)
    retime(file, COPIES[copy](mtime))
    rot(file)
    report = eccstream.update(file, force=True)
    sure = (mtime == TICK and copy != "both") or COPIES[copy](mtime) == mtime
    assert (report.exit_code, report.doubt) == (1, None if sure else "clock")
    assert eccstream.repair(file, force=not sure).ok and file.read_bytes() == ORIGINAL["a"]


@pytest.mark.parametrize("memory", ["record", "attribute"])
def test_nor_does_a_repair_that_may_not_set_the_mtime(tmp_path, monkeypatch, memory):
    d = make(tmp_path)

    def refuse(*_, **__):
        raise PermissionError(1, "Operation not permitted")

    for name in "ab":
        rot(d / name)
        with monkeypatch.context() as patch:
            patch.setattr(os, "utime", refuse)
            if memory == "record":
                patch.setattr(os, "setxattr", refuse, raising=False)
            report = eccstream.repair(d)
        assert report.ok and any("could not be given its old mtime" in notice for notice in report.notices)
    if memory == "attribute":
        if not (hasattr(os, "listxattr") and os.listxattr(d / "a")):
            pytest.skip("needs extended attributes")
        next(tmp_path.glob(".eccstream-*")).unlink()
    rot(d / "a", 7)
    assert_refused(d)
    assert eccstream.repair(d).ok and (d / "a").read_bytes() == ORIGINAL["a"]


CRASHES = {
    "empty": b"",
    "zeros": bytes(SIZE),
    "tail": ORIGINAL["a"][:30_000].ljust(SIZE, b"\0"),
    "short tail": ORIGINAL["a"][:-100].ljust(SIZE, b"\0"),
    "half rewritten": noise(8 * KIB).ljust(SIZE + 99, b"\0"),
}


@pytest.mark.parametrize("crash", CRASHES)
def test_what_a_crash_leaves_is_a_doubt(tmp_path, crash):
    d = make(tmp_path)
    eccstream.protect(d / "a", sidecar=tmp_path / "a.ecc", redundancy=120)
    edit(d / "a", CRASHES[crash])
    edit(d / "b", b"an edit")
    for verb in (eccstream.verify, eccstream.repair, eccstream.update):
        report = verb(d / "a", sidecar=tmp_path / "a.ecc")
        assert (report.status, report.doubt, report.exit_code) == ("doubtful", "blanked", 1)
    code, text = cli("verify", d)
    assert (
        f"if that was meant: eccstream update {d} --accept {d}/a\n  if not: eccstream repair {d}/a -f" in text
    )
    [allowed] = re.findall(r"SuccessExitStatus=(.*)", (ROOT / "docs/folders.md").read_text())
    assert code and str(code) not in allowed.split()
    assert eccstream.update(d, force=True, prune=True).status == eccstream.repair(d).status == "doubtful"
    assert verdicts(eccstream.verify(d)) == {"a": "blanked"} and (d / "a").read_bytes() == CRASHES[crash]
    assert eccstream.repair(d / "a", force=True).ok and (d / "a").read_bytes() == ORIGINAL["a"]
    assert eccstream.verify(d).ok and (d / "b").read_bytes() == b"an edit"


def test_a_format_that_ends_in_zeros_is_no_crash(tmp_path):
    d = make(tmp_path)
    for name in NAMES[:4]:
        with tarfile.open(d / "growing.tar", "a") as archive:
            archive.add(d / name, name)
        assert eccstream.update(d).status == "protected"
    (d / "a").rename(d / "a.1")
    (d / "a").touch()
    assert eccstream.update(d).status == "protected"


def test_an_empty_mount_point(tmp_path):
    d = make(tmp_path)
    (d / "blank").touch()
    (d / "link").symlink_to("a")
    eccstream.update(d)
    disk = d.rename(tmp_path / "disk")
    d.mkdir()
    assert_refused(d, 3, prune=True)
    code, text = cli("repair", d)
    assert code == 3 and "is the right disk mounted" in text and not os.listdir(d)
    assert eccstream.verify(disk, sidecar=tmp_path / "d.ecc").ok
    assert eccstream.update(d, prune=True, force=True).ok and eccstream.info(d).files == 0


def test_every_file_is_overwritten(d):
    for name in NAMES:
        edit(d / name, noise(SIZE + 16))
    assert set(verdicts(eccstream.verify(d)).values()) == {"most_changed"}
    assert_refused(d)
    assert eccstream.update(d, force=True).ok and eccstream.verify(d).ok


@pytest.mark.parametrize("mtime", [WHOLE, TICK])
@pytest.mark.parametrize("rows", [40, 2000])
def test_a_lookalike_is_never_written_to_on_a_guess(tmp_path, mtime, rows):
    d = make(tmp_path)
    first = "".join(f"{row},{row * row}\n" for row in range(rows)).encode()
    second = first.replace(b"30,900\n", b"30,777\n")
    for name, content in (("first.csv", first), ("second.csv", second)):
        (d / name).write_bytes(content)
        retime(d / name, mtime)
        if name == "first.csv":
            eccstream.update(d)
            (d / name).unlink()
    assert verdicts(eccstream.verify(d)) == {"first.csv": "missing", "second.csv": "lookalike"}
    assert_refused(d, prune=True)
    after = "new" if mtime == WHOLE else "lookalike"
    assert verdicts(eccstream.repair(d, force=True)) == {"first.csv": "missing", "second.csv": after}
    assert ((d / "first.csv").read_bytes(), (d / "second.csv").read_bytes()) == (first, second)
    eccstream.undo(d)
    assert (
        eccstream.repair(d / "second.csv", force=True).exit_code == 5
        and (d / "second.csv").read_bytes() == first
    )


@pytest.mark.parametrize("size", [300, SIZE])
@pytest.mark.parametrize("rotten", [False, True])
def test_a_file_moved_over_another_is_not_overwritten(tmp_path, size, rotten):
    d = make(tmp_path, lambda _: TICK)
    (d / "small").write_bytes(noise(size, 99))
    retime(d / "small", TICK)
    eccstream.update(d)
    if rotten:
        rot(d / "a")
    (d / "a").replace(d / "small")
    for force in (False, True):
        assert eccstream.repair(d, force=force).exit_code == 5 and (d / "small").read_bytes() == ORIGINAL["a"]
    assert eccstream.update(d).ok and eccstream.verify(d).ok


@pytest.mark.parametrize("size", [SIZE, 777])
def test_nor_is_a_stranger_from_the_same_archive(tmp_path, size):
    d = make(tmp_path, lambda _: WHOLE)
    with decay(d / "a") as content:
        content[:] = noise(size, 99)
    assert verdicts(eccstream.repair(d)) == {"a": "other_content"} and (d / "a").read_bytes() == content


def test_a_file_that_is_renamed_touched_and_damaged_lends_its_cells(tmp_path):
    d = make(tmp_path)
    (d / "large").write_bytes(noise(900 * KIB))
    eccstream.update(d)
    (d / "large").unlink()
    (d / "download").write_bytes(noise(900 * KIB)[:5000] + noise(900 * KIB)[8000:])
    assert eccstream.repair(d).exit_code == 5 and (d / "large").read_bytes() == noise(900 * KIB)
    assert (d / "download").stat().st_size == 900 * KIB - 3000


def test_an_edit_in_a_cell_that_a_missing_neighbour_shares_is_still_an_edit(tmp_path):
    d = make(tmp_path)
    edit(d / "a", ORIGINAL["a"][:-4] + b"edit")
    (d / "b").unlink()
    assert verdicts(eccstream.repair(d)) == {"a": "edited", "b": "missing"}


def test_the_advice_for_a_copied_subfolder_reverts_no_edit_elsewhere(tmp_path):
    d = make(tmp_path)
    for path in (d / "sub").iterdir():
        os.utime(path)
    rot(d / "sub/1"), edit(d / "a", b"my new work")
    follow_advice(d, lambda commands: next((one for one in commands if one[0] == "repair"), commands[0]))
    assert ((d / "a").read_bytes(), (d / "sub/1").read_bytes()) == (b"my new work", ORIGINAL["sub/1"])


@pytest.mark.parametrize("size", [3000, SIZE])
def test_a_moved_file_of_which_little_is_left_is_a_doubt(tmp_path, size):
    d = make(tmp_path)
    edit(d / "a", noise(size))
    eccstream.update(d)
    with decay((d / "a").rename(d / "moved")) as content:
        content[:-100] = noise(size - 100, 99)
    assert_refused(d, prune=True)
    assert eccstream.repair(d).exit_code == 1 and (d / "a").read_bytes() == noise(size)
    assert_refused(d)


@pytest.mark.parametrize(
    "change", [lambda text: text + b"a new line\n", lambda text: text.replace(b"777", b"abc")]
)
@pytest.mark.parametrize(("mtime", "shift"), [(WHOLE, 24 * 3600 * SECOND), (TICK, -TICK % SECOND)])
def test_typing_under_a_shifted_clock_is_not_reverted(tmp_path, change, mtime, shift):
    d, text = make(tmp_path, lambda _: mtime), b"\n".join(b"%d" % number for number in range(3000))
    with decay(d / "a") as content:
        content[:] = text
    eccstream.update(d, accept=d / "a")
    eccstream.protect(d / "a", sidecar=tmp_path / "a.ecc")
    (d / "a").write_bytes(change(text))
    for name in NAMES:
        retime(d / name, mtime + shift)
    assert verdicts(eccstream.repair(d)) == {"a": "clock"}
    assert eccstream.repair(d / "a", sidecar=tmp_path / "a.ecc").doubt == "clock"
    assert (d / "a").read_bytes() == change(text)


def test_a_database_that_wipes_its_rows_has_not_crashed(tmp_path):
    d = make(tmp_path)
    for script in ("create table t(a); insert into t values(1)", "pragma secure_delete=1; delete from t"):
        database = sqlite3.connect(d / "x.db")
        database.executescript(script)
        database.close()
        assert eccstream.update(d).status == "protected"


def test_a_file_that_has_swapped_names_with_an_empty_one(tmp_path):
    d = make(tmp_path, lambda _: TICK)
    with decay(d / "b") as content:
        content.clear()
    eccstream.update(d, accept=d / "b")
    swap(d)
    assert verdicts(eccstream.repair(d)) == {"a": "renamed", "b": "renamed"}
    with decay(d / "b") as content:
        content[:] = b"other bytes"
    (d / "a").write_bytes(b"new")
    assert eccstream.repair(d).exit_code and (d / "b").read_bytes() == b"other bytes"


def test_shifted_bytes_under_a_shifted_clock_are_no_edit(tmp_path):
    d = make(tmp_path, lambda _: TICK)
    (d / "a").write_bytes(b"junk" + ORIGINAL["a"])
    retime(d / "a", TICK - TICK % SECOND + 3600 * SECOND)
    assert verdicts(eccstream.verify(d)) == {"a": "clock"}
    assert_refused(d)


def test_a_file_is_not_mended_into_a_sound_one_that_is_linked_to_it(tmp_path):
    d = make(tmp_path, lambda _: TICK)
    (d / "empty").touch()
    retime(d / "empty", TICK)
    assert eccstream.update(d).ok
    (d / "a").unlink()
    os.link(d / "empty", d / "a")
    assert eccstream.repair(d).status == "doubtful" and eccstream.repair(d, force=True).ok
    assert ((d / "a").read_bytes(), (d / "empty").read_bytes()) == (ORIGINAL["a"], b"")


def test_a_doubt_about_a_file_holds_under_its_new_names_too(tmp_path):
    d = make(tmp_path, lambda _: TICK)
    (d / "empty").touch(), retime(d / "empty", TICK)
    eccstream.update(d)
    (d / "link1").hardlink_to(d / "empty"), (d / "link2").hardlink_to(d / "empty")
    (d / "empty").replace(d / "a")
    before = snapshot(d)
    assert eccstream.repair(d).status == "doubtful" and snapshot(d) == before


@pytest.mark.parametrize(("size", "change"), [(300, slice(-30, None)), (SIZE, slice(10, 14))])
def test_a_moved_file_from_an_archive_is_known_without_cells_in_place(tmp_path, size, change):
    d = make(tmp_path, lambda _: WHOLE)
    (d / "z").write_bytes(noise(size, 77)), retime(d / "z", WHOLE)
    eccstream.update(d)
    with decay((d / "z").rename(d / "moved")) as content:
        del content[change]
    (d / "stranger").write_bytes(noise(size + 9, 78)), retime(d / "stranger", WHOLE)
    assert verdicts(eccstream.verify(d)) == {"moved": "lookalike", "z": "missing", "stranger": "new"}
    assert eccstream.update(d, prune=True).exit_code == 1
    assert "moved" not in [file.path for file in eccstream.list_files(d).files]


@pytest.mark.parametrize("harm", [b"\1", b"\0junk"], ids=["flipped", "grown"])
def test_a_file_of_zeros_that_has_moved_and_decayed_is_not_taken_in(tmp_path, harm):
    (d := tmp_path / "d").mkdir()
    (d / "zeros").write_bytes(bytes(13_000))
    os.utime(d / "zeros", ns=(0, 1_650_000_000_123_456_789))
    eccstream.protect(d, redundancy=200)
    with decay((d / "zeros").rename(d / "moved")) as content:
        content[5000:5001] = harm
    eccstream.update(d, prune=True)
    assert eccstream.repair(d).status != "unrecoverable"
    assert (d / "zeros").read_bytes() == bytes(13_000)


@pytest.mark.parametrize("mtime", [TICK, WHOLE])
@pytest.mark.parametrize(
    ("size", "harms"),
    [(4, [(0, 0)]), (4, [(3, 3), (0, 0)]), (30, [(20, 21), (3, 3)]), (47, [(5, 12)]), (60, [(3, 26)])],
)
def test_a_file_of_a_few_bytes_that_has_moved_and_shifted_is_not_taken_in(tmp_path, mtime, size, harms):
    (d := tmp_path / "d").mkdir()
    (d / "tiny").write_bytes(noise(size))
    retime(d / "tiny", mtime)
    eccstream.protect(d)
    with decay((d / "tiny").rename(d / "moved")) as content:
        for start, end in harms:
            content[start:end] = b"ju" * (start == end)
    assert verdicts(eccstream.verify(d))["moved"] == "lookalike"
    assert_refused(d, prune=True)
    eccstream.repair(d)
    assert (d / "tiny").read_bytes() == noise(size) and (d / "moved").read_bytes() == content


@pytest.mark.parametrize("hours", [0, 2])
@pytest.mark.parametrize(("size", "harm"), [(5000, slice(-500, None)), (50_000, slice(0, 7))])
def test_a_file_that_has_shifted_and_been_moved_over_another_is_no_edit_of_that(tmp_path, hours, size, harm):
    (d := tmp_path / "d").mkdir()
    for number, (name, length) in enumerate({"a": 300, "b": size, "c": 13_000, "e": 9000, "f": 9000}.items()):
        (d / name).write_bytes(noise(length, number))
        retime(d / name, WHOLE)
    eccstream.protect(d, redundancy=200)
    retime(d / "b", WHOLE + hours * 3600 * SECOND)
    with decay((d / "b").replace(d / "c")) as content:
        del content[harm]
    (d / "b").write_bytes(b"new")
    assert verdicts(eccstream.verify(d))["c"] == "other_content"
    assert_refused(d, prune=True)


@pytest.mark.parametrize("recorded", [123_456_700, 123_456_000], ids=["Windows", "microseconds"])
@pytest.mark.parametrize("moved", [False, True])
def test_an_mtime_that_was_recorded_through_a_coarser_clock_is_the_same(tmp_path, recorded, moved):
    (d := tmp_path / "d").mkdir()
    (file := d / "a").write_bytes(content := noise(50_000))
    os.utime(file, ns=(0, 1_650_000_000 * 10**9 + recorded))
    eccstream.protect(d)
    os.utime(file, ns=(0, 1_650_000_000 * 10**9 + 123_456_789))
    with decay(file := file.rename(d / "b") if moved else file) as damaged:
        damaged[5000] ^= 1
    eccstream.update(d, prune=True)
    eccstream.repair(d)
    assert file.read_bytes() == content
