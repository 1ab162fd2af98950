"""The fallbacks for calls that Windows and macOS lack, tried by taking the calls away."""

import errno
import os
import re

import pytest
from harm import MIB, ROOT, burst, contents, decay, noise

import eccstream
from eccstream.storage import system


def refusing(number):
    def refuse(*_, **__):
        raise OSError(number, os.strerror(number))

    return refuse


@pytest.fixture(params=["calls missing", "calls refused"])
def poor_system(request, monkeypatch):
    if request.param == "calls missing":
        for name in (
            "preadv",
            "pwrite",
            "posix_fadvise",
            "O_TMPFILE",
            "sched_getaffinity",
            "fchown",
            "listxattr",
        ):
            monkeypatch.delattr(os, name, raising=False)
        monkeypatch.setattr(system, "fcntl", None)
        monkeypatch.setattr(os, "supports_fd", set())
        real = os.open
        monkeypatch.setattr(
            os,
            "open",
            lambda path, *rest: (refusing(errno.EACCES) if os.path.isdir(path) else real)(path, *rest),
        )
    else:  # As on FAT, or a network share.
        monkeypatch.setattr(system, "open_nameless", lambda folder: None)
        monkeypatch.setattr(system.fcntl, "flock", refusing(errno.ENOLCK))
        monkeypatch.setattr(os, "link", refusing(errno.EPERM))
        monkeypatch.setattr(os, "chmod", refusing(errno.EPERM))
        monkeypatch.setattr(os, "fsync", refusing(errno.EINVAL))


def test_the_main_job(form, poor_system, tmp_path):
    subject = form(noise(3 * MIB))
    for shift in (b"", b"shift"):
        with decay(subject.main) as content:
            burst(content, 0.4, 0.05)
            content[9:9] = shift
        mtime = subject.main.stat().st_mtime_ns
        subject.assert_recovers()
        assert subject.main.stat().st_mtime_ns == mtime
    assert contents(tmp_path) == sorted(subject.files)


def test_a_file_that_appears_meanwhile_is_still_not_replaced(poor_system, tmp_path):
    (tmp_path / "data").write_bytes(b"data")
    with pytest.raises(eccstream.StorageError, match="already exists"):
        eccstream.encode(
            tmp_path / "data", progress=lambda *_: (tmp_path / "data.ecs").write_bytes(b"precious")
        )
    assert (tmp_path / "data.ecs").read_bytes() == b"precious"


def test_such_calls_stay_in_storage():
    unportable = re.compile(
        r"\bfcntl\b|\bos\.(pread|pwrite|posix_|fsync|fdatasync|fchown|O_TMPFILE|sched_|link\b)"
    )
    users = {
        path.parent.name for path in (ROOT / "eccstream").rglob("*.py") if unportable.search(path.read_text())
    }
    assert users == {"storage"}
