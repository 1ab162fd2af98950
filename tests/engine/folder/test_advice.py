"""What is said of a folder is so, and there is always a way on."""

import itertools
import os
import re
import shutil
from functools import partial
from pathlib import Path

import pytest
from advice import HABITS, cli, commands_in, follow_advice
from faults import interrupted
from harm import decay, edit, noise, retime, rot, snapshot
from thirty_files import NAMES, ORIGINAL, SECOND, SIZE, TICK, WHOLE, assert_refused, make, verdicts

import eccstream


def test_update_promises_only_what_repair_can_do(tmp_path):
    d = make(tmp_path)
    for name in "abcdef":
        (d / name).unlink()
    code, text = cli("update", d)
    assert code == 3 and "missing, beyond repair" in text and "run: eccstream repair" not in text
    assert follow_advice(d, lambda commands: commands[0]) == [["update", str(d), "--prune"]]


@pytest.mark.parametrize("what", ["link", "file"])
def test_a_folder_that_has_been_replaced_is_not_called_repairable(tmp_path, what):
    d = make(tmp_path)
    eccstream.update(d)
    for name in NAMES[-4:]:
        (d / name).unlink()
    eccstream.update(d, prune=True)
    shutil.rmtree(d / "sub")
    (d / "sub").symlink_to(tmp_path) if what == "link" else (d / "sub").touch()
    for verb in (eccstream.verify, eccstream.repair, eccstream.update):
        report = verb(d)
        assert report.status == "doubtful" and verdicts(report) == {"sub/": "edited", "sub/0": "no_folder"}
    (d / "sub").rename(tmp_path / "away")
    assert eccstream.repair(d).ok and (d / "sub/0").read_bytes() == ORIGINAL["sub/0"]


@pytest.mark.parametrize("change", [slice(-700, None), slice(700, 800)], ids=["cut", "shifted"])
def test_a_file_with_two_names_is_mended_under_both(tmp_path, change):
    d = make(tmp_path)
    (d / "z").hardlink_to(d / "a")
    eccstream.update(d)
    before = snapshot(d)
    with decay(d / "a") as content:
        del content[change]
    damaged = snapshot(d)
    assert eccstream.repair(d).status == "repaired" and snapshot(d) == before and (d / "z").samefile(d / "a")
    assert eccstream.undo(d).ok and snapshot(d) == damaged and (d / "z").samefile(d / "a")


@pytest.mark.parametrize("habit", HABITS)
@pytest.mark.parametrize("moves", [["ay", "ba"], ["ay", "ba", "cb"], ["ay", "bz", "ca"]])
def test_no_habit_goes_round_in_circles_where_lookalikes_have_taken_each_others_names(tmp_path, moves, habit):
    d = make(tmp_path, lambda _: WHOLE)
    assert eccstream.update(d, repack=True, redundancy=30).ok
    for old, new in moves:
        rot((d / old).rename(d / new))
    assert len(follow_advice(d, HABITS[habit], "--cached")) < 8


def test_an_update_says_what_it_cannot_accept_alone(tmp_path):
    d = make(tmp_path, lambda _: WHOLE)
    assert eccstream.update(d, repack=True, redundancy=30).ok
    for old, new in ("ay", "ba"):
        rot((d / old).rename(d / new))
    code, text = cli("update", d, "--accept", d / "a")
    assert code == 1 and f"not updated: {d / 'a'} is tied to another file that is in doubt" in text
    [all_in_one] = [words for words in commands_in(text) if "--accept" in words]
    assert cli(*all_in_one)[0] == 0 and eccstream.verify(d).ok


def test_one_file_is_not_called_lost_because_others_have_swapped_names(tmp_path):
    (d := tmp_path / "d").mkdir()
    for number in range(40):
        (d / f"{number:02}").write_bytes(noise(3000, number))
        retime(d / f"{number:02}", TICK + 1001 * SECOND * number)
    eccstream.protect(d, redundancy=10)
    for number in range(10, 25):
        for old, new in ((number, "aside"), (49 - number, number), ("aside", 49 - number)):
            (d / str(old)).rename(d / str(new))
    (d / "00").write_bytes(bytes(3000))
    others = {name: content for name, content in snapshot(d).items() if name != "00"}
    assert eccstream.repair(d / "00", force=True).status == "repaired"
    assert (d / "00").read_bytes() == noise(3000, 0) and others.items() <= snapshot(d).items()


def test_there_is_a_way_on_from_what_cannot_be_repaired(tmp_path, monkeypatch):
    d = make(tmp_path)
    monkeypatch.chdir(tmp_path)
    for name in "bcdef":
        (d / name).unlink()
    rot(d / "a")
    assert eccstream.repair(d).exit_code == 3
    assert_refused(d, 3, prune=True, force=True)
    with pytest.raises(eccstream.UsageError, match="is no file or subfolder"):
        eccstream.update(d, accept="nothing")
    assert follow_advice("d", lambda commands: commands[-1]) == [
        ["update", "d", "--prune", "--accept", "d/a"]
    ]


def test_verify_warns_of_changes_that_are_not_taken_in(tmp_path):
    d = make(tmp_path)
    os.utime(d / "a")
    code, text = cli("verify", d)
    assert code == 0 and "1 intact file with a new mtime; run update" in text
    edit(d / "b", noise(SIZE, 98))
    assert "use up" not in cli("verify", d)[1]
    edit(d / "c", noise(SIZE, 99))
    assert re.search(r"warning: .* use up \d\d% of the parity", cli("verify", d)[1])
    assert eccstream.update(d).ok and eccstream.verify(d).notices == ()


def test_protect_says_which_options_it_drops(tmp_path):
    d = make(tmp_path)
    assert cli("protect", "-qf", d, "-r30", "-c", "bch", "--exclude", "*.tmp") != (0, "")
    assert cli("protect", "-qf", d, "-r30", "-c", "bch", "--exclude", "*.tmp") == (0, "")
    code, text = cli("protect", "-qf", d)
    assert code == 0 and "was made with -r 30 -c bch --exclude '*.tmp'" in text and "update" in text


def swap_and_rot(tmp_path):
    """Two files from one archive, each damaged and under the other's name."""
    d = make(tmp_path, lambda _: WHOLE)
    rot(d / "a"), rot(d / "b")
    (d / "a").rename(d / "aside"), (d / "b").rename(d / "a"), (d / "aside").rename(d / "b")
    return d


def test_a_file_named_alone_gets_the_verdict_that_it_has_in_the_whole(tmp_path):
    d = swap_and_rot(tmp_path)
    assert "lookalike" in [file.doubt for file in eccstream.verify(d / "a").files]
    for name in "ab":
        eccstream.repair(d / name, force=True)
    assert [(d / name).read_bytes() for name in "ab"] == [ORIGINAL["b"], ORIGINAL["a"]]


def test_an_accept_that_cannot_be_carried_out_drops_no_protection(tmp_path):
    d = swap_and_rot(tmp_path)
    assert_refused(d, accept="b")
    assert follow_advice(d, lambda commands: commands[-1]) == [
        ["update", str(d), "--accept", f"{d}/a", "--accept", f"{d}/b"]
    ]


@pytest.mark.parametrize("trouble", ["two strangers", "most changed, and decay"])
def test_no_update_is_advised_that_another_file_would_stop(tmp_path, trouble):
    d = make(tmp_path, lambda _: WHOLE)
    for number, name in enumerate("ab"):
        with decay(d / name) as content:
            content[:] = noise(SIZE, 90 + number)
    if trouble != "two strangers":
        for name in NAMES[4:24]:
            edit(d / name, b"edited")
        edit(d / "c", b"")
        rot(d / "d")
    [update] = [words for words in commands_in(cli("verify", d)[1]) if words[0] == "update"]
    assert cli(*update)[0] == 0 and eccstream.verify(d).ok


@pytest.mark.parametrize("moved", [None, "over it", "and replaced"])
def test_tiny_files_of_one_size_and_mtime_are_told_apart_by_their_bytes(tmp_path, moved):
    (d := tmp_path / "d").mkdir()
    for seed, name in enumerate("abc"):
        (d / name).write_bytes(noise(300, seed))
        os.utime(d / name, (1.6e9, 1.6e9))
    eccstream.protect(d)
    for name in "ab":
        with decay(d / name) as content:
            content[100] ^= 1
    if moved:
        (d / "a").replace(d / "b")
    if moved == "and replaced":
        (d / "a").write_bytes(b"an edit")
    damaged = (d / "b").read_bytes()
    eccstream.repair(d)
    assert (d / "a").read_bytes() == (b"an edit" if moved == "and replaced" else noise(300, 0))
    assert (d / "b").read_bytes() == (damaged if moved else noise(300, 1))
    follow_advice(d, lambda commands: commands[-1])


def test_once_a_file_is_back_the_other_names_of_its_lookalike_stay_in_doubt(tmp_path):
    (d := tmp_path / "d").mkdir()
    (d / "a").write_bytes(noise(13_000))
    os.utime(d / "a", (1.6e9, 1.6e9))
    eccstream.protect(d)
    (d / "y").hardlink_to((d / "a").rename(d / "x"))
    with decay(d / "x") as content:
        content[100] ^= 1
    text = cli("repair", d / "x", "-f")[1]
    assert (d / "x").read_bytes() == noise(13_000)
    assert cli(*commands_in(text)[-1])[0] == 5 and (d / "y").read_bytes() == noise(13_000)


def test_no_command_accepts_a_file_alone_that_is_tied_to_its_lookalike(tmp_path):
    d = make(tmp_path)
    rot(Path(shutil.copy2(d / "a", d / "copy")))
    edit(d / "a", bytes(SIZE))
    accepting = [words for words in commands_in(cli("verify", d)[1]) if str(d / "a") in words[2:]]
    assert accepting and all(str(d / "copy") in words for words in accepting)


def test_a_kill_leaves_no_name_of_a_replaced_file_with_its_damage(tmp_path):
    for nth in itertools.count(1):
        (d := tmp_path / str(nth) / "d").mkdir(parents=True)
        (d / "a").write_bytes(ORIGINAL["a"])
        eccstream.protect(d)
        (d / "z").hardlink_to(d / "a")
        with decay(d / "a") as content:
            content[700:700] = b"junk"
        killed = interrupted(partial(eccstream.repair, d), "kill", nth)
        eccstream.repair(d)
        assert (d / "z").read_bytes() == ORIGINAL["a"] and (d / "z").samefile(d / "a")
        if not killed:
            break


def test_a_repair_keeps_no_doubt_that_the_next_run_would_not_have(tmp_path):
    d = make(tmp_path)
    for name, content in (("blank", b""), ("lost", noise(300))):
        (d / name).write_bytes(content)
        retime(d / name, TICK)
    eccstream.update(d)
    (d / "lost").unlink()
    shutil.copy2(d / "blank", d / "copy")
    assert verdicts(eccstream.verify(d))["copy"] == "lookalike"
    text = cli("repair", d)[1]
    assert "copy now counts as a new file" in text and verdicts(eccstream.verify(d)) == {"copy": "new"}
    assert commands_in(text) == [["update", str(d)]]
