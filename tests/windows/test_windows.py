"""What only Windows does: open and read-only files, its errors, drives, wildcards, long paths and names."""

import ctypes
import os
import subprocess
import tarfile
import tempfile
from pathlib import Path

import pytest
from advice import cli
from harm import COMMAND, KIB, MIB, ROOT, Sidecar, contents, decay, edit, noise, rot, run
from par2_sets import contents as files_in
from par2_sets import crafted, files_below, make, write

import eccstream
from eccstream import kernel
from eccstream.storage import system

FILES = {"a.bin": noise(30 * KIB), "sub/b.bin": noise(20 * KIB), "big.bin": noise(900 * KIB)}


@pytest.fixture(autouse=True)
def _in_its_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def album():
    write(Path("album"), FILES)
    eccstream.protect("album")
    return Path("album")


@pytest.fixture
def other_drive(tmp_path):
    if "ECCSTREAM_OTHER_DRIVE" not in os.environ:
        pytest.skip("needs a folder on another drive in ECCSTREAM_OTHER_DRIVE")
    with tempfile.TemporaryDirectory(dir=os.environ["ECCSTREAM_OTHER_DRIVE"]) as folder:
        assert Path(folder).drive != tmp_path.drive
        yield Path(folder)


def read(root, names=FILES):
    return {name: (root / name).read_bytes() for name in names}


def shift(path):
    with decay(path) as content:
        content[9:9] = b"shift"


def test_the_c_kernel_is_in_use():
    assert kernel.name() != "numpy"


def test_read_only_files_are_replaced_and_put_back(form, tmp_path):
    subject = form(noise(MIB))
    subject.harm_all(lambda content, _: content.insert(5000, 7))
    shifted = [path.read_bytes() for path in subject.files]
    for path in subject.files:
        path.chmod(0o444)
    subject.assert_recovers()
    assert cli("repair", subject.main, "-o", "copy")[0] == cli("repair", subject.main, "-fo", "copy")[0] == 0
    eccstream.undo(subject.main)
    assert [path.read_bytes() for path in subject.files] == shifted
    assert not any(os.access(path, os.W_OK) for path in subject.files)
    assert contents(tmp_path) == sorted([tmp_path / "copy", *subject.files])


def test_a_file_that_another_program_holds_is_left_as_it_is(tmp_path, monkeypatch):
    monkeypatch.setattr("eccstream.storage.windows._PATIENCE", 0.1)
    subject = Sidecar(tmp_path, noise(MIB))
    shift(subject.main)
    with subject.main.open("rb") as held:
        code, text = cli("repair", "data")
        assert code == 4 and "open in another program" in text and len(held.read()) == MIB + 5
    assert contents(tmp_path) == sorted(subject.files)
    subject.assert_recovers()


def test_runs_keep_out_of_each_other_s_way(tmp_path, monkeypatch):
    monkeypatch.setattr(system, "LOCK_PATIENCE", 0.05)
    subject = Sidecar(tmp_path, noise(KIB))
    with system.locked(str(subject.stored), exclusive=False):
        assert cli("verify", "data")[0] == 0
        code, text = cli("repair", "data")
        assert code == 4 and "in use by another run" in text
    assert cli("repair", "data")[0] == 0


@pytest.mark.parametrize("target", ["album", "album/big.bin", "album/set.par2"])
def test_a_bad_sector_is_an_erasure(target, monkeypatch):
    """ReadFile fails as it does on a bad disk, until the sector is written."""
    import msvcrt

    from eccstream.storage import windows

    write(Path("album"), FILES)
    if target.endswith(".par2"):
        make(Path("album"), FILES, "-s4096", "-c8")
    else:
        eccstream.protect(target)
    bad, about, reading, writing = [100 * KIB], os.stat("album/big.bin"), windows._read, windows._write
    descriptors = {}

    def handle_of(fd):
        descriptors[handle := msvcrt.get_osfhandle(fd)] = fd
        return handle

    def hits(handle, _, length, __, at):
        return bad and 0 <= bad[0] - at[2] < length and os.path.samestat(os.fstat(descriptors[handle]), about)

    def failing(*arguments):
        if hits(*arguments):
            raise ctypes.WinError(23)
        return reading(*arguments)

    monkeypatch.setattr(windows, "_handle", handle_of)
    monkeypatch.setattr(windows, "_read", failing)
    monkeypatch.setattr(windows, "_write", lambda *given: (hits(*given) and bad.clear(), writing(*given)))
    assert cli("verify", target)[0] == 1
    assert cli("repair", target)[0] == 0 and not bad
    assert cli("verify", target)[0] == 0 and read(Path("album")) == FILES


def test_another_drive(album, other_drive):
    (album / "a.bin").unlink()
    assert cli("repair", "album", "-o", other_drive / "copy")[0] == 0 and read(other_drive / "copy") == FILES
    assert cli("update", "album", "--accept", other_drive / "copy/a.bin")[0] == 2
    assert cli("protect", other_drive / "copy", "--sidecar-dir", ".")[0] == 0
    rot(other_drive / "copy/sub/b.bin")
    assert cli("repair", other_drive / "copy/sub", "--sidecar-dir", ".")[0] == 0
    assert read(other_drive / "copy") == FILES
    make(Path("set"), FILES, "-s4096", "-c1")
    Path("set/a.bin").unlink()
    (other_drive / "copy/a.bin").rename(other_drive / "misnamed")
    assert cli("repair", "set/set.par2", "--from", other_drive / "misnamed", "--restore-names")[0] == 0
    assert read(Path("set")) == FILES and (other_drive / "misnamed").exists()


def test_wildcards_are_expanded_in_inputs_alone(album):
    for name in ("[1]", "2"):
        Path(name).write_bytes(b"data")
        eccstream.encode(name)
    assert cli("verify", "*.ecs") == (0, "2.ecs: intact\n[1].ecs: intact\n")
    assert cli("verify", "[1]*.ec?") == (0, "[1].ecs: intact\n")
    assert cli("decode", "2*s", "-o", "out")[0] == 0 and cli("decode", "*.ecs")[0] == 2
    assert cli("verify", "*.none")[0] == 4
    assert cli("update", "alb*", "--exclude", r"sub\*.bin")[0] == 0
    assert [file.path for file in eccstream.list_files("album").files] == ["a.bin", "big.bin"]


@pytest.mark.parametrize("name", ["it's 100% (1), $x & more"])
def test_advice_can_be_pasted_into_cmd(name, monkeypatch):
    monkeypatch.setenv("PROMPT", "$P$G")
    Path(name).write_bytes(noise(5000))
    eccstream.protect(name)
    rot(Path(name))
    hint = cli("verify", name)[1].splitlines()[-1].replace("run: eccstream", subprocess.list2cmdline(COMMAND))
    subprocess.run(hint, shell=True, capture_output=True, stdin=subprocess.DEVNULL, check=True)
    assert Path(name).read_bytes() == noise(5000)


def test_pipes_carry_bytes_and_nul_is_no_terminal():
    data = b"\r\n\x1a\n" * 1000
    assert run("decode", input=run("encode", input=data).stdout).stdout == data
    assert run("encode", stdout=subprocess.DEVNULL).returncode == 0


def test_a_name_outside_the_code_page_is_printed():
    Path("写真").write_bytes(b"data")
    done = run("protect", "写真", env={**os.environ, "PYTHONIOENCODING": "cp1252"})
    assert done.returncode == 0 and done.stdout.startswith(rb"\u5199\u771f: 4 bytes")


def test_paths_beyond_260_characters(tmp_path):
    deep = Path(rf"\\?\{tmp_path}", "album", *["folder" * 10] * 5)
    write(deep, FILES)
    assert eccstream.protect("album").intact_files == 3
    (deep / "a.bin").unlink()
    shift(deep / "sub/b.bin")
    assert cli("repair", "album", "-o", "copy")[0] == cli("repair", "album")[0] == 0 and read(deep) == FILES
    assert eccstream.verify("copy", sidecar="album.ecc").intact_files == 3
    assert cli("undo", "album")[0] == 0 and not (deep / "a.bin").exists()


@pytest.mark.parametrize("old, new", [("a.bin", "A.BIN"), ("sub", "SUB")])
def test_a_name_gets_its_case_back(album, old, new):
    (album / old).rename(album / "aside")
    (album / "aside").rename(album / new)
    assert cli("repair", "album", "--restore-names")[0] == 0 and old in os.listdir(album)
    assert cli("undo", "album")[0] == 0 and new in os.listdir(album)


def test_an_update_replaces_the_sidecar_and_is_undone(album):
    before = Path("album.ecc").read_bytes()
    edit(album / "a.bin", b"edit")
    assert [cli(verb, "album")[0] for verb in ("update", "verify", "undo", "verify")] == [0, 0, 0, 5]
    assert Path("album.ecc").read_bytes() == before


@pytest.mark.parametrize("name", [b"aux.txt", b"kept:stream", b"c:kept", b"kept.", b"kept ", b"KEPT", b"a?"])
@pytest.mark.parametrize("output", [[], ["-o", "out"]])
def test_a_par2_name_that_cannot_be_had_is_not_written_elsewhere(name, output):
    Path("set").mkdir()
    Path("set/set.par2").write_bytes(crafted({b"kept": b"k" * 64, name: b"other"}))
    Path("set/kept").write_bytes(b"k" * 64)
    code, text = cli("repair", "set/set.par2", *output)
    assert code == 4 and f"{name.decode()}: not written: " in text
    folder = Path("out" if output else "set")
    assert (folder / "kept").read_bytes() == b"k" * 64
    assert sorted(files_below(".")) == [r"out\kept"] * bool(output) + [r"set\kept", r"set\set.par2"]


@pytest.mark.parametrize(
    "case", ["1/{}-rs", "1/{}-bch", "1/{}-ldpc", "2/{}-folder", "2/{}-links", "2/{}-updated"]
)
def test_a_frozen_folder_is_repaired_even_where_its_link_cannot_be_made(case):
    for outcome in ("good", "repairable"):
        with tarfile.open(ROOT / f"fixtures/format-{case.format(outcome)}.tgz") as archive:
            archive.extractall(outcome, filter=lambda member, _: None if member.issym() else member)
    [sidecar] = Path("repairable").glob("*.ecc")
    report = eccstream.repair(sidecar)
    assert {file.path for file in report.files if file.status != "repaired"} <= {"sub/link"}
    assert {
        name: data for name, data in files_in(Path("repairable")).items() if "link" not in name
    } == files_in(Path("good"))
