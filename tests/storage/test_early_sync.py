"""A large new file is synced on another thread while it is written."""

import errno
import os
import threading
import time

import pytest
from harm import KIB, noise

import eccstream
from eccstream.storage import system
from eccstream.storage.atomic import NewFile


@pytest.fixture(autouse=True)
def early(monkeypatch):
    monkeypatch.setattr("eccstream.storage.writing._WORTH_A_SYNC", 8 * KIB)


@pytest.mark.parametrize("verb", [eccstream.protect, eccstream.encode])
def test_a_failure_that_only_the_early_sync_hears_of_is_not_lost(tmp_path, monkeypatch, verb):
    (tmp_path / "file").write_bytes(noise(3000 * KIB))
    failures = [OSError(errno.EIO, "the disk is failing")]

    def sync(fd):
        if threading.current_thread() is not threading.main_thread() and failures:
            time.sleep(0.1)
            raise failures.pop()

    monkeypatch.setattr(system, "sync", sync)
    with pytest.raises(eccstream.StorageError, match="cannot write: the disk is failing"):
        verb(tmp_path / "file")
    assert os.listdir(tmp_path) == ["file"]


def test_a_file_that_is_dropped_stays_open_for_it_with_nothing_left_to_sync(tmp_path, monkeypatch):
    sizes = []
    monkeypatch.setattr(system, "sync", lambda fd: (time.sleep(0.1), sizes.append(os.fstat(fd).st_size)))
    with NewFile(tmp_path / "dropped") as new:
        new.write(noise(10 * KIB))
    assert sizes == [0] and not os.listdir(tmp_path)


def test_it_is_done_without_where_no_thread_can_be_started(tmp_path, monkeypatch):
    def start(_):
        raise RuntimeError("can't start new thread")

    (tmp_path / "file").write_bytes(noise(3000 * KIB))
    monkeypatch.setattr(threading.Thread, "start", start)
    assert eccstream.protect(tmp_path / "file", threads=1).ok
    assert eccstream.verify(tmp_path / "file", threads=1).ok


def test_the_last_sync_comes_after_the_last_write(tmp_path, monkeypatch):
    sizes = []
    monkeypatch.setattr(system, "sync", lambda fd: sizes.append(os.fstat(fd).st_size))
    with NewFile(tmp_path / "file", mending=False) as new:
        for size in (10 * KIB, 1):
            new.write(noise(size))
        new.confirm()
    assert len(sizes) == 2 and sizes[-1] == 10 * KIB + 1
