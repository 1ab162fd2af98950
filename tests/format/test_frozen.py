"""What format 1 stored opens in every release. fixtures/format-1/make.py says what the files are."""

import os
import shutil
import tarfile

import pytest
from harm import ROOT, WINDOWS, snapshot

import eccstream
from eccstream_codecs import NAMES

FOLDER, MTIME = ROOT / "fixtures/format-1", 1_700_000_000
CASES = sorted(path.name for path in FOLDER.iterdir() if path.suffix in (".ecs", ".ecc", ".tgz"))
VERDICTS = {"good": (0, 0), "repairable": (1, 0), "bad": (3, 3), "unsupported": (4, 4)}


def unpack(name, folder):
    """Returns the path to verify."""
    case = FOLDER / name
    folder.mkdir()
    if case.suffix == ".tgz":
        if WINDOWS:
            pytest.skip("has a link; tests/windows does without it")
        with tarfile.open(case) as archive:
            archive.extractall(folder, filter="fully_trusted")
        os.utime(folder / "tree/sub/link", (MTIME, MTIME), follow_symlinks=False)
        return folder / "tree"
    if case.suffix == ".ecc":
        shutil.copyfile(case.with_suffix(".bin"), folder / "original")
    stored = shutil.copyfile(case, folder / f"original{case.suffix}")
    for path in folder.iterdir():
        os.utime(path, (MTIME, MTIME))
    return stored


@pytest.mark.parametrize("name", CASES)
def test_each_file_does_as_its_name_says(name, tmp_path):
    outcome, _, rest = name.partition("-")
    path = unpack(name, tmp_path / "case")
    before = snapshot(tmp_path / "case")
    [checked], [repaired] = eccstream.verify([path]), eccstream.repair([path])
    assert (checked.exit_code, repaired.exit_code) == VERDICTS[outcome]
    if not repaired.ok:
        assert outcome == "bad" or isinstance(repaired.error, eccstream.UnsupportedError)
        changed = {key for key, _ in snapshot(tmp_path / "case").items() ^ before.items()}
        assert changed <= ({"original.ecc"} if name == "bad-rs-stripes.ecc" else set())  # Its other stripe.
        return
    unpack(f"good-{rest}", tmp_path / "good")
    assert snapshot(tmp_path / "case") == snapshot(tmp_path / "good")
    if path.suffix == ".ecs":
        eccstream.decode(path)
    parts = [path / "first", path / "sub/second"] if path.is_dir() else [path.with_suffix("")]
    assert b"".join(part.read_bytes() for part in parts) == (FOLDER / "original").read_bytes()


def test_no_codec_form_or_outcome_is_left_out():
    wanted = {
        f"{outcome}-{name}{form}"
        for outcome in VERDICTS
        for name in NAMES
        for form in (".ecs", ".ecc", ".tgz")
    }
    assert wanted <= set(CASES)
