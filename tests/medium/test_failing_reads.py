"""Each failing read costs a real disk seconds. They are counted beneath the kernel, read-ahead and all."""

import errno

import mounts
import pytest
from harm import CELL, KIB, MIB, decay, headers, noise, run

import eccstream
from eccstream.format.header import Role

SHAPES = {"file": None, "container": None, "folder": 1, "folder of small files": 100}
SLOWLY = [pytest.param(shape, marks=pytest.mark.slow) for shape in SHAPES if shape != "file"]


def protect(root, shape, size, many=None, **options):
    """What to verify, and the files that hold the data, in order."""
    if count := SHAPES[shape]:
        (root / "d").mkdir()
        count = many if many and count > 1 else count
        files = [root / f"d/{number:03}" for number in range(count)]
        for seed, file in enumerate(files):
            file.write_bytes(noise(size // count, seed))
        eccstream.protect(root / "d", **options)
        return root / "d", files
    (root / "file").write_bytes(noise(size))
    if shape == "container":
        eccstream.encode(root / "file", **options)
        return root / "file.ecs", [root / "file.ecs"]
    eccstream.protect(root / "file", **options)
    return root / "file", [root / "file"]


def spoil(disk, files, *ranges, **options):
    """The ranges are of the files laid end to end."""
    at = 0
    for file in files:
        size = file.stat().st_size
        inside = [(max(start - at, 0), min(end - at, size)) for start, end in ranges]
        if inside := [(start, end) for start, end in inside if start < end]:
            disk.spoil(file, *inside, **options)
        at += size


def assert_mended_within(most, disk, target, files, *ranges):
    originals = [file.read_bytes() for file in files]
    spoil(disk, files, *ranges)
    counts = {}
    for verb, status in ((eccstream.verify, "repairable"), (eccstream.repair, "repaired")):
        disk.take("failed_reads")
        report = verb(target, threads=2)
        assert report.status == status and any("its disk has failed" in one for one in report.notices)
        counts[verb.__name__] = disk.take("failed_reads")
    print("failing reads:", counts)
    assert all(0 < count <= most for count in counts.values()), counts
    assert eccstream.verify(target).status == "intact"
    assert [file.read_bytes() for file in files] == originals


@pytest.mark.parametrize("shape", ["file", *SLOWLY])
def test_one_sector_costs_at_most_8_failing_reads(disk, shape):
    target, files = protect(disk.root, shape, 100 * 8 * CELL)
    assert_mended_within(8, disk, target, files, (3 * MIB + 1024, 3 * MIB + 1536))


@pytest.mark.parametrize("extra", [b"", b"junk"], ids=["patched", "replaced"])
def test_undo_says_that_bad_sectors_stay_mended(disk, extra):
    target, [file] = protect(disk.root, "folder", 100 * CELL)
    original = file.read_bytes()
    with decay(file) as content:
        content += extra
    spoil(disk, [file], (5 * CELL, 6 * CELL))
    assert eccstream.repair(target).status == "repaired"
    said = "\n".join(eccstream.undo(target).notices)
    assert file.read_bytes() == original + extra and "stays mended" in said and "as before: " not in said


@pytest.mark.parametrize("shape", ["file", *SLOWLY])
@pytest.mark.slow
def test_a_region_that_parity_covers_costs_at_most_100(disk, shape):
    target, files = protect(disk.root, shape, 400 * 16 * CELL, 400, redundancy=80)
    assert_mended_within(100, disk, target, files, (5 * MIB + 512, 15 * MIB + 512))


@pytest.mark.slow
def test_one_sector_loses_one_page_where_the_cache_works_in_large_pieces(tmp_path):
    with mounts.loop(tmp_path, 300 * MIB, ["mkfs.xfs", "-q"]) as xfs:
        target, files = protect(xfs.root, "file", 12 * MIB)
        spoil(xfs, files, (11 * MIB + 700 * KIB + 512, 11 * MIB + 700 * KIB + 1024))
        assert eccstream.verify(target).damaged == ((11 * MIB + 700 * KIB, 11 * MIB + 704 * KIB),)
        assert xfs.take("failed_reads") <= 8


@pytest.mark.parametrize("shape", ["file", *SLOWLY])
def test_what_was_skipped_is_dug_up_if_parity_cannot_do_without_it(fuse, shape):
    """Bad pages lie just where the skipping probes, so it passes over half of the data."""
    target, files = protect(fuse.root, shape, 100 * 8 * CELL)
    pages = [16, *(16 + 2**power for power in range(10))]
    assert_mended_within(100, fuse, target, files, *((page * CELL, page * CELL + 512) for page in pages))


@pytest.mark.slow
@pytest.mark.parametrize("shape", ["file", "container", "folder"])
def test_the_good_sectors_of_bad_pages_are_dug_up_last(fuse, shape):
    target, files = protect(fuse.root, shape, MIB // 2, redundancy=15)
    sectors = [(at, at + 512) for at in range(0, MIB // 2, 17 * 512)]
    assert_mended_within(4 * len(sectors), fuse, target, files, *sectors)


@pytest.mark.slow
@pytest.mark.parametrize("shape", ["file", "container", "folder"])
def test_a_skip_across_many_stripes_is_dug_up_in_each(fuse, shape):
    target, files = protect(fuse.root, shape, 100 * 8 * CELL, span=512 * KIB)
    pages = [16, *(16 + 2**power for power in range(10))]
    assert_mended_within(100, fuse, target, files, *((page * CELL, page * CELL + 512) for page in pages))


def test_a_salvage_gets_all_that_can_be_read_of_a_dead_region(fuse, tmp_path):
    target, files = protect(fuse.root, "file", 2 * MIB)
    expected, dead = bytearray(noise(2 * MIB)), [(100 * KIB + 512, 600 * KIB), (640 * KIB, 1200 * KIB + 512)]
    for start, end in dead:
        expected[start:end] = bytes(end - start)
    spoil(fuse, files, *dead)
    assert eccstream.repair(target, output=tmp_path / "out", salvage=True).status == "unrecoverable"
    assert (tmp_path / "out").read_bytes() == expected
    assert fuse.take("failed_reads") < 2 * 1100 * KIB // CELL


@pytest.mark.parametrize("shape", ["file", "folder"])
def test_a_sidecar_with_a_bad_sector_in_every_header_is_still_found(fuse, shape):
    """In a folder's sidecar, just those of the two manifests."""
    target, _ = protect(fuse.root, shape, 100 * KIB)
    sidecar = target.with_suffix(".ecc")
    places = [at for at, stripe, _ in headers(sidecar.read_bytes()) if stripe.role != Role.FOLDER]
    fuse.spoil(sidecar, *((at + 3584, at + CELL) for at in places))
    assert eccstream.verify(target).status == "repairable"


@pytest.mark.parametrize("shape", ["file", "folder"])
def test_what_cannot_be_read_is_not_protected(fuse, shape):
    target, files = protect(fuse.root, shape, MIB)
    fuse.set(caching=False)
    spoil(fuse, files, (8192, 8704))
    with pytest.raises(eccstream.StorageError, match=f"{files[0].name}: cannot read byte 8,192"):
        eccstream.protect(target, force=True)


@pytest.mark.parametrize("name", ["EIO", "ENODATA", "EBADMSG", "EUCLEAN", "EILSEQ", "EREMOTEIO"])
def test_every_error_of_the_medium_is_an_erasure(fuse, name):
    fuse.set(caching=False)  # The page cache would turn each into EIO.
    for shape in ("file", "folder"):
        target, files = protect(fuse.root, shape, MIB)
        spoil(fuse, files, (8192, 8704), number=getattr(errno, name))
        assert eccstream.verify(target).damaged == ((8192, 8192 + CELL),)


def test_a_timeout_is_no_loss_unless_the_medium_has_just_failed_there(fuse):
    fuse.set(caching=False)
    target, files = protect(fuse.root, "file", MIB)
    spoil(fuse, files, (8192, 8704), number=errno.ETIMEDOUT)
    done = run("repair", target)
    assert done.returncode == 4 and b"timed out" in done.stderr and not fuse.is_healed()
    fuse.set(bad=[])
    spoil(fuse, files, (4096, 8192))
    spoil(fuse, files, (8192, 8704), number=errno.ETIMEDOUT)
    assert eccstream.verify(target).damaged == ((4096, 3 * 4096),)
