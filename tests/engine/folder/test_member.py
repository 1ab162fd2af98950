"""Naming one file or subfolder of a protected folder."""

import pytest
from advice import cli, commands_in
from harm import decay, edit, noise, retime, rot, snapshot
from thirty_files import NAMES, ORIGINAL, TICK, WHOLE, make, verdicts

import eccstream


def test_one_member_is_all_that_is_touched(tmp_path, monkeypatch):
    d = make(tmp_path)
    monkeypatch.chdir(d / "sub")
    rot(d / "a"), rot(d / "sub/1"), edit(d / "b", b"an edit")
    assert eccstream.verify("0").status == "intact" and verdicts(eccstream.verify(".")) == {
        "sub/1": "damaged"
    }
    assert "run: eccstream repair ../sub/1" in cli("verify", "1")[1]
    before = snapshot(d)
    assert (
        eccstream.repair("1", output=tmp_path / "one").ok
        and eccstream.repair(".", output=tmp_path / "all").ok
    )
    assert (tmp_path / "one").read_bytes() == (tmp_path / "all/1").read_bytes() == ORIGINAL["sub/1"]
    assert eccstream.repair(".", force=True).ok and dict(snapshot(d).items() - before.items()).keys() == {
        "sub/1"
    }
    elsewhere = (tmp_path / "d.ecc").rename(tmp_path / "parity")
    assert eccstream.repair(d / "a", sidecar=elsewhere).ok and (d / "a").read_bytes() == ORIGINAL["a"]
    with pytest.raises(eccstream.StorageError, match="is not among the files"):
        (d / "new").touch()
        eccstream.verify(d / "new", sidecar=elsewhere)


def test_the_advice_settles_no_file_that_has_not_been_shown(tmp_path):
    d = make(tmp_path)
    for name in NAMES[:20]:
        edit(d / name, noise(100))
    code, text = cli("verify", d / "a")
    assert code in (1, 3) and ["verify", str(d)] in commands_in(text)
    assert not [words for words in commands_in(text) if words[0] == "update"]


def test_a_small_file_that_has_decayed_and_swapped_names_is_no_edit(tmp_path):
    (d := tmp_path / "d").mkdir()
    for number, name in enumerate("abc"):
        (d / name).write_bytes(noise(300 + number, number))
        retime(d / name, TICK + number * 10**12)
    eccstream.protect(d)
    rot(d / "a", 100)
    (d / "a").rename(d / "aside"), (d / "b").rename(d / "a"), (d / "aside").rename(d / "b")
    assert verdicts(eccstream.repair(d / "a")) == {"a": "damaged", "b": "renamed"}
    assert [(d / name).read_bytes() for name in "ab"] == [noise(301, 1), noise(300, 0)]


def test_a_file_that_has_been_moved_into_the_part_is_not_lost_from_its_output(tmp_path):
    d = make(tmp_path)
    (d / "a").rename(d / "sub/a")
    assert eccstream.repair(d / "sub", output=tmp_path / "out").ok
    assert {path.name: path.read_bytes() for path in (tmp_path / "out").iterdir()} == {
        name[4:]: ORIGINAL[name] for name in NAMES[-5:]
    }


@pytest.mark.parametrize("change", [slice(700, 701), slice(-700, None)], ids=["shifted", "cut"])
@pytest.mark.parametrize("name", "az")
def test_a_repair_is_undone_through_any_name_of_the_file(tmp_path, name, change):
    d = make(tmp_path)
    (d / "z").hardlink_to(d / "a")
    with decay(d / "a") as content:
        del content[change]
    damaged = snapshot(d)
    eccstream.repair(d / name)
    assert (d / "z").read_bytes() == ORIGINAL["a"]
    assert eccstream.undo(d / name).ok and snapshot(d) == damaged


@pytest.mark.parametrize("part", ["a", "sub", "sub/link"])
@pytest.mark.parametrize("lost", [False, True])
def test_and_through_any_subfolder_with_the_names_that_it_has_brought_back(tmp_path, part, lost):
    d = make(tmp_path)
    (d / "sub/link").hardlink_to(d / "a")
    eccstream.update(d, repack=True)
    rot(d / "a"), rot(d / "b")
    if lost:
        (d / "sub/link").unlink()
    damaged = snapshot(d)
    assert eccstream.repair(d).ok and eccstream.undo(d / part).ok
    assert (d / "b").read_bytes() == ORIGINAL["b"] != (d / "a").read_bytes()
    with pytest.raises(eccstream.StorageError, match=r"the last repair wrote only to .*b$"):
        eccstream.undo(d / "c")
    assert eccstream.undo(d).ok and snapshot(d) == damaged


@pytest.mark.parametrize("mtime", [TICK, WHOLE])
def test_a_lookalike_is_not_let_go_in_silence_when_the_named_file_is_back(tmp_path, mtime):
    d, text = make(tmp_path), b"".join(b"%d,12.50,paid\n" % row for row in range(3000))
    for name, content in (("bill.csv", text), ("sub/copy.csv", text.replace(b"77,12", b"77,1g", 1))):
        (d / name).write_bytes(content)
        retime(d / name, mtime)
        if name == "bill.csv":
            eccstream.update(d)
    with decay(d / "bill.csv") as content:
        content[:] = bytes(len(text))
    said = cli("repair", d / "bill.csv")[1]
    assert (d / "bill.csv").read_bytes() == text
    assert ("copy.csv now counts as a new file" in said) == eccstream.update(d).ok == (mtime == WHOLE)
