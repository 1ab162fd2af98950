"""Every change in place can be taken back."""

import errno
import itertools
import os
import struct

import pytest
from advice import cli
from faults import interrupted
from harm import CELL, KIB, MIB, Sidecar, burst, decay, edit, flip, noise, rot, snapshot

import eccstream
from eccstream import kernel
from eccstream.storage import system
from eccstream.storage.undo.change import Change
from eccstream.storage.undo.log import Step
from eccstream.storage.undo.record import Record
from eccstream.storage.working import working_path

DAMAGES = {
    "tag": lambda content: content.__setitem__(slice(10, 20), b"a new tag!"),
    "noise": lambda content: flip(content, 1e-4),
    "cut": lambda content: content.__delitem__(slice(-5000, None)),
    "longer": lambda content: content.extend(b"a tag at the end"),
    "shifted": lambda content: content.__setitem__(slice(900 * KIB, 900 * KIB), b"a longer tag"),
}


def record_in(folder):
    [record] = folder.glob(".eccstream-*")
    return record


@pytest.mark.parametrize("damage", DAMAGES)
def test_a_repair_is_undone_from_a_record_as_small_as_the_change(form, damage, tmp_path):
    subject = form(noise(4 * MIB))
    subject.harm_all(lambda content, _: DAMAGES[damage](content))
    subject.main.chmod(0o600)
    before = snapshot(tmp_path)
    assert eccstream.repair(subject.main).status == "repaired"
    assert eccstream.repair(subject.main).status == "intact"
    assert record_in(tmp_path).stat().st_size < 300 * KIB and not record_in(tmp_path).stat().st_mode & 0o77
    assert eccstream.undo(subject.stored).status == "undone" and snapshot(tmp_path) == before
    assert not list(tmp_path.glob(".eccstream-*"))
    with pytest.raises(eccstream.StorageError, match="nothing to undo"):
        eccstream.undo(subject.main)


def test_an_update_is_undone(tmp_path):
    subject = Sidecar(tmp_path, noise(8 * MIB), span=MIB)
    edit(subject.main, b"oops" + subject.data[4:])
    assert (
        eccstream.update(subject.main).ok
        and record_in(tmp_path).stat().st_size < len(subject.originals[1]) / 2
    )
    assert (
        eccstream.undo(subject.main).ok
        and eccstream.repair(subject.main, force=True).ok
        and subject.is_original()
    )


@pytest.mark.parametrize("damage", ["tag", "shifted"])
@pytest.mark.parametrize("since", [lambda path: rot(path, -1), lambda path: edit(path, b"new"), os.unlink])
def test_undo_refuses_where_the_bytes_have_changed_again(tmp_path, damage, since):
    subject = Sidecar(tmp_path, noise(MIB))
    with decay(subject.main) as content:
        DAMAGES[damage](content)
    eccstream.repair(subject.main)
    since(subject.main)
    before = snapshot(tmp_path)
    code, text = cli("undo", subject.main)
    assert code == 4 and "has changed since the repair" in text and snapshot(tmp_path) == before


@pytest.fixture
def folder(tmp_path):
    root = tmp_path / "d"
    (root / "sub").mkdir(parents=True)
    for name in ("a", "b", "c", "sub/d"):
        (root / name).write_bytes(noise(30_000, ord(name[-1])))
    (root / "sub/link").symlink_to("d")
    eccstream.protect(root, redundancy=80)
    rot(root / "a")
    with decay(root / "b") as content:
        content[9:9] = b"shift"
    (root / "sub/d").unlink(), (root / "sub/link").unlink(), (root / "sub").rmdir()
    return root


def test_one_file_of_a_folder_can_be_undone_alone(folder):
    damaged = snapshot(folder)
    eccstream.repair(folder)
    edit(folder / "b", b"newer")
    with pytest.raises(eccstream.StorageError, match="name a single file"):
        eccstream.undo(folder)
    assert eccstream.undo(folder / "a").ok and eccstream.undo(folder / "sub").ok
    assert (
        snapshot(folder) == {**damaged, "b": snapshot(folder)["b"]}
        and (folder / "b").read_bytes() == b"newer"
    )


@pytest.mark.parametrize("fault", ["kill", "full disk"])
@pytest.mark.slow
def test_an_interrupted_undo_is_finished_and_blesses_nothing(folder, fault):
    damaged, stored = snapshot(folder), folder.with_suffix(".ecc").read_bytes()
    for nth in itertools.count(1):
        assert eccstream.repair(folder).ok
        if not interrupted(lambda: eccstream.undo(folder), fault, nth):
            break
        assert not {file.state for file in eccstream.verify(folder).files} - {"damaged", "missing"}
        half_done = any("half done" in notice for notice in eccstream.verify(folder).notices)
        assert eccstream.undo([folder])[0].ok or not half_done
        assert snapshot(folder) == damaged and folder.with_suffix(".ecc").read_bytes() == stored
    assert nth > 8


@pytest.mark.slow
def test_a_killed_repair_and_the_one_that_finishes_it_are_undone_together(folder):
    damaged = snapshot(folder)
    for nth in itertools.count(1):
        if not interrupted(lambda: eccstream.repair(folder), "kill", nth):
            break
        assert eccstream.repair(folder).ok and eccstream.undo(folder).ok
        assert snapshot(folder) == damaged, nth
    assert nth > 15


def test_a_killed_revert_is_rolled_back(tmp_path):
    subject = Sidecar(tmp_path, noise(MIB))
    edited = bytearray(subject.data)
    burst(edited, 0, 3 * CELL), burst(edited, 0.5, CELL)
    for nth in itertools.count(1):
        edit(subject.main, edited)
        if not interrupted(lambda: eccstream.repair(subject.main, force=True), "kill", nth):
            break
        eccstream.repair(subject.main)
        assert subject.main.read_bytes() in (edited, subject.data)
    assert nth > 8


@pytest.mark.parametrize("room", [0, 1000])
def test_with_no_room_for_the_record_a_repair_goes_on_and_says_so(tmp_path, monkeypatch, room):
    subject, write_at = Sidecar(tmp_path, noise(MIB)), system.write_at
    rot(subject.main), eccstream.repair(subject.main)
    with decay(subject.main) as content:
        burst(content, 0.5, 20_000)

    def write(fd, offset, data):
        if not os.path.samestat(os.fstat(fd), subject.main.stat()) and offset + len(data) > room:
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))
        write_at(fd, offset, data)

    with monkeypatch.context() as patch:
        patch.setattr(system, "write_at", write)
        code, text = cli("repair", "-q", subject.main)
    assert code == 0 and "cannot be undone" in text and "No space left" in text
    assert cli("undo", subject.main)[0] == 4 and subject.is_original()


def test_a_damaged_record_undoes_nothing(tmp_path):
    subject = Sidecar(tmp_path, noise(MIB))
    with decay(subject.main) as content:
        burst(content, 0.5, 20_000)
    eccstream.repair(subject.main)
    rot(record_in(tmp_path), 5000)
    with pytest.raises(eccstream.StorageError, match="its record is damaged"):
        eccstream.undo(subject.main)
    assert subject.is_original()


@pytest.mark.parametrize("path", ["../victim", "out/victim", "/victim"])
def test_a_record_names_nothing_outside_its_folder(folder, tmp_path, path):
    (tmp_path / "victim").symlink_to("x")
    (folder / "out").symlink_to(tmp_path)
    with Change(Record(f"{folder}.ecc", [str(folder)]), "repair") as change:
        change._add(Step("create", 0, path, after="link x"))
    eccstream.undo([folder])
    assert (tmp_path / "victim").is_symlink()


def test_the_record_is_never_protected_or_reported(folder):
    inside = folder / "parity"
    eccstream.protect(folder, sidecar=inside)
    rot(folder / "c")
    assert eccstream.repair(folder, sidecar=inside).ok and eccstream.verify(folder, sidecar=inside).ok
    assert eccstream.protect(record_in(folder)).status == "skipped"


def test_the_journal_of_release_1_is_understood(tmp_path):
    subject = Sidecar(tmp_path, noise(3 * CELL))
    rot(subject.main), rot(subject.main, 2 * CELL)
    damaged, mtime = subject.main.read_bytes(), subject.main.stat().st_mtime_ns
    table = int.from_bytes(kernel.cell_crcs(damaged), "little") % (2**64 - 59)
    page = struct.pack("<QII", 0, kernel.crc32c(damaged[:CELL]), kernel.crc32c(subject.data[:CELL]))
    with open(working_path(str(subject.main), "journal"), "wb") as journal:
        journal.write(struct.pack("<8sqQQ", b"eccjrnl1", mtime, len(damaged), table) + page)
    edit(subject.main, subject.data[:CELL] + damaged[CELL:])
    assert eccstream.update(subject.main).status == "repairable"
    assert eccstream.repair(subject.main).ok and subject.is_original()
    assert subject.main.stat().st_mtime_ns == mtime and record_in(tmp_path).suffix == ".undo"
