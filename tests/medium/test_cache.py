"""verify and repair hear from the medium, and not from the page cache."""

import pytest
from harm import KIB, MIB, burst, decay, noise, run

import eccstream


def protected(root, what):
    """What to verify, and the file in which the disk is to fail. All of it is left in the cache."""
    (root / "d").mkdir()
    file = root / "d/file"
    file.write_bytes(noise(2 * MIB))
    if what == "container":
        eccstream.encode(file)
        target = victim = root / "d/file.ecs"
    else:
        target = root / "d" if "folder" in what else file
        eccstream.protect(target)
        victim = target.with_suffix(".ecc") if "sidecar" in what else file
    assert eccstream.verify(target).status == "intact"
    return target, victim


def spoil_beneath_the_cache(disk, file, bad, check):
    """Spoil a file that is cached, and assert `check`. The system is free to drop its cache, so try again."""
    for _ in range(5):
        disk.heal()
        for path in disk.root.rglob("*"):
            if path.is_file():
                path.read_bytes()
        disk.spoil(file, bad)
        disk.take("failed_reads")
        if check() and not disk.take("failed_reads"):
            return
    pytest.fail("the cache has never answered")


@pytest.mark.parametrize("what", ["file", "sidecar", "container", "folder", "sidecar of a folder"])
def test_a_disk_that_fails_beneath_the_cache_is_noticed(disk, what):
    target, victim = protected(disk.root, what)
    original = victim.read_bytes()
    verbs = eccstream.verify, eccstream.repair
    spoil_beneath_the_cache(
        disk,
        victim,
        (64 * KIB, 128 * KIB),
        lambda: all(verb(target, cached=True).status == "intact" for verb in verbs),
    )
    assert eccstream.verify(target).status == "repairable"
    assert eccstream.repair(target).status == "repaired"
    assert eccstream.verify(target).status == "intact" and victim.read_bytes() == original


@pytest.mark.slow
def test_the_commands_have_the_flag(fuse):
    target, victim = protected(fuse.root, "file")
    codes = lambda: [run(verb, "--cached", target).returncode for verb in ("verify", "repair")]  # noqa: E731
    spoil_beneath_the_cache(fuse, victim, (0, 512), lambda: codes() == [0, 0])
    assert run("verify", target).returncode == 1


@pytest.mark.parametrize("what", ["file", "folder"])
def test_pages_that_wait_to_be_written_are_flushed_and_then_read(ext4, tmp_path, what):
    (ext4.root / "d").mkdir()
    for name in "abcdef":
        (ext4.root / "d" / name).write_bytes(noise(10 * KIB))
    target, sidecar = ext4.root / ("d/f" if what == "file" else "d"), tmp_path / "sidecar"
    eccstream.protect(target, sidecar=sidecar)
    ext4.host.set(dropping=[0, 1 << 40])
    assert eccstream.verify(target, sidecar=sidecar, cached=True).status == "intact"
    report = eccstream.verify(target, sidecar=sidecar)
    assert report.status != "intact" and not report.intact_files


@pytest.mark.parametrize("what", ["file", "folder"])
def test_a_copy_is_read_from_its_medium(fuse, tmp_path, what):
    target, victim = protected(tmp_path, what)
    copy, its_victim = protected(fuse.root, what)
    with decay(victim) as content:
        burst(content, 0.2, 0.5)
    options = {"copies": [copy], "cached": True, "output": tmp_path / "out", "force": True}
    spoil_beneath_the_cache(fuse, its_victim, (0, 2 * MIB), lambda: eccstream.repair(target, **options).ok)
    assert eccstream.repair(target, copies=[copy]).status == "unrecoverable"


@pytest.mark.parametrize("what", ["file", "container", "folder"])
def test_the_medium_is_read_once_however_many_passes_a_recovery_takes(fuse, what):
    target, victim = protected(fuse.root, what)
    with decay(fuse.behind(victim)) as content:
        content[MIB : MIB + 100 * KIB] = content[MIB + 5 : MIB + 5 + 100 * KIB]
    if what == "folder":
        victim.rename(victim.with_name("renamed"))
    fuse.take("bytes_read")
    assert eccstream.verify(target).status == "repairable"
    assert 2 * MIB < fuse.take("bytes_read") < 2.5 * MIB
