"""Which file is which, where many have one mtime and nearly one content, as from one archive."""

import os
import shutil

import pytest
from advice import HABITS, cli, commands_in, follow_advice
from harm import decay, edit, noise, retime, rot
from thirty_files import ORIGINAL, SIZE, TICK, WHOLE, assert_refused, make, verdicts

import eccstream


def table(number, rows):
    return b"".join(b"row,%d,abc\n" % row for row in range(rows)) + b"total,%08d\n" % (number * 11_111)


@pytest.fixture(params=[40, 600, 900, 5000])
def rows(request):
    """No whole cell, perhaps one, a few, and many."""
    return request.param


@pytest.fixture(params=[WHOLE, TICK], ids=["whole second", "one tick"])
def tables(request, tmp_path, rows):
    (d := tmp_path / "d").mkdir()
    for number in range(12):
        (d / f"{number:02}.csv").write_bytes(table(number, rows))
        retime(d / f"{number:02}.csv", request.param)
    eccstream.protect(d, redundancy=100)
    return d


def flip(content):
    content[100] ^= 4


def insert(content):
    content[len(content) * 2 // 3 : len(content) * 2 // 3] = b"\0junk"


def drop(content):
    del content[20:27]


def protected(d):
    return {file.path for file in eccstream.list_files(d).files}


@pytest.mark.parametrize("harm", [flip, insert, drop])
def test_a_moved_file_gets_back_the_content_that_it_is_nearest_to(tables, rows, harm):
    (tables / "02.csv").unlink(), (tables / "07.csv").unlink()
    with decay((tables / "05.csv").rename(tables / "may.csv")) as content:
        harm(content)
    [doubt] = [file for file in eccstream.verify(tables).files if file.path == "may.csv"]
    assert (doubt.doubt, doubt.resembles) == ("lookalike", "05.csv")
    assert f"(to the content of {tables / '05.csv'})" in cli("repair", tables / "may.csv", "-f")[1]
    assert (tables / "may.csv").read_bytes() == table(5, rows)


def test_two_moved_files_do_not_get_each_others_content(tables, rows):
    for old, new in (("05.csv", "a"), ("02.csv", "b")):
        rot((tables / old).rename(tables / new), 100)
    for words in commands_in(cli("verify", tables)[1]):
        if "-f" in words:
            cli(*words)
    assert [(tables / name).read_bytes() for name in "ab"] == [table(5, rows), table(2, rows)]
    assert eccstream.update(tables).ok and eccstream.verify(tables).ok


def test_a_sound_copy_of_a_sibling_does_not_stand_in_for_a_decayed_file(tables, rows):
    shutil.copy2(tables / "07.csv", tables / "a.csv")
    with decay((tables / "03.csv").rename(tables / "march.csv")) as content:
        for at in range(0, len(content), 3000):
            content[at] ^= 128
    found = verdicts(eccstream.update(tables, prune=True))
    assert found["a.csv"] == "new" and "march.csv" not in protected(tables)
    assert found.get("march.csv", "lookalike") == "lookalike" and "03.csv" in protected(tables)


@pytest.mark.parametrize("kept", [0.3, 1])
def test_a_swap_is_not_undone_because_one_of_the_two_is_damaged(tables, rows, kept):
    one, two = tables / "01.csv", tables / "02.csv"
    one.rename(tables / "aside"), two.rename(one), (tables / "aside").rename(two)
    with decay(one) as content:
        del content[int(kept * len(content)) :]
        flip(content)
    for _ in range(2):
        eccstream.repair(tables)
        assert two.read_bytes() == table(1, rows) and one.read_bytes() != table(1, rows)


@pytest.mark.parametrize("decayed", [False, True])
def test_a_sibling_that_is_moved_over_another_is_not_turned_into_that(tables, rows, decayed):
    (tables / "05.csv").replace(tables / "02.csv")
    if decayed:
        rot(tables / "02.csv", 100)
    for _ in range(2):
        eccstream.repair(tables)
        assert (tables / "02.csv").read_bytes()[-15:] == table(5, rows)[-15:]


@pytest.mark.parametrize("harm", [insert, drop])
@pytest.mark.parametrize("lost", range(4))
def test_a_file_that_has_shifted_where_it_lies_is_not_given_to_a_lost_sibling(tables, rows, harm, lost):
    (tables / f"{lost:02}.csv").unlink()
    with decay(tables / "07.csv") as content:
        harm(content)
    assert eccstream.repair(tables).status == "repaired" and (tables / "07.csv").read_bytes() == table(
        7, rows
    )


def test_a_file_is_not_replaced_while_another_is_still_to_be_read_from_it(tmp_path):
    d = make(tmp_path, lambda _: TICK)
    (d / "a").rename(d / "aside"), (d / "b").rename(d / "a"), (d / "aside").rename(d / "b")
    rot(d / "a")
    (d / "link").hardlink_to(d / "a")
    assert eccstream.repair(d / "a", force=True).exit_code in (0, 5)
    assert {ORIGINAL["a"], ORIGINAL["b"]} <= {(d / name).read_bytes() for name in ("a", "b", "link")}


def test_siblings_that_only_decay_are_simply_mended(tables, rows):
    for number in range(12):
        rot(tables / f"{number:02}.csv", 100)
    assert eccstream.repair(tables).status == "repaired"
    assert all((tables / f"{number:02}.csv").read_bytes() == table(number, rows) for number in range(12))


@pytest.mark.parametrize(("size", "others"), [(300, 20), (SIZE, 20), (9000, 60)])
def test_a_crowd_of_one_size_and_mtime_hides_no_moved_and_decayed_file(tmp_path, size, others):
    (d := tmp_path / "d").mkdir()

    def add(name, seed):
        (d / name).write_bytes(noise(size, seed))
        retime(d / name, WHOLE)

    for number in range(2 * others + 2):
        add(f"old{number}", number)
    eccstream.protect(d, redundancy=150)
    rot((d / "old0").rename(d / "z"), 0)
    for number in range(others):
        (d / f"old{number + 1}").unlink()
        add(f"new{number}", 1000 + number)
    assert eccstream.update(d, prune=True).exit_code == 1
    assert "z" not in protected(d) and {"old0", "new0"} <= protected(d)


@pytest.fixture
def restored_beside(tmp_path):
    d = make(tmp_path, lambda _: WHOLE)
    rot((d / "c").rename(d / "best"))
    assert eccstream.repair(d).status == "doubtful" and (d / "c").read_bytes() == ORIGINAL["c"]
    return d


def test_a_doubt_outlasts_the_repair_that_brings_the_lost_file_back(restored_beside):
    d = restored_beside
    for night in range(3):
        edit(d / "a", noise(100, night))
        (d / "c").exists() and (d / "c").rename(d / "sub/c")
        assert verdicts(eccstream.update(d, prune=True))["best"] == "lookalike"
        rot(d / "b")
        assert eccstream.repair(d / "b").ok
    assert eccstream.undo(d).ok
    (d / "best").rename(d / "better")
    assert eccstream.repair(d / "better", force=True).exit_code == 5
    assert (d / "better").read_bytes() == ORIGINAL["c"] and not protected(d) & {"best", "c"}


def test_a_crash_is_a_doubt_though_a_copy_has_been_kept_aside(tmp_path):
    d = make(tmp_path)
    shutil.copy2(d / "a", d / "a.bak")
    edit(d / "a", ORIGINAL["a"][:20_000].ljust(SIZE, b"\0"))
    assert verdicts(eccstream.update(d)) == {"a": "blanked", "a.bak": "new"}


@pytest.mark.parametrize("name", ["zeros", "moved"])
def test_a_file_of_zeros_is_known_under_a_shifted_clock(tmp_path, name):
    (d := tmp_path / "d").mkdir()
    (d / "zeros").write_bytes(bytes(13_000))
    retime(d / "zeros", WHOLE)
    eccstream.protect(d, redundancy=200)
    (d / "zeros").rename(d / name).write_bytes(bytes(5000) + b"junk" + bytes(8000))
    retime(d / name, WHOLE + 3600 * 10**9)
    assert_refused(d, prune=True)


def test_a_doubt_outlasts_further_decay(restored_beside):
    rot(restored_beside / "best", 9000)
    assert_refused(restored_beside)


def test_and_the_loss_of_a_sibling(tables, rows):
    (tables / "01.csv").unlink()
    with decay((tables / "02.csv").rename(tables / "moved")) as content:
        content[100] = 0
    eccstream.repair(tables)
    (tables / "03.csv").unlink()
    assert eccstream.repair(tables).exit_code == 1 and (tables / "03.csv").read_bytes() == table(3, rows)
    assert (tables / "moved").read_bytes() == content


def test_an_edit_that_has_to_wait_for_it_is_named(restored_beside):
    d = restored_beside
    edit(d / "c", b"an edit")
    assert f"not updated: {d / 'c'} is tied to another file" in cli("update", d)[1]


def test_what_a_doubtful_file_would_become_can_be_looked_at_first(restored_beside, tmp_path):
    d = restored_beside
    (d / "a").rename(d / "renamed")
    for name, was in (("best", "c"), ("renamed", "a")):
        assert eccstream.repair(d / name, output=tmp_path / name).ok
        assert (tmp_path / name).read_bytes() == ORIGINAL[was]
    (d / "sub").rename(d / "other")
    with pytest.raises(eccstream.StorageError, match="give the old one"):
        eccstream.repair(d / "other", output=tmp_path / "other")


def test_advice_means_the_same_after_other_advice_has_been_followed(tables, rows):
    one, two = tables / "01.csv", tables / "02.csv"
    one.rename(tables / "aside"), two.rename(one), (tables / "aside").rename(two)
    rot(one, 100), rot(two, 200)
    assert verdicts(eccstream.verify(tables)) == {"01.csv": "other_content", "02.csv": "other_content"}
    assert eccstream.repair(one, force=True).ok and eccstream.repair(two, force=True).ok
    assert eccstream.verify(tables).ok


def test_the_sources_of_a_new_package_are_no_lookalikes_of_the_old(tmp_path):
    d = make(tmp_path, lambda _: WHOLE)
    for number in (30, 5010):
        lines = (f"exports.f{at} = function(a) {{ return a + {number * at}; }};\n" for at in range(10))
        (d / f"{number}.js").write_text("".join(lines))
        retime(d / f"{number}.js", WHOLE)
        assert eccstream.update(d, prune=True).ok
        (d / f"{number}.js").unlink()


def test_a_doubt_outlasts_the_repair_of_that_file_alone(tmp_path):
    d = make(tmp_path, lambda _: WHOLE)
    rot((d / "c").rename(d / "best"))
    assert eccstream.repair(d / "c").ok and verdicts(eccstream.verify(d)) == {"best": "lookalike"}


@pytest.mark.parametrize("habit", HABITS)
def test_either_way_out_of_it_ends_it(restored_beside, habit):
    d = restored_beside
    follow_advice(d, HABITS[habit])
    assert ((d / "best").read_bytes() == ORIGINAL["c"]) == (habit in ("last", "nothing was"))
    (d / "link").hardlink_to(d / "best")
    assert eccstream.update(d).ok


def test_under_its_old_name_it_is_simply_damaged(restored_beside):
    d = restored_beside
    (d / "best").replace(d / "c")
    assert eccstream.repair(d).ok and (d / "c").read_bytes() == ORIGINAL["c"]


@pytest.mark.parametrize("to", ["copy", "deep/er", "."])
@pytest.mark.parametrize("split", [False, True])
def test_a_copy_under_another_name_that_resets_the_mtimes_blesses_no_decay(tmp_path, to, split):
    d = make(tmp_path)
    rot(d / "sub/1")
    shutil.copytree(d / "sub", d / to, copy_function=shutil.copy, dirs_exist_ok=True)
    if split:
        (d / "rest").mkdir()
        for name in "234":
            (d / to / name).rename(d / "rest" / name)
    shutil.rmtree(d / "sub")
    copy = os.path.normpath(f"{to}/1")
    assert verdicts(eccstream.update(d, prune=True))[copy] == "lookalike" and copy not in protected(d)
    follow_advice(d, lambda commands: max(commands, key=lambda words: "-f" in words))
    assert (d / copy).read_bytes() == ORIGINAL["sub/1"]


def test_but_an_edit_in_a_renamed_folder_is_one(tmp_path):
    d = make(tmp_path)
    (d / "sub").rename(d / "renamed")
    edit(d / "renamed/1", ORIGINAL["sub/1"][:-4] + b"edit")
    assert eccstream.update(d, prune=True).ok


@pytest.mark.parametrize("lines", [1, 2000])
@pytest.mark.parametrize("edition", [b"some notes\nand more\n", b"a note\n"])
def test_and_so_is_a_text_of_another_length_among_files_that_a_checkout_has_touched(tmp_path, lines, edition):
    d, head = make(tmp_path), table(0, lines)
    edit(d / "sub/1", head + b"some notes\n")
    eccstream.update(d)
    for path in (d / "sub").iterdir():
        os.utime(path)
    for damage in (b"some nodes\n", b"some no"):
        edit(d / "sub/1", head + damage)
        assert_refused(d, 5)
    edit(d / "sub/1", head + edition)
    assert eccstream.update(d).ok


def test_a_small_file_that_is_beyond_repair_is_not_overwritten_under_the_name_of_another(tmp_path):
    (d := tmp_path / "d").mkdir()
    for number, (name, size) in enumerate({"a": 300, "big": 40_000, "filler": 60_000, "z": 300}.items()):
        (d / name).write_bytes(noise(size, number))
        retime(d / name, TICK)
    eccstream.protect(d, redundancy=30, span=48 << 10)
    (d / "big").unlink()
    rot((d / "a").replace(d / "z"), 100)
    only_copy = (d / "z").read_bytes()
    assert verdicts(eccstream.repair(d))["z"] == "other_content" and (d / "z").read_bytes() == only_copy
    assert eccstream.repair(d / "z", force=True).ok and (d / "z").read_bytes() == noise(300, 3)


@pytest.mark.parametrize("ruin", [noise(SIZE, 99), ORIGINAL["a"][:100], b""], ids=["garbage", "cut", "empty"])
def test_a_decayed_copy_does_not_make_a_new_file_of_the_ruined_original(tmp_path, ruin):
    d = make(tmp_path)
    shutil.copy2(d / "a", d / "copy")
    rot(d / "copy")
    with decay(d / "a") as content:
        content[:] = ruin
    found = verdicts(eccstream.verify(d))
    assert found["a"] in ("damaged", "other_content") and found["copy"] == "lookalike"
    eccstream.repair(d)
    eccstream.update(d)
    assert eccstream.repair(d / "a", output=tmp_path / "out").ok
    assert (tmp_path / "out").read_bytes() == ORIGINAL["a"]


def test_a_crash_is_a_doubt_though_a_copy_has_taken_the_name_of_another_file(tmp_path):
    d = make(tmp_path)
    (d / "b").rename(d / "moved")
    shutil.copy2(d / "a", d / "b")
    edit(d / "a", bytes(SIZE))
    assert verdicts(eccstream.update(d))["a"] == "blanked"
    assert eccstream.repair(d / "a", force=True).ok and (d / "a").read_bytes() == ORIGINAL["a"]


def test_a_table_that_is_beyond_repair_is_not_overwritten_under_the_name_of_its_sibling(tmp_path):
    (d := tmp_path / "d").mkdir()
    files = {"a": table(1, 40), "big": noise(40_000), "filler": noise(60_000, 1), "z": table(2, 40)}
    for name, content in files.items():
        (d / name).write_bytes(content)
        retime(d / name, WHOLE)
    eccstream.protect(d, redundancy=30, span=48 << 10)
    (d / "big").unlink()
    with decay((d / "a").replace(d / "z")) as content:
        content[100] ^= 1
    only_copy = (d / "z").read_bytes()
    assert verdicts(eccstream.repair(d))["z"] == "other_content" and (d / "z").read_bytes() == only_copy
