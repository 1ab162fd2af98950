"""PAR2 sets through the command line and the API; finding files by their content; `list`."""

import io
import json
import os
import shutil
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import mounts
import pytest
from blake3 import blake3
from harm import noise, posix
from par2_sets import bit_flipped, change, contents, flipped, make, md5, overwritten, write

import eccstream
from eccstream import kernel
from eccstream.cli.main import main
from eccstream.storage.undo.change import Change

FILES = {"a.bin": noise(20_000), "sub/b.bin": noise(30_001), "sub/deep/c.bin": noise(999)}


def slashed(text):
    return text.replace(os.sep, "/")


@pytest.fixture
def cli(tmp_path, monkeypatch, capsys):
    """(exit code, stdout, stderr), in a folder with a set of 52 slices and 5 recovery slices."""
    monkeypatch.chdir(tmp_path)
    make(tmp_path, FILES, "-s1000", "-c5")
    return lambda *words: (main([*map(str, words)]), *map(slashed, capsys.readouterr()))


def test_the_main_job(cli, tmp_path):
    whole = contents(tmp_path)
    assert cli("verify", "set.par2") == (0, "set.par2: 3 files intact\n", "")
    shutil.rmtree("sub/deep")
    change(Path("a.bin"), bit_flipped, 5000)
    change(Path("sub/b.bin"), lambda data: data[:9] + b"shifted" + data[9:])
    change(Path("set.vol1+2.par2"), bit_flipped, 500)
    os.utime("a.bin", (1000, 1000))
    damaged, inode = contents(tmp_path), os.stat("a.bin").st_ino
    code, out, _ = cli("verify", "set.vol0+1.par2")
    assert code == 1 and "missing: sub/deep/c.bin" in out and "run: eccstream repair set.vol0+1.par2" in out
    report = json.loads(cli("verify", "set.par2", "--json")[1])
    assert (report["form"], report["shifted"], report["parity_used"]) == ("par2", True, 3)
    assert contents(tmp_path) == damaged

    code, out, _ = cli("repair", "set.par2")
    assert code == 0 and "eccstream protect ." in out and contents(tmp_path) == whole
    assert (os.stat("a.bin").st_ino, os.stat("a.bin").st_mtime) == (inode, 1000)
    assert cli("undo", "set.vol3+2.par2")[0] == 0
    assert contents(tmp_path) == damaged and not os.path.exists("sub/deep")


def test_an_intact_set_needs_no_numpy(cli):
    program = "import sys, eccstream; assert eccstream.verify('set.par2').ok; print('numpy' in sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", program], text=True)
    assert loaded == f"{kernel.name() == 'numpy'}\n"


def test_a_file_is_known_by_the_set_beside_it_unless_it_has_a_sidecar(cli, tmp_path):
    make(tmp_path, {"film": noise(5000)}, "-s100", "-c3", name="film.par2")
    assert eccstream.verify("film").form == "par2"
    assert "by the PAR2 set there, name film.par2" in cli("verify", "a.bin")[2]
    os.unlink("film.par2")
    change(Path("film"), bit_flipped, 1)
    piped = io.BytesIO()
    assert eccstream.repair("film", output=piped).ok and piped.getvalue() == noise(5000)
    assert cli("repair", "film", "-o", "film", "-f")[0] == 2
    assert "eccstream protect film" in cli("repair", "film")[1]
    eccstream.protect("film")
    assert eccstream.verify("film").form == "sidecar"
    assert cli("verify", "film", "--base", "sub")[0] == 3


def test_base(cli, tmp_path):
    os.mkdir("parity")
    for volume in tmp_path.glob("*.par2"):
        volume.rename(tmp_path / "parity" / volume.name)
    assert "--base" in cli("verify", "parity/set.par2")[1]
    os.unlink("sub/deep/c.bin")
    assert (
        "run: eccstream repair parity/set.par2 --base ." in cli("verify", "parity/set.par2", "--base", ".")[1]
    )
    with ThreadPoolExecutor() as executor:
        assert eccstream.repair("parity/set.par2", base=".", executor=executor).status == "repaired"
    assert FILES.items() <= contents(tmp_path).items()
    code, _, text = cli("undo", "parity/set.par2")
    assert code == 4 and "the same --base" in text
    assert cli("undo", "parity/set.par2", "--base", ".")[0] == 0 and not os.path.exists("sub/deep/c.bin")
    assert cli("verify", "parity/set.par2", "--base", "absent")[0] == 4
    assert cli("verify", "a.bin", "--base", ".")[0] == 2


def test_output_leaves_out_what_is_beyond_repair(cli, tmp_path):
    change(Path("a.bin"), bit_flipped, 1)
    before = contents(tmp_path)
    assert cli("repair", "set.par2", "-o", "out")[0] == 0 and contents(tmp_path / "out") == FILES
    assert cli("repair", "set.par2", "-o", "out")[0] == 4
    assert cli("repair", "set.par2", "-o", ".", "-f")[0] == 2
    shutil.rmtree("out")
    assert contents(tmp_path) == before
    Path("a.bin").write_bytes(b"")
    assert cli("repair", "set.par2", "-o", "out")[0] == 3
    assert set(contents(tmp_path / "out")) == {"sub/b.bin", "sub/deep/c.bin"}


def test_a_folder_as_a_copy(cli, tmp_path, tmp_path_factory):
    write(
        copy := tmp_path_factory.mktemp("copy"),
        {"sub/b.bin": overwritten(FILES["sub/b.bin"], 0, bytes(3000))},
    )
    shutil.rmtree("sub")
    assert cli("repair", "set.par2", "--from", copy)[0] == 0 and FILES.items() <= contents(tmp_path).items()


@pytest.mark.parametrize("renaming", [False, True])
def test_misnamed_files(cli, tmp_path, renaming):
    os.rename("a.bin", "sub/4f1c")
    os.rename("sub/b.bin", "e09a")
    change(Path("e09a"), lambda data: bit_flipped(data, 0)[:-1500])
    before = contents(tmp_path)
    code, out, _ = cli("verify", "set.par2")
    assert code == 1 and "misnamed: a.bin, found as sub/4f1c" in out and "--restore-names" in out
    assert cli("repair", "set.par2", *["--restore-names"] * renaming)[0] == 0
    kept = {name: data for name, data in before.items() if not (renaming and name in ("sub/4f1c", "e09a"))}
    assert contents(tmp_path) == kept | FILES
    assert cli("undo", "set.par2")[0] == 0 and contents(tmp_path) == before


def test_noisy_numbered_pieces_are_only_read(cli, tmp_path, rng):
    data = flipped(FILES["sub/b.bin"], 2e-4, rng)
    write(tmp_path, {f"sub/b.bin.{n + 1}": data[n * 2700 : (n + 1) * 2700] for n in range(12)})
    os.unlink("sub/b.bin")
    before = contents(tmp_path)
    assert cli("repair", "set.par2", "--restore-names")[0] == 0 and contents(tmp_path) == before | FILES


def test_identical_and_blank_slices_need_no_parity(tmp_path):
    files = {"a": noise(1000) * 9 + bytes(5000), "b": noise(1000) * 3}
    make(tmp_path, files, "-s1000", "-c0")
    write(tmp_path, {"a": b"", "b": bit_flipped(files["b"], 0)})
    assert eccstream.repair(tmp_path / "set.par2").ok and files.items() <= contents(tmp_path).items()


def test_swapped_files_survive_a_repair_that_is_cut_short(cli, tmp_path, monkeypatch):
    whole = contents(tmp_path)
    write(tmp_path, {"a.bin": FILES["sub/b.bin"], "sub/b.bin": FILES["a.bin"]})
    patching, calls = Change.patching, []

    def second_is_interrupted(*arguments, **options):
        calls.append(arguments)
        if len(calls) == 2:
            raise KeyboardInterrupt
        return patching(*arguments, **options)

    monkeypatch.setattr(Change, "patching", second_is_interrupted)
    assert cli("repair", "set.par2")[0] == 130
    assert cli("repair", "set.par2")[0] == 0 and contents(tmp_path) == whole
    assert not list(tmp_path.glob(".*.tmp"))


@posix  # Under Wine, turbo crashes on so many files.
def test_more_files_than_stay_open(tmp_path):
    files = {f"d/{number}": noise(100 + number) for number in range(150)}
    make(tmp_path, files, "-s128", "-c9")
    for number in (3, 77, 149):
        (tmp_path / f"d/{number}").unlink()
    assert eccstream.repair(tmp_path / "set.par2").ok and files.items() <= contents(tmp_path).items()


def test_progress_rises_to_the_size_of_the_data(cli):
    change(Path("a.bin"), bit_flipped, 1)
    calls = []
    eccstream.repair("set.par2", progress=lambda *call: calls.append(call))
    assert calls == sorted(calls, key=lambda call: call[0]) and calls[-1] == (51_000, 51_000)


def test_info(cli):
    info = eccstream.info("set.vol0+1.par2")
    assert (info.form, info.k, info.n, info.files, info.size, info.longest_burst) == (
        "par2",
        52,
        57,
        3,
        51_000,
        4000,
    )
    assert "5 recovery slices" in cli("info", "set.par2")[1]


def test_list_of_a_set(cli):
    listed = json.loads(cli("list", "set.par2", "--json")[1])
    assert listed["algorithm"] == "md5"
    assert listed["files"] == [
        {"path": name, "size": len(data), "mtime_ns": None, "digest": md5(data).hex()}
        for name, data in FILES.items()
    ]
    assert cli("list", "set.par2")[1].splitlines()[2] == f"{md5(noise(999)).hex()}    999  -  sub/deep/c.bin"
    assert cli("list", "set.par2", "--b3sum")[0] == 2


def test_list_of_our_own_needs_no_data(cli, tmp_path):
    write(tmp_path, {"sub/odd\n\\name": b""} if os.name != "nt" else {})
    eccstream.protect(["sub", "a.bin"])
    eccstream.encode("a.bin")
    mtime_ns = os.stat("a.bin").st_mtime_ns
    shutil.rmtree("sub")
    os.unlink("a.bin")
    lines = [f"{blake3(data).hexdigest()}  {name}\n" for name, data in FILES.items()]
    odd = f"\\{blake3().hexdigest()}  sub/odd\\n\\\\name\n" * (os.name != "nt")
    assert cli("list", "sub.ecc", "--b3sum")[:2] == (0, "".join(lines[1:]) + odd)
    assert cli("list", "a.bin", "--b3sum")[1] == cli("list", "a.bin.ecs", "--b3sum")[1] == lines[0]
    [file] = eccstream.list_files("a.bin.ecc").files
    assert (file.path, file.size, file.mtime_ns) == ("a.bin", 20_000, mtime_ns)
    assert cli("list", "sub/deep", "--b3sum")[1] == lines[2] and cli("list", "sub/other")[0] == 4
    assert cli("list", "absent")[0] == 4


@pytest.mark.parametrize("link", [os.link, pytest.param(os.symlink, marks=posix)])
@pytest.mark.parametrize("same", [True, False])
def test_two_names_that_are_one_file(tmp_path, link, same):
    files = {"a": noise(3000), "b": noise(3000, seed=not same)}
    make(tmp_path, files, "-s100", "-c31")
    (tmp_path / "b").unlink()
    link(tmp_path / "a", tmp_path / "b")
    if same:
        change(tmp_path / "a", bit_flipped, 5)
    possible = same or link is os.link
    assert eccstream.repair(tmp_path / "set.par2").ok == possible
    assert (tmp_path / "a").read_bytes() == files["a"] and (tmp_path / "b").read_bytes() == files[
        "ab"[possible]
    ]


@pytest.mark.medium
@pytest.mark.parametrize(
    "bad", [[(40, 50)], [(page, page + 1) for page in (64, 65, 66, 68, 72, 80, 96, 128)]]
)
@posix
def test_a_failing_disk_is_read_past_the_cache(tmp_path, bad):
    """The second pattern passes for one long bad region, which parity would not cover."""
    with mounts.fuse(tmp_path) as disk:
        make(disk.root, {"data": noise(1 << 20)}, "-s4096", "-c12")
        assert eccstream.verify(disk.root / "set.par2").ok
        disk.spoil(disk.root / "data", *((4096 * start, 4096 * end) for start, end in bad))
        assert eccstream.repair(disk.root / "set.par2").status == "repaired"
        assert disk.is_healed() and (disk.backing / "data").read_bytes() == noise(1 << 20)


def test_a_file_with_no_likeness_is_searched_when_parity_fails(cli, tmp_path):
    write(tmp_path, {"a.bin": noise(20_000, seed=1), "archive": b"head" + FILES["a.bin"] + b"tail"})
    assert cli("repair", "set.par2")[0] == 0 and FILES.items() <= contents(tmp_path).items()


@pytest.mark.parametrize("turn", [7, 1000])
def test_a_search_that_is_put_off_is_made_when_parity_fails(tmp_path, monkeypatch, turn):
    """Junk lies wherever the search takes its glimpses, so that those find nothing."""
    monkeypatch.setattr("eccstream.par2.search._STRETCH", 8000)
    data = noise(20_000)
    make(tmp_path, {"data": data}, "-s100", "-c20")
    turned = data[turn + 1 :] + data[: turn + 1]
    for start in (0, 8000, 16_000):
        turned = overwritten(turned, start, noise(200, start))
    write(tmp_path, {"data": turned})
    assert eccstream.repair(tmp_path / "set.par2").shifted and (tmp_path / "data").read_bytes() == data


def test_sets_whose_files_have_swapped_names_lose_neither(cli, tmp_path):
    files = {"f": noise(20_000, 1), "g": noise(20_000, 2)}
    for name, content in files.items():
        make(tmp_path, {name: content}, "-s1000", "-c2", name=f"{name}.par2")
    write(tmp_path, {"f": files["g"], "g": files["f"]})
    swapped = contents(tmp_path)
    assert "kept as f.1" in cli("repair", "f.par2")[1]
    assert cli("undo", "f.par2")[0] == 0 and contents(tmp_path) == swapped
    code, out, _ = cli("repair", *sorted(tmp_path.glob("[fg].*par2")))
    assert code == 0 and out.count("; repaired") == 2 and "intact" not in out
    assert {name: Path(name).read_bytes() for name in files} == files


def test_a_file_that_another_set_lists_keeps_its_name(cli, tmp_path):
    make(tmp_path, {"twin": FILES["a.bin"]}, "-s1000", "-c2", name="twin.par2")
    whole = contents(tmp_path)
    os.unlink("a.bin")
    code, out, _ = cli("repair", "set.par2", "--restore-names")
    assert code == 0 and "twin: copied" in out and contents(tmp_path) == whole
