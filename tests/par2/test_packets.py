"""Volumes that are damaged, misnamed, from other writers, or crafted."""

import os
import struct

import pytest
from harm import COMMAND, MIB, measured, noise
from par2_sets import (
    bit_flipped,
    change,
    contents,
    crafted,
    make,
    overwritten,
    packet,
    packets_of,
    turbo,
    write,
)

import eccstream

FILES = {"a": noise(5000), "sub/b": noise(3001)}


@pytest.fixture
def index(tmp_path):
    return make(tmp_path, FILES, "-s100", "-c7")


def test_any_volume_will_do_under_any_name(index, tmp_path):
    index.unlink()
    for volume, name in zip(sorted(tmp_path.glob("*.par2")), ["x.PAR2", "no suffix", "y.par2"], strict=True):
        volume.rename(tmp_path / name)
    make(tmp_path, {"other": noise(900)}, "-s100", "-c2", name="z.par2")
    whole = contents(tmp_path)
    change(tmp_path / "a", overwritten, 100, bytes(700))
    assert eccstream.repair(tmp_path / "no suffix").parity_used == 7 and contents(tmp_path) == whole


@pytest.mark.parametrize("kind", [b"Main", b"FileDesc", b"IFSC", b"Creator"])
def test_copies_that_are_all_damaged_vote(index, tmp_path, kind):
    whole, hits = contents(tmp_path), 0
    for volume in tmp_path.glob("*.par2"):
        for start, end in packets_of(volume.read_bytes(), kind):
            for _ in range(2):
                change(volume, bit_flipped, start + (hits := hits + 7) % (end - start))
    change(tmp_path / "a", bit_flipped, 77)
    assert eccstream.repair(index).status == "repaired" and contents(tmp_path) == whole


@pytest.mark.slow
def test_a_flip_anywhere_in_a_lone_volume(tmp_path):
    whole = {"set.par2": crafted({b"a": noise(150)}), "a": noise(150)}
    recovery = packets_of(whole["set.par2"], b"Recv")[0][0]
    for at in range(0, recovery + 68, 13):
        write(tmp_path, {"set.par2": bit_flipped(whole["set.par2"], at), "a": bit_flipped(whole["a"], 70)})
        assert eccstream.repair(tmp_path / "set.par2").ok and contents(tmp_path) == whole, at


@pytest.mark.parametrize("kind", [b"Main", b"IFSC"])
def test_every_copy_of_a_packet_is_wiped(index, tmp_path, kind):
    for volume in tmp_path.glob("*.par2"):
        for start, end in packets_of(volume.read_bytes(), kind):
            change(volume, overwritten, start, bytes(end - start))
    change(tmp_path / "a", overwritten, 1000, noise(150))
    assert eccstream.repair(index).status == "repaired" and FILES.items() <= contents(tmp_path).items()
    assert eccstream.verify(index).status == "intact" and turbo(tmp_path, "v", "set.par2") == 0


def test_a_file_with_no_description_left_is_never_called_intact(index, tmp_path):
    for volume in tmp_path.glob("*.par2"):
        volume.write_bytes(volume.read_bytes().replace(b"sub/b", b"*****"))
    assert eccstream.repair(index).exit_code == 3 and not eccstream.list_files(index).complete


def test_volumes_that_are_wiped_or_cut_short_get_their_parity_back(index, tmp_path):
    change(index, lambda data: bytes(len(data)))
    change(tmp_path / "set.vol3+4.par2", lambda data: data[: len(data) // 3 + 1])
    assert eccstream.repair(index).status == "repaired"
    change(tmp_path / "a", overwritten, 0, bytes(700))
    assert turbo(tmp_path, "r", "set.par2") == 0 and (tmp_path / "a").read_bytes() == FILES["a"]


@pytest.mark.parametrize(
    ("stored", "wide", "name"),
    [
        (b"dir\\file", None, "dir/file"),
        (b"fr\xe8nch", None, "frènch"),
        (b"??", "日本", "日本"),
        (b"../up", None, "%2E%2E/up"),
        (b"a\\..\\..\\up", None, "a/%2E%2E/%2E%2E/up"),
        (b"/root", None, "%2Froot"),
        (b"C:\\x", None, "C%3A/x"),
        (b"a\0b\n", None, "a%00b%0A"),
    ],
)
def test_names(tmp_path, stored, wide, name):
    base = tmp_path / "one" / "two"
    write(base, {"set.par2": crafted({stored: b"content"}, wide_names=wide and {stored: wide})})
    assert eccstream.repair(base / "set.par2").ok
    assert set(contents(tmp_path)) == {"one/two/set.par2", f"one/two/{name}"}
    assert (base / name).read_bytes() == b"content"


@pytest.mark.skipif(os.name == "nt", reason="Windows has no such names")
@pytest.mark.parametrize("name", [b"back\\slash", b"fr\xe8nch"])
def test_a_name_is_also_tried_as_it_stands(tmp_path, name):
    write(tmp_path, {"set.par2": crafted({name: b"content"}), os.fsdecode(name): b"content"})
    assert eccstream.verify(tmp_path / "set.par2").status == "intact"


def test_empty_files_folders_and_files_outside_the_parity(tmp_path):
    files = {b"a": b"content", b"empty": b"", b"folder/": b"", b"outside": noise(200)}
    write(tmp_path, {"set.par2": crafted(files, outside=2), "outside": noise(200)})
    assert eccstream.repair(tmp_path / "set.par2").ok
    assert (tmp_path / "empty").read_bytes() == b"" and (tmp_path / "folder").is_dir()
    change(tmp_path / "outside", bit_flipped, 5)
    assert eccstream.repair(tmp_path / "set.par2").exit_code == 3


@pytest.mark.parametrize("link", ["file", "dangling", "folder", "hard"])
def test_no_link_leads_a_write_out_of_the_base(tmp_path, link):
    base, outside = tmp_path / "base", tmp_path / "outside"
    write(tmp_path, {"base/set.par2": crafted({b"d/f": b"content"}), "outside/f": b"mine"})
    if link == "folder":
        (base / "d").symlink_to(outside)
    else:
        (base / "d").mkdir()
        make_link = (base / "d/f").hardlink_to if link == "hard" else (base / "d/f").symlink_to
        make_link(outside / ("new" if link == "dangling" else "f"))
    assert eccstream.repair(base / "set.par2").exit_code == (0 if link == "hard" else 4)
    assert contents(outside) == {"f": b"mine"}


def main_packet(size, count, ids):
    return packet(bytes(16), b"Main", struct.pack("<QI", size, count) + b"".join(n.to_bytes(16) for n in ids))


REFUSED = {
    "holds no PAR2 packet": lambda: noise(1000),
    "main packet of this PAR2 set is malformed": lambda: main_packet(0, 1, [1]),
    "is malformed": lambda: main_packet(4, 1 << 31, [1]),
    "one file twice": lambda: main_packet(4, 2, [1, 1]),
    "over 65,536 files": lambda: main_packet(4, 1, range(65537)),
    "slices are of over 64 GiB": lambda: main_packet(1 << 62, 1, [1]),
    "over 32,768 slices": lambda: crafted({b"a": b"x"}, lengths={b"a": 1 << 63}),
    "name of over": lambda: crafted({b"a" * 5000: b"x"}),
    "two files named": lambda: crafted({b"a": b"x", b"./a": b"y"}),
    "packet of over 4 MiB": lambda: main_packet(4, 1, [1]) + packet(bytes(16), b"IFSC", bytes(5 * MIB)),
    "over 32 MiB": lambda: b"".join(packet(bytes(16), b"IFSC", bytes(3 * MIB + 4 * n)) for n in range(11)),
}


@pytest.mark.parametrize("words", REFUSED)
def test_limits(tmp_path, words):
    (tmp_path / "set.par2").write_bytes(REFUSED[words]())
    with pytest.raises(eccstream.FormatError, match=words):
        eccstream.repair(tmp_path / "set.par2")


COSTLY = {
    "a huge slice": (3, lambda: crafted({b"a": b"y"}, size=64 << 30)),
    "a huge file": (3, lambda: crafted({b"a": b"y"}, size=64 << 30, lengths={b"a": 1 << 50})),
    "false lengths": (4, lambda: (b"PAR2\0PKT" + struct.pack("<Q", MIB) + bytes(48)) * 32768),
    "many packets": (4, lambda: b"".join(packet(bytes(16), b"X", n.to_bytes(4)) for n in range(141_000))),
}


@pytest.mark.slow
@pytest.mark.parametrize("name", COSTLY)
def test_claims_cost_no_time_and_no_memory(tmp_path, name):
    write(tmp_path, {"set.par2": COSTLY[name][1](), "a": b"x"})
    before = os.times()
    code, peak = measured(f"{' '.join(COMMAND)} repair set.par2", cwd=tmp_path)
    assert code == COSTLY[name][0] and peak < 256 * MIB
    assert os.times().children_user - before.children_user < 4
