"""What a repair writes, on disks that drop writes, are full, or refuse to keep mtimes and modes."""

import errno
import itertools
import os

import pytest
from faults import interrupted
from harm import CELL, KIB, MIB, burst, decay, noise, run

import eccstream

SIZE = 300 * KIB + 100
HARMS = ["burst", "shift", "missing", "short"]


def protected(root, what, size=SIZE):
    (root / "d").mkdir()
    (root / "d/file").write_bytes(noise(size))
    target = root / "d" if what == "folder" else root / "d/file"
    eccstream.protect(target, redundancy=120)
    return target, root / "d/file"


def harm(file, how):
    with decay(file) as content:
        if how == "burst":
            burst(content, 0.5, 0.05)
        elif how == "shift":
            content[9:9] = b"shift"
        elif how == "short":
            del content[-100:]
    if how == "missing":
        file.unlink()


@pytest.mark.parametrize("how", [*HARMS, "sidecar", "output"])
@pytest.mark.parametrize("what", ["file", "folder"])
def test_a_write_that_is_acknowledged_and_dropped_is_noticed(fuse, what, how):
    target, file = protected(fuse.root, what)
    harm(*((target.with_suffix(".ecc"), "burst") if how == "sidecar" else (file, how)))
    fuse.set(dropping=[0, 1 << 40])
    try:
        report = eccstream.repair(target, output=fuse.root / "out" if how == "output" else None)
        said = report.exit_code == 4 and " ".join(report.notices)
    except eccstream.StorageError as error:
        said = str(error)
    assert "does not give back what was written" in said
    assert not (fuse.root / "out").exists() and file.exists() == (how != "missing")
    fuse.set(dropping=None)
    assert eccstream.repair(target).ok and fuse.behind(file).read_bytes() == noise(SIZE)


def test_a_sidecar_is_not_replaced_by_one_that_the_disk_has_dropped(fuse):
    target, _ = protected(fuse.root, "file")
    fuse.set(dropping=[0, 1 << 40])
    with pytest.raises(eccstream.StorageError, match="does not give back what was written"):
        eccstream.protect(target, force=True)
    fuse.set(dropping=None)
    assert eccstream.verify(target).status == "intact"


@pytest.mark.parametrize("what", ["file", "folder"])
@pytest.mark.slow
def test_a_device_that_drops_writes_beneath_ext4(ext4, what):
    target, file = protected(ext4.root, what)
    harm(file, "burst")
    [place] = ext4.places(file, 0, SIZE)
    ext4.host.set(dropping=place)
    done = run("repair", target)
    assert done.returncode == 4 and b"does not give back what was written" in done.stdout + done.stderr
    ext4.host.set(dropping=None)
    assert run("repair", target).returncode == 0
    ext4.remount()
    assert file.read_bytes() == noise(SIZE)


@pytest.mark.parametrize("size", [700, SIZE])
@pytest.mark.parametrize("what", ["file", "folder"])
def test_a_bad_sector_in_the_last_partial_block(ext4, what, size):
    target, file = protected(ext4.root, what, size)
    before = file.stat()
    ext4.spoil(file, (size - size % 512, size))
    assert eccstream.repair(target).status == "repaired" and ext4.is_healed()
    ext4.remount()
    assert file.read_bytes() == noise(size)
    assert (file.stat().st_ino, file.stat().st_mtime_ns) == (before.st_ino, before.st_mtime_ns)


@pytest.mark.slow
@pytest.mark.parametrize("what", ["file", "folder"])
def test_a_kill_among_bad_sectors_is_finished_by_the_next_repair(ext4, what):
    target, file = protected(ext4.root, what)
    mtime = file.stat().st_mtime_ns
    for nth in itertools.count(1):
        ext4.spoil(file, (8192, 20_000), (SIZE - 100, SIZE))
        if not interrupted(lambda: eccstream.repair(target), "kill", nth):
            break
        assert eccstream.repair(target).ok
        assert (file.read_bytes(), file.stat().st_mtime_ns) == (noise(SIZE), mtime)
    assert nth > 8


@pytest.mark.parametrize("change", [-100, 100])
@pytest.mark.parametrize("what", ["file", "folder"])
@pytest.mark.slow
def test_a_file_that_is_a_little_short_or_long_is_mended_on_a_full_disk(ext4, what, change):
    target, file = protected(ext4.root, what, 2 * MIB + 1000)
    before = file.stat()
    os.truncate(file, before.st_size + change)
    os.utime(file, ns=(before.st_atime_ns, before.st_mtime_ns))
    ext4.fill()
    assert eccstream.repair(target).status == "repaired"
    assert file.read_bytes() == noise(2 * MIB + 1000) and file.stat().st_ino == before.st_ino


@pytest.mark.parametrize("how", [*HARMS, "long", "output"])
@pytest.mark.parametrize("what", ["file", "folder"])
def test_holes_are_kept(tmp_path, what, how):
    def write(file, content, mtime):
        with open(file, "wb") as sparse:
            for at in range(0, len(content), CELL):
                if any(page := content[at : at + CELL]):
                    os.pwrite(sparse.fileno(), page, at)
            sparse.truncate(len(content))
        os.utime(file, (mtime, mtime))

    (tmp_path / "d").mkdir()
    file, original = tmp_path / "d/image", noise(64 * KIB) + bytes(MIB) + noise(64 * KIB, 1) + bytes(MIB + 5)
    write(file, original, 1e9)
    room = file.stat().st_blocks
    if room * 512 > MIB:
        pytest.skip("this file system has no holes")
    target = file.parent if what == "folder" else file
    eccstream.protect(target, redundancy=120)
    harmed = {"burst": bytes(CELL) + original[CELL:], "short": original[:-MIB], "long": original + bytes(100)}
    write(file, harmed.get(how, b"shift" + original), 1e9)
    if how == "missing":
        file.unlink()
    output = tmp_path / "out" if how == "output" else None
    assert eccstream.repair(target, output=output).status == "repaired"
    mended = file if not output else output / "image" if what == "folder" else output
    assert mended.read_bytes() == original and mended.stat().st_blocks <= room + 2 * CELL // 512


def test_a_file_without_holes_gets_none(tmp_path):
    (tmp_path / "swap").write_bytes(noise(64 * KIB) + bytes(MIB))
    room = (tmp_path / "swap").stat().st_blocks
    eccstream.protect(tmp_path / "swap")
    harm(tmp_path / "swap", "shift")
    assert eccstream.repair(tmp_path / "swap").ok and (tmp_path / "swap").stat().st_blocks == room


@pytest.mark.slow
@pytest.mark.parametrize("how", ["burst", "shift", "short", "sector"])
def test_every_name_of_a_small_file_is_mended(ext4, how):
    (ext4.root / "d").mkdir()
    names = [ext4.root / "d" / name for name in ("b", "c")]
    (ext4.root / "d/a").write_bytes(noise(1234))
    names[0].write_bytes(noise(60_000))
    os.link(*names)
    eccstream.protect(ext4.root / "d", redundancy=150)
    ext4.spoil(names[0], (8192, 8704)) if how == "sector" else harm(names[0], how)
    assert eccstream.repair(ext4.root / "d").status == "repaired"
    assert names[0].samefile(names[1]) and names[1].read_bytes() == noise(60_000)


@pytest.mark.parametrize("number", [errno.EPERM, errno.ENOTSUP])
@pytest.mark.parametrize("what", ["file", "folder"])
def test_a_refused_mtime_or_mode_is_a_notice(fuse, what, number):
    (fuse.root / "d").mkdir()
    file, out = fuse.root / "d/file", fuse.root / "out"
    file.write_bytes(noise(SIZE))
    (fuse.root / "d/link").symlink_to("file")
    file.chmod(0o640)
    fuse.refuse("utime", number)
    fuse.refuse("chmod", number)
    target, cause = file.parent if what == "folder" else file, os.strerror(number)
    [notice] = (one for one in eccstream.protect(target, redundancy=120).notices if cause in one)
    assert f"cannot set its permissions: {cause}" in notice

    harm(fuse.behind(file), "burst")
    report = eccstream.repair(target, output=out)
    assert report.ok and any(f"cannot set its mtime: {cause}" in one for one in report.notices)
    assert not any(".tmp" in one for one in report.notices)
    assert (out / "file" if what == "folder" else out).read_bytes() == noise(SIZE)

    for how in HARMS:
        if how != "burst":
            harm(fuse.behind(file), how)
        report = eccstream.repair(target)
        assert report.ok and any("mtime" in one for one in report.notices), how
        assert fuse.behind(file).read_bytes() == noise(SIZE)
        fuse.set(broken={})
        eccstream.protect(target, redundancy=120, force=True)
        fuse.refuse("utime", number)


def test_a_refused_mtime_does_not_skip_the_sync(fuse):
    target, file = protected(fuse.root, "file")
    harm(file, "burst")
    fuse.refuse("utime", errno.ENOTSUP)
    fuse.refuse("fsync", errno.ENOSPC, file)
    with pytest.raises(eccstream.StorageError, match="No space left"):
        eccstream.repair(target)
