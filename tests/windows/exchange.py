"""Folders that go from Linux to Windows and back. `make test-windows` runs this on Linux; it drives Wine."""

import os
import shutil
import subprocess
import unicodedata

import pytest
from harm import KIB, ROOT, decay, edit, noise, rot
from par2_sets import contents, write

import eccstream

ORDINARY = {
    "big.bin": noise(900 * KIB),
    "größe 写真/b.bin": noise(20 * KIB),
    "größe 写真/deep/c.bin": noise(999),
    **{unicodedata.normalize(form, "café"): form.encode() for form in ("NFC", "NFD")},
    "Case/one": b"1",
    "README": b"upper",
}
UNFIT = {
    "aux.txt": "keeps the name AUX for a device",
    "README:stream": "allows no : in a name",
    "c:drive": "allows no : in a name",
    "..\\escape": "allows no \\ in a name",
    "README.": "drops the dot",
    "con/inside": "keeps the name CON for a device",
    "caf\udce9": "allows no name that is not Unicode",
    "readme": "takes readme for another name",
    "case/two": "takes case for another name",
}


@pytest.fixture
def windows(tmp_path):
    def run(line):
        command = [
            ROOT / ".venv-cross/bin/python",
            ROOT / "tools/windows.py",
            "-X",
            "utf8",
            "-m",
            "eccstream",
        ]
        done = subprocess.run([*command, *line.split()], cwd=tmp_path, input=b"", capture_output=True)
        return done.returncode, (done.stdout + done.stderr).decode()

    return run


def harm(folder):
    rot(folder / "big.bin")
    with decay(folder / "größe 写真/b.bin") as content:
        content[9:9] = b"shift"
    shutil.rmtree(folder / "größe 写真/deep")


def test_there_and_back(tmp_path, windows):
    write(folder := tmp_path / "d", ORDINARY)
    eccstream.protect(folder)
    harm(folder)
    assert windows("repair d")[0] == 0 and contents(folder) == ORDINARY
    assert not eccstream.verify(folder).notices  # Its mtimes have been rounded to 100 ns.
    edit(folder / "README", b"edited")
    assert windows("update d")[0] == 0 and eccstream.verify(folder).status == "intact"

    assert windows("protect -f d")[0] == 0
    harm(folder)
    assert eccstream.repair(folder).status == "repaired"
    assert contents(folder) == {**ORDINARY, "README": b"edited"}
    assert [(folder / "größe 写真/deep" / name).stat().st_mode & 0o777 for name in ("", "c.bin")] == [
        0o755,
        0o644,
    ]


@pytest.mark.parametrize("output", ["", "out"])
def test_names_that_windows_cannot_hold(tmp_path, windows, output):
    write(folder := tmp_path / "d", {**ORDINARY, **{name: os.fsencode(name) for name in UNFIT}})
    os.link(folder / "aux.txt", folder / "linked")
    eccstream.protect(folder)
    for name in ("linked", *UNFIT):  # As a copy to Windows would leave them out.
        (folder / name).unlink()
    for name in ("con", "case"):
        (folder / name).rmdir()
    rot(folder / "big.bin")
    code, text = windows(f"repair d{' -o out' * bool(output)}")
    assert code == 4 and "bug" not in text, text
    unfit, wanted = dict(UNFIT), {**ORDINARY, "linked": b"aux.txt"}
    if "readme" in contents(tmp_path / (output or "d")) and output:  # In a new folder either may come first.
        del unfit["readme"], wanted["README"]
        unfit["README"], wanted["readme"] = "takes README for another name", b"readme"
    for name, reason in unfit.items():
        shown = name.replace("/", "\\").replace("\udce9", "\\xe9")
        lines = [line for line in text.splitlines() if f"{output or 'd'}\\{shown}: not written: " in line]
        assert lines and reason in lines[0], text
    assert contents(tmp_path / (output or "d")) == wanted
    assert {path.name for path in tmp_path.iterdir() if path.suffix != ".undo"} == {
        "d",
        "d.ecc",
        output or "d",
    }
