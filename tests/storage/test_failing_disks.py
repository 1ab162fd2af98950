import errno
import os
import shutil
import subprocess
from pathlib import Path

import pytest
from harm import CELL, MIB, Sidecar, burst, decay, flip, needs, noise, run, wipe

import eccstream
from eccstream.storage import system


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


@pytest.mark.slow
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


@pytest.mark.parametrize("rate", [0, 1e-7, 1e-4])
def test_the_digest_speaks_before_a_map_of_other_offsets(form, tmp_path, rate):
    """Such a map counts from the start of the disk, and so calls all of the image unrescued."""
    subject = form(noise(2 * MIB))
    with decay(subject.main) as content:
        flip(content, rate)
    (tmp_path / "disk").write_bytes(bytes(8 * MIB) + subject.main.read_bytes())
    rescue = [needs("ddrescue"), "-q", "-i", "8Mi", "-o", "0", "disk", "image", "map"]
    subprocess.run(rescue, cwd=tmp_path, check=True)
    with decay(subject.main) as content:
        content[:] = (tmp_path / "image").read_bytes()
    report = eccstream.repair(subject.main, map_file=tmp_path / "map")
    assert report.status == ("repaired" if rate else "intact") and subject.is_original()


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
