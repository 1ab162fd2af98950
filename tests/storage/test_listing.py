"""The listing's short cut through the C kernel gives what the careful way gives."""

import os
import sys

import pytest

from eccstream import StorageError, kernel
from eccstream.engine.work import Work
from eccstream.kernel.lists import list_folders
from eccstream.storage.listing import list_folder

pytestmark = pytest.mark.skipif(
    sys.platform != "linux" or kernel.paths.name() == "numpy", reason="needs the short cut, and any name"
)


def careful(monkeypatch, *arguments):
    with monkeypatch.context() as patch:
        patch.setenv("ECCSTREAM_KERNEL", "numpy")
        return list_folder(*arguments)


@pytest.mark.parametrize("threads", [1, 4])
def test_both_ways_agree(tmp_path, monkeypatch, threads):
    for number in range(150):
        (folder := tmp_path / f"{number}/below").mkdir(parents=True)
        (folder / os.fsdecode(b"\xff\n")).write_bytes(bytes(number))
    (tmp_path / "1/.eccstream-0123456789abcdef.tmp").touch()
    (tmp_path / "1/x.eccstream-0123456789abcdef.tmp").touch()
    (sidecar := tmp_path / "2/own.ecc").touch()
    (tmp_path / "3/link").symlink_to(tmp_path)
    (tmp_path / "4/second name").hardlink_to(sidecar)
    os.mkfifo(tmp_path / "5/pipe")
    os.utime(tmp_path / "6", ns=(0, -1_500_000_001))
    os.utime(tmp_path / "7/below", ns=(0, 1 << 63))
    arguments = str(tmp_path), (), str(sidecar)
    listing = list_folder(*arguments, Work(threads).in_order)
    assert listing == careful(monkeypatch, *arguments)
    assert len(listing.found) == 453 and listing.special == [b"5/pipe"]


def test_a_folder_that_fails_is_left_and_after_a_strange_failure_so_is_the_rest(tmp_path):
    (tmp_path / "a").mkdir()
    (tmp_path / "a/file").touch()
    listed = list_folders(bytes(tmp_path) + b"/", [b"gone/", b"a/", b"a/file/", b""])
    assert (listed.paths, listed.left) == ([b"a/file"], [b"gone/", b"a/file/", b""])


def test_a_path_that_is_too_long_to_be_opened_is_an_error(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for _ in range(17):
        os.mkdir("x" * 250)
        os.chdir("x" * 250)
    with pytest.raises(StorageError, match="cannot list: File name too long"):
        list_folder(str(tmp_path))
