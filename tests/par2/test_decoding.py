"""What par2 gives up on."""

import pytest
from harm import noise
from par2_sets import bit_flipped, change, contents, flipped, make, md5, overwritten, packets_of, turbo

import eccstream

SLICE = 256
DATA = noise(400 * SLICE - 33)


@pytest.fixture
def folder(tmp_path):
    """400 slices, and 40 recovery slices in one volume."""
    make(tmp_path, {"data": DATA}, f"-s{SLICE}", "-c40", "-n1")
    return tmp_path


def restores(folder, whole, named="set.par2"):
    assert eccstream.verify(folder / named).status == "repairable"
    report = eccstream.repair(folder / named)
    assert report.status == "repaired" and contents(folder) == whole
    return report


def in_one_column(data, slices):
    for index in slices:
        data = bit_flipped(data, index * SLICE + 10)
    return data


@pytest.mark.parametrize("path", ["numpy", ""])
def test_scattered_flips(folder, rng, monkeypatch, path):
    monkeypatch.setenv("ECCSTREAM_KERNEL", path)
    whole = contents(folder)
    change(folder / "data", flipped, 1e-3, rng)
    assert turbo(folder, "v", "set.par2") == 2
    restores(folder, whole)


@pytest.mark.parametrize("lost", [0, 1, 18, 36])
def test_errors_and_erasures_exactly_at_capacity(folder, lost):
    """Flips in other columns spoil more slices than parity could erase."""
    whole, errors = contents(folder), (40 - lost) // 2
    data = in_one_column(DATA, range(0, 7 * errors, 7))
    for index in range(100):
        data = bit_flipped(data, 3 * index * SLICE + 12 + 2 * index)
    (folder / "data").write_bytes(data[: (400 - lost) * SLICE])
    assert restores(folder, whole).parity_used >= 39


def test_a_lost_file_beside_scattered_flips(tmp_path, rng):
    make(tmp_path, {"kept": DATA, "sub/lost": noise(20 * SLICE)}, f"-s{SLICE}", "-c40")
    whole = contents(tmp_path)
    (tmp_path / "sub/lost").unlink()
    change(tmp_path / "kept", flipped, 3e-4, rng)
    restores(tmp_path, whole)


def test_bursts_that_no_checksum_can_place(folder, rng):
    whole = contents(folder)
    data = overwritten(overwritten(DATA, 9000, noise(12 * SLICE)), 70_000, noise(11 * SLICE))
    (folder / "data").write_bytes(flipped(data, 2e-4, rng))
    restores(folder, whole)


def test_flips_in_every_file_and_the_volumes_come_back_bit_for_bit(folder, rng):
    whole = contents(folder)
    for name in whole:
        change(folder / name, flipped, 2e-4, rng)
    restores(folder, whole)


def test_a_loss_with_every_recovery_slice_damaged(folder):
    whole, volume = contents(folder), folder / "set.vol00+40.par2"
    for number, (start, _) in enumerate(packets_of(volume.read_bytes(), b"Recv")):
        change(volume, bit_flipped, start + 68 + 2 * (number % 30))
    (folder / "data").write_bytes(DATA[: 370 * SLICE])
    restores(folder, whole)


def test_parity_that_was_wrong_when_it_was_written(folder):
    volume = folder / "set.vol00+40.par2"
    start, end = packets_of(data := volume.read_bytes(), b"Recv")[1]
    data = bit_flipped(data, start + 100)
    volume.write_bytes(overwritten(data, start + 16, md5(data[start + 32 : end])))
    whole = contents(folder)
    (folder / "data").write_bytes(DATA[: 390 * SLICE])
    restores(folder, whole)


def keep_exponents(folder, wanted):
    [volume] = folder.glob("set.vol*")
    data = volume.read_bytes()
    spans = packets_of(data, b"Recv")
    volume.write_bytes(b"".join(data[slice(*spans[exponent])] for exponent in wanted))


@pytest.mark.parametrize(("exponents", "status"), [((0, 1, 3), "unrecoverable"), ((0, 1, 3, 5), "repaired")])
def test_a_singular_choice_of_exponents(tmp_path, exponents, status):
    data = noise(1000 * 64)
    make(tmp_path, {"data": data}, "-s64", "-c6", "-n1")
    keep_exponents(tmp_path, exponents)
    for index in (0, 186, 938):
        change(tmp_path / "data", overwritten, 64 * index, noise(64, index))
    before = (tmp_path / "data").read_bytes()
    assert eccstream.repair(tmp_path / "set.par2").status == status
    assert (tmp_path / "data").read_bytes() == (data if status == "repaired" else before)


def test_many_erasures_under_exponents_with_gaps(tmp_path):
    make(tmp_path, {"data": DATA}, f"-s{SLICE}", "-c240", "-n1")
    keep_exponents(tmp_path, range(0, 240, 2))
    whole = contents(tmp_path)
    (tmp_path / "data").write_bytes(DATA[: 290 * SLICE])
    restores(tmp_path, whole)


def test_slices_of_many_windows(tmp_path, rng):
    make(tmp_path, {"data": noise(3_000_001)}, "-s300004", "-c6")
    whole = contents(tmp_path)
    change(tmp_path / "data", lambda data: flipped(data, 1e-5, rng)[:-200_000])
    restores(tmp_path, whole)


def test_beyond_repair_nothing_is_written_and_salvage_keeps_what_is_right(folder):
    (folder / "data").write_bytes(overwritten(DATA, 10 * SLICE, noise(60 * SLICE)))
    before = contents(folder)
    report = eccstream.repair(folder / "set.par2")
    assert report.exit_code == 3 and report.unproved == ((10 * SLICE, 70 * SLICE),)
    assert eccstream.repair(folder / "set.par2", output=folder / "out").output is None
    assert contents(folder) == before
    assert eccstream.repair(folder / "set.par2", output=folder / "out", salvage=True).exit_code == 3
    salvaged = (folder / "out").read_bytes()
    assert salvaged[: 10 * SLICE] == DATA[: 10 * SLICE] and salvaged[70 * SLICE :] == DATA[70 * SLICE :]


def test_a_map_makes_erasures_of_what_was_not_rescued(folder, rng):
    """A quarter of 120 slices is lost: 30 in each column, and no two neighbouring bands alike."""
    data, lines = DATA, ["0 +"]
    holes = sorted((3 * number * SLICE + 64 * (number % 4)) for number in range(120))
    for start, end in zip([0, *(hole + 64 for hole in holes)], [*holes, len(DATA)], strict=True):
        lines += [f"{start} {end - start} +", f"{end} 64 -"][start == end :]
    for hole in holes:
        data = overwritten(data, hole, rng.bytes(64))
    (folder / "data").unlink()
    (folder / "map").write_text("\n".join(lines))
    (folder / "rescued").write_bytes(data)
    aids = {"sidecar": folder / "set.par2", "map_file": folder / "map"}
    report = eccstream.repair(folder / "rescued", **aids)
    assert report.parity_used == 30 and (folder / "rescued").read_bytes() == DATA
    assert eccstream.repair(folder / "rescued", **aids).status == "intact"


def test_copies_give_slices_and_vote(folder, tmp_path_factory, rng):
    whole, elsewhere = contents(folder), tmp_path_factory.mktemp("copies")
    change(folder / "data", overwritten, 0, noise(200 * SLICE))
    (elsewhere / "half").write_bytes(b"junk" + DATA[: 190 * SLICE])
    assert eccstream.repair(folder / "set.par2").exit_code == 3
    assert eccstream.repair(folder / "set.par2", copies=[elsewhere / "half"]).ok and contents(folder) == whole

    for path in (folder / "data", elsewhere / "one", elsewhere / "two"):
        path.write_bytes(flipped(DATA, 6e-3, rng))
    assert eccstream.repair(folder / "set.par2").exit_code == 3
    assert eccstream.repair(folder / "set.par2", copies=[elsewhere / "one", elsewhere / "two"]).ok
    assert contents(folder) == whole
