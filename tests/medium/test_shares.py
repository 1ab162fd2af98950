"""The lock rules of SMB and NFS, as flock(2) gives them, and file systems that keep no mtimes or modes."""

import contextlib
import errno
import fcntl
import os
import threading
import time

import pytest
from harm import KIB, burst, decay, edit, noise

import eccstream
from eccstream.storage import system


@pytest.fixture(params=["smb", "nfs"])
def share(request, fuse):
    fuse.set(share=request.param, caching=False)
    (fuse.root / "d").mkdir()
    (fuse.root / "d/file").write_bytes(noise(200 * KIB))
    return fuse


def test_the_share_does_break_flock(share):
    with open(share.root / "d/file", "rb") as file, pytest.raises(OSError) as caught:
        fcntl.flock(file, fcntl.LOCK_EX)
        (share.root / "d/file").read_bytes()
    assert caught.value.errno == {"smb": errno.EACCES, "nfs": errno.EBADF}[share.set()["share"]]


@pytest.mark.parametrize("name", ["d/file", "d"])
def test_every_verb_works_on_a_share(share, name):
    target, file = share.root / name, share.root / "d/file"
    eccstream.protect(target)
    for shift in (b"", b"shift"):
        with decay(file) as content:
            burst(content, 0.5, 0.02)
            content[9:9] = shift
        assert eccstream.verify(target).status == "repairable"
        assert eccstream.repair(target).status == "repaired" and file.read_bytes() == noise(200 * KIB)
    edit(file, noise(100 * KIB))
    assert eccstream.update(target).ok and eccstream.verify(target).status == "intact"


@pytest.mark.parametrize("held", ["shared", "exclusive"])
def test_runs_keep_off_each_other_on_a_share(share, monkeypatch, held):
    file = share.root / "d/file"
    eccstream.protect(file)
    file.chmod(0o444)
    monkeypatch.setattr(system, "LOCK_PATIENCE", 0.05)
    in_use = pytest.raises(eccstream.StorageError, match="in use by another run")
    with system.locked(str(file), exclusive=held == "exclusive"):
        with pytest.raises(eccstream.StorageError, match="in use by another run"):
            eccstream.repair(file)
        with in_use if held == "exclusive" else contextlib.nullcontext():
            eccstream.verify(file)
    assert eccstream.repair(file).status == "intact"


def test_writers_that_arrive_together_take_turns(share):
    inside, seen, start = [], [], threading.Barrier(4)

    def work():
        start.wait()
        with system.locked(os.fspath(share.root / "d/file"), exclusive=True):
            inside.append(None)
            time.sleep(0.02)
            seen.append(len(inside))
            inside.pop()

    threads = [threading.Thread(target=work) for _ in range(4)]
    for thread in threads:
        thread.start()
    for thread in threads:
        thread.join()
    assert seen == [1, 1, 1, 1]
