import errno
import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
from harm import CELL, MIB, Sidecar, burst, decay, needs, noise, run, wipe

import eccstream
from eccstream.storage import system
from eccstream.storage.opening import open_source


@pytest.fixture
def bad_sectors(monkeypatch):
    """Make ranges of a file fail to read until they are written. Returns the list of failed reads."""

    def spoil(path, ranges):
        inode, failed, read_at, write_at = path.stat().st_ino, [], system.read_at, system.write_at

        def read(fd, offset, out):
            if os.fstat(fd).st_ino == inode and any(a < offset + len(out) and offset < b for a, b in ranges):
                failed.append((offset, len(out)))
                raise OSError(errno.EIO, os.strerror(errno.EIO))
            return read_at(fd, offset, out)

        def write(fd, offset, data):
            if os.fstat(fd).st_ino == inode:
                ranges[:] = [(a, b) for a, b in ranges if not offset <= a < b <= offset + len(data)]
            write_at(fd, offset, data)

        monkeypatch.setattr(system, "read_at", read)
        monkeypatch.setattr(system, "write_at", write)
        return failed

    return spoil


def test_a_failed_read_is_narrowed_to_its_sectors_and_asked_once(tmp_path, bad_sectors):
    data, out = noise(MIB), bytearray(MIB)
    (tmp_path / "data").write_bytes(data)
    failed = bad_sectors(tmp_path / "data", [(5120, 5632), (20480, 28672)])
    with open_source(tmp_path / "data") as source:
        for _ in range(2):
            failed.clear()
            assert source.read(0, memoryview(out)) == [(5120, 5632), (20480, 28672)]
    assert not failed
    assert out == data[:5120] + bytes(512) + data[5632:20480] + bytes(8192) + data[28672:]


@pytest.mark.parametrize("content", [noise(2 * MIB), bytes(2 * MIB)], ids=["random", "zeros"])
def test_unreadable_sectors_are_erasures_and_are_written_again(form, bad_sectors, content):
    subject = form(content)
    ranges = [(at, at + 512) for at in range(0, len(subject.originals[0]), 512 * 17)]
    bad_sectors(subject.main, ranges)
    assert eccstream.verify(subject.main).status == "repairable"
    assert eccstream.repair(subject.main).status == "repaired"
    assert not ranges and subject.is_original()


def test_what_cannot_be_read_is_not_protected(tmp_path, bad_sectors):
    (tmp_path / "data").write_bytes(noise(MIB))
    bad_sectors(tmp_path / "data", [(8192, 8704)])
    with pytest.raises(eccstream.StorageError, match="cannot read byte 8,192"):
        eccstream.protect(tmp_path / "data")
    assert os.listdir(tmp_path) == ["data"]


def test_a_failed_write_back_points_to_a_copy(form, monkeypatch):
    subject = form(noise(MIB))
    with decay(subject.main) as content:
        burst(content, 0.5, 0.01)

    def refuse(*_):
        raise OSError(errno.EIO, os.strerror(errno.EIO))

    monkeypatch.setattr(system, "write_at", refuse)
    with pytest.raises(eccstream.StorageError, match="Input/output error; use -o"):
        eccstream.repair(subject.main)


def test_bytes_that_change_after_their_proof_are_not_written(form, monkeypatch, tmp_path):
    subject, read_at, reads = form(noise(100_000)), system.read_at, []

    def flaky(fd, offset, out):
        count = read_at(fd, offset, out)
        if subject.data[50_000:50_016] in out.tobytes():
            reads.append(offset)
            out[out.tobytes().index(subject.data[50_000:50_016])] ^= len(reads) > 1
        return count

    monkeypatch.setattr(system, "read_at", flaky)
    with pytest.raises(eccstream.StorageError, match="other bytes when it was read again"):
        subject.salvage(tmp_path / "out")
    assert not (tmp_path / "out").exists()


@pytest.mark.skipif(sys.platform != "linux", reason="uses LD_PRELOAD")
def test_a_file_that_really_fails(form, tmp_path):
    library, subject = tmp_path / "bad.so", form(noise(2 * MIB))
    subprocess.run(
        [needs("cc"), "-shared", "-fPIC", "-o", library, Path(__file__).with_name("bad_sectors.c")],
        check=True,
    )
    failing = {
        "LD_PRELOAD": str(library),
        "BAD_FILE": str(subject.main),
        "BAD_FROM": "512000",
        "BAD_TO": "665600",
    }
    assert run("verify", subject.main, env={**os.environ, **failing}).returncode == 1
    assert run("repair", subject.main, "-o", tmp_path / "out", env={**os.environ, **failing}).returncode == 0
    assert (tmp_path / "out").read_bytes() == subject.originals[0]


def test_a_map_that_ddrescue_wrote(tmp_path):
    subject = Sidecar(tmp_path, noise(2 * MIB))
    lines = [f"{at} {512 * 13} +\n{at + 512 * 13} 512 -\n" for at in range(0, 2 * MIB, 512 * 14)]
    (tmp_path / "faults").write_text("0 +\n" + "".join(lines))
    rescue = [needs("ddrescue"), "-q", "--test-mode=faults", "data", "image", "map"]
    subprocess.run(rescue, cwd=tmp_path, check=True)
    words = ["repair", "image", "--sidecar", "data.ecc", "-o", "out"]
    assert run(*words, cwd=tmp_path).returncode == 3
    assert run(*words, "--map", "map", cwd=tmp_path).returncode == 0
    assert (tmp_path / "out").read_bytes() == subject.data


def test_a_block_device(tmp_path):
    data = noise(2 * MIB)
    (tmp_path / "disk").write_bytes(data)
    attach = [shutil.which("losetup") or "false", "--find", "--show", tmp_path / "disk"]
    device = subprocess.run(attach, capture_output=True, text=True, check=False).stdout.strip()
    if not device:
        pytest.skip("needs a loop device")
    try:
        assert eccstream.protect(device, sidecar=tmp_path / "disk.ecc").size == len(data)
        with open(device, "r+b") as disk:
            content = bytearray(disk.read())
            wipe(content, 3 * CELL, 20 * CELL)
            disk.seek(0)
            disk.write(content)
        assert eccstream.repair(device, sidecar=tmp_path / "disk.ecc").status == "repaired"
        assert Path(device).read_bytes() == data
    finally:
        subprocess.run(["losetup", "--detach", device], check=True)
