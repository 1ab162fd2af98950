"""An inode or a folder that the medium has lost is a missing file, and one that is barred is passed by."""

import errno
import os
import subprocess

import pytest
from harm import KIB, needs, noise, run, snapshot

import eccstream


@pytest.fixture
def fill():
    def fill(root):
        (root / "d/sub").mkdir(parents=True)
        for seed in range(12):
            (root / f"d/{seed}").write_bytes(noise(10 * KIB, seed))
        (root / "d/sub/inner").write_bytes(noise(10 * KIB, 99))
        eccstream.protect(root / "d", redundancy=50)
        return root / "d", snapshot(root / "d")

    return fill


def assert_comes_back(folder, original, out, lost):
    report = eccstream.verify(folder)
    assert report.status == "repairable" and lost in [file.path for file in report.files]
    for name, salvage in (("copy", False), ("salvaged", True)):
        assert eccstream.repair(folder, output=out / name, salvage=salvage).exit_code == 0
        assert snapshot(out / name) == original


@pytest.mark.parametrize(
    ("operation", "path", "number"),
    [("stat", "7", errno.EBADMSG), ("open", "7", errno.EIO), ("list", "sub", errno.EUCLEAN)],
)
def test_on_fuse(fuse, fill, tmp_path, operation, path, number):
    folder, original = fill(fuse.root)
    fuse.refuse(operation, number, folder / path)
    assert_comes_back(folder, original, tmp_path, "7" if path == "7" else "sub/inner")


@pytest.mark.slow
def test_a_folder_block_of_ext4_that_cannot_be_read(ext4, fill, tmp_path):
    folder, original = fill(ext4.root)
    ext4.remount()
    ext4.spoil(folder / "sub", (0, 512))
    assert_comes_back(folder, original, tmp_path, "sub/inner")
    ext4.take("failed_reads")
    done = run("repair", folder)
    assert done.returncode == 4 and b"repair -o can write" in done.stdout and ext4.take("failed_reads") <= 8


@pytest.mark.slow
def test_an_inode_of_ext4_that_fails_its_checksum(ext4, fill, tmp_path):
    folder, original = fill(ext4.root)
    subprocess.run(["umount", ext4.root], check=True)
    spoil = [needs("debugfs"), "-w", "-R", "clri /d/7", ext4.image]
    subprocess.run(spoil, check=True, capture_output=True)
    ext4.mount()
    with pytest.raises(OSError) as caught:
        (folder / "7").stat()
    assert caught.value.errno in (errno.EBADMSG, errno.EUCLEAN)
    assert_comes_back(folder, original, tmp_path, "7")


@pytest.mark.skipif(os.geteuid(), reason="needs root, to make another user's folder")
@pytest.mark.slow
def test_the_trash_of_another_user_blocks_nothing(fill, tmp_path):
    folder, original = fill(tmp_path)
    (folder / ".Trash-1234").mkdir(0o700)
    os.chown(folder / ".Trash-1234", 1234, 1234)
    (folder / "7").unlink()
    done = run("repair", folder, powerless=True)
    assert b".Trash-1234" in done.stdout and (folder / "7").read_bytes() == original["7"][0]
    for verb in (["update"], ["verify"], ["protect", "-f"]):
        done = run(*verb, folder, powerless=True)
        assert done.returncode == 0 and b".Trash-1234" in done.stdout, verb
