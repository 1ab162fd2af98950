"""What format 2 stored opens in every release. fixtures/format-2/make.py says what the files are."""

import os
import tarfile

import pytest
import set_reader
from harm import ROOT, WINDOWS, snapshot

import eccstream

FOLDER, MTIME = ROOT / "fixtures/format-2", 1_700_000_000
VERDICTS = {"good": (0, 0), "repairable": (1, 0), "bad": (3, 3), "unsupported": (4, 4)}
STRIPES = {"file": [3], "empty": [], "folder": [3], "links": [3], "updated": [3, 1], "bch": [3]}
"""In each span."""


def unpack(name, folder):
    with tarfile.open(FOLDER / f"{name}.tgz") as archive:
        if WINDOWS and any(member.issym() for member in archive):
            pytest.skip("has a link; tests/windows does without it")
        archive.extractall(folder, filter="fully_trusted")
    for link in folder.rglob("link"):
        os.utime(link, (MTIME, MTIME), follow_symlinks=False)
    return folder / "data"


def files_of(data):
    if data.is_file():
        return {b"data": data.read_bytes()}
    return {bytes(path.relative_to(data)): path.read_bytes() for path in data.rglob("*") if path.is_file()}


@pytest.mark.parametrize("case", STRIPES)
@pytest.mark.parametrize(
    "outcome", ["good", "repairable", pytest.param("bad", marks=pytest.mark.slow), "unsupported"]
)
def test_each_file_does_as_its_name_says(outcome, case, tmp_path):
    data = unpack(f"{outcome}-{case}", tmp_path / "case")
    before = snapshot(data.parent)
    [checked], [repaired] = eccstream.verify([data], threads=1), eccstream.repair([data], threads=1)
    assert (checked.exit_code, repaired.exit_code) == VERDICTS[outcome]
    after = snapshot(data.parent)
    if not repaired.ok:
        assert outcome == "bad" or isinstance(repaired.error, eccstream.UnsupportedError)
        changed = {key for key, _ in after.items() ^ before.items()}
        assert changed <= ({"data.ecc"} if outcome == "bad" else set())  # Its stripes whose data is right.
        return
    assert after == snapshot(unpack(f"good-{case}", tmp_path / "good").parent)
    for twin in data.glob("sub/twin-*"):
        assert twin.samefile(data / twin.name.removeprefix("twin-"))
    if outcome == "good":
        sidecar = data.with_suffix(".ecc").read_bytes()
        assert set_reader.verify_set(files_of(data), sidecar) == ([], [])
        assert [stripes for _, _, stripes in set_reader.read_manifest(sidecar).spans] == STRIPES[case]


def test_no_file_is_left_out():
    wanted = {f"{outcome}-{case}" for outcome in VERDICTS for case in STRIPES}
    assert {path.stem for path in FOLDER.glob("*.tgz")} == wanted
