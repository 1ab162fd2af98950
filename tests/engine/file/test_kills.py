"""A kill or a full disk at any write leaves things no worse, and the same command then finishes."""

import itertools
import os
import subprocess

import numpy as np
import pytest
from faults import interrupted
from harm import CELL, COMMAND, KIB, MIB, Container, Sidecar, burst, contents, decay, edit, noise, wipe

import eccstream
from eccstream.format.mapfile import write_map
from eccstream.storage import inplace, system

FAULTS = pytest.mark.parametrize("fault", ["kill", "full disk"])


def scattered(content):
    for at in (0, 150 * KIB, 300 * KIB):
        burst(content, at + 100, CELL)


def shifted(content):
    content[1000:1000] = b"?"


def visible(folder):
    return sorted(path.name for path in folder.iterdir() if not path.name.startswith(".eccstream-"))


@pytest.mark.slow
@FAULTS
@pytest.mark.parametrize("damage", [scattered, shifted])
@pytest.mark.usefixtures("one_thread")
def test_repair(form, fault, damage, monkeypatch, tmp_path):
    monkeypatch.setattr(inplace, "_BATCH", 3 * CELL)
    subject = form(noise(400 * KIB), span=200 * KIB, redundancy=20)
    subject.main.chmod(0o640)
    before = subject.main.stat()
    for nth in itertools.count(1):
        with decay(subject.stored) as content:
            wipe(content, len(content) - 2 * CELL, 2 * CELL)
        with decay(subject.main) as content:
            damage(content)
        damaged, original = (np.frombuffer(bytes(one), np.uint8) for one in (content, subject.originals[0]))
        if not interrupted(lambda: eccstream.repair(subject.main), fault, nth):
            break
        now = np.fromfile(subject.main, np.uint8)
        if len(damaged) == len(original):
            assert ((now == damaged) | (now == original)).all()
        else:
            assert now.tobytes() in (damaged.tobytes(), original.tobytes())
        assert eccstream.verify(subject.main).exit_code in (0, 1)
        assert eccstream.repair(subject.main).ok and subject.is_original()
        assert contents(tmp_path) == sorted(subject.files)
        assert subject.main.stat().st_mode == before.st_mode
        assert isinstance(subject, Container) or subject.main.stat().st_mtime_ns == before.st_mtime_ns
    assert nth > 5


@pytest.mark.slow
@FAULTS
def test_repair_of_a_woven_file(fault, monkeypatch, tmp_path, small_stripes):
    small_stripes(200 * KIB, rows=10)

    def woven(data, **options):
        subject = Sidecar(tmp_path, data, codec="rs:n=14,k=10")
        assert eccstream.info(subject.main).format_version == 2
        return subject

    test_repair(woven, fault, scattered, monkeypatch, tmp_path)


@pytest.mark.slow
def test_a_killed_repair_with_a_map(tmp_path):
    subject = Sidecar(tmp_path, noise(400 * KIB))
    (tmp_path / "map").write_text(write_map([(100, 300), (300 * KIB, 302 * KIB)], 400 * KIB))
    for nth in itertools.count(1):
        with decay(subject.main) as content:
            scattered(content)
        if not interrupted(lambda: eccstream.repair(subject.main, map_file=tmp_path / "map"), "kill", nth):
            break
        assert eccstream.repair(subject.main, map_file=tmp_path / "map").ok and subject.is_original()
    assert nth > 5


@pytest.mark.slow
def test_an_edit_after_a_killed_repair_is_not_reverted(tmp_path):
    subject, verdicts = Sidecar(tmp_path, noise(400 * KIB)), set()
    for nth in itertools.count(1):
        with decay(subject.main) as content:
            scattered(content)
        if not interrupted(lambda: eccstream.repair(subject.main), "kill", nth):
            break
        edited = subject.main.read_bytes()[:-1] + b"!"
        edit(subject.main, edited)
        report = eccstream.repair(subject.main)
        verdicts.add((report.status, report.doubt))
        assert subject.main.read_bytes() == edited
        assert eccstream.repair(subject.main, force=True).ok and subject.is_original()
    assert verdicts == {("changed", None), ("doubtful", "interrupted")}


@FAULTS
@pytest.mark.parametrize("nameless", [True, pytest.param(False, marks=pytest.mark.slow)])
@pytest.mark.parametrize("verb", ["protect", "encode", "decode"])
def test_a_new_file_appears_whole_or_not_at_all(tmp_path, fault, nameless, verb, monkeypatch):
    if not nameless:
        monkeypatch.delattr(os, "O_TMPFILE")
    source, output = tmp_path / "in", tmp_path / "out"
    source.write_bytes(noise(50 * KIB))
    if verb == "decode":
        eccstream.encode(source, tmp_path / "made")
        (tmp_path / "made").replace(source)

    def action():
        getattr(eccstream, verb)(source, **{"sidecar" if verb == "protect" else "output": output})

    action()
    whole = output.read_bytes()
    for nth in itertools.count(1):
        output.unlink()
        if not interrupted(action, fault, nth):
            break
        assert visible(tmp_path) == ["in"] or output.read_bytes() == whole
        assert not (nameless and list(tmp_path.glob(".eccstream-*")))
        if not output.exists():
            action()
            assert output.read_bytes() == whole and len(list(tmp_path.iterdir())) == 2
    assert nth > 3


@FAULTS
def test_update_is_atomic(tmp_path, fault):
    subject = Sidecar(tmp_path, noise(50 * KIB))
    edit(subject.main, noise(60 * KIB))
    for nth in itertools.count(1):
        subject.stored.write_bytes(subject.originals[1])
        if not interrupted(lambda: eccstream.update(subject.main), fault, nth):
            break
        assert subject.stored.read_bytes() == subject.originals[1] or eccstream.verify(subject.main).ok
        assert eccstream.update(subject.main).ok and eccstream.verify(subject.main).ok
    assert nth > 5


@pytest.mark.parametrize("damage", [scattered, shifted])
@pytest.mark.slow
def test_runs_at_once_do_no_harm(form, damage):
    subject = form(noise(4 * MIB))
    with decay(subject.main) as content:
        damage(content)
    runs = [subprocess.Popen([*COMMAND, "repair", "-q", subject.main]) for _ in range(3)]
    assert [one.wait() for one in runs] == [0, 0, 0] and subject.is_original()


def test_a_file_in_use_is_not_waited_for_forever(form, monkeypatch):
    monkeypatch.setattr(system, "LOCK_PATIENCE", 0.05)
    subject = form(b"data")
    with system.locked(str(subject.main), exclusive=False):
        assert eccstream.verify(subject.main).ok
        with pytest.raises(eccstream.StorageError, match="in use by another run"):
            eccstream.repair(subject.main)


@pytest.mark.parametrize("damage", [scattered, shifted])
def test_every_write_is_synced_before_success(form, damage, monkeypatch):
    unsynced, pwrite, fsync = set(), os.pwrite, os.fsync
    monkeypatch.setattr(
        os, "pwrite", lambda fd, *rest: unsynced.add(os.fstat(fd).st_ino) or pwrite(fd, *rest)
    )
    monkeypatch.setattr(os, "fsync", lambda fd: unsynced.discard(os.fstat(fd).st_ino) or fsync(fd))
    subject = form(noise(400 * KIB))
    assert not unsynced
    with decay(subject.main) as content:
        damage(content)
    assert eccstream.repair(subject.main).status == "repaired" and not unsynced
