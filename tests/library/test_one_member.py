"""One file or subfolder of a protected folder, wherever the sidecar lies."""

import os
import shutil
from pathlib import Path

import pytest
from harm import edit, rot, snapshot

import eccstream
from eccstream.engine.pieces import sidecar as sidecars


@pytest.mark.parametrize("where", [pytest.param("", marks=pytest.mark.slow), " --sidecar far.ecc"])
@pytest.mark.parametrize("named", ["photos/2024/1.jpg", "photos/2024"])
@pytest.mark.parametrize("harm", [pytest.param(rot, marks=pytest.mark.slow), Path.unlink])
def test_only_the_named_part_is_mended(photos, cli, where, named, harm):
    assert cli(f"protect photos -r 40{where}")[0] == 0
    edit(photos / "2025/0.jpg", b"edited")
    rot(photos / "2025/1.jpg")
    wanted = snapshot(photos)
    assert cli(f"verify {named}{where}")[0] == 0
    harm(photos / "2024/1.jpg")
    harmed = snapshot(photos)
    code, out = cli(f"verify {named}{where}")
    assert code == 1 and f"run: eccstream repair {named}{where}" in out and "2025" not in out
    assert cli(f"repair photos/2024/1.jpg -o copy{where}")[0] == 0
    assert Path("copy").read_bytes() == wanted["2024/1.jpg"][0] and snapshot(photos) == harmed
    assert cli(f"repair -f {named}{where}")[0] == 0 and snapshot(photos) == wanted
    assert cli(f"undo {named}{where}")[0] == 0 and snapshot(photos) == harmed


def test_a_lost_subfolder_is_told_from_a_lost_folder(photos):
    eccstream.protect(photos, sidecar="far.ecc", redundancy=150)
    wanted = snapshot(photos)
    listed = eccstream.list_files(photos / "2025", sidecar="far.ecc").files
    assert [file.path for file in listed] == [f"2025/{number}.jpg" for number in range(6)]
    for lost, member in ((photos / "2024", "2024"), (photos, None)):
        shutil.rmtree(lost)
        report = eccstream.repair(lost, sidecar="far.ecc")
        assert (report.status, report.member) == ("repaired", member) and snapshot(photos) == wanted


@pytest.mark.parametrize(
    "name", ["photos/best", "photos/year/", "photos/year/1.jpg", "short/2024/1.jpg", "short"]
)
def test_a_link_stands_for_what_it_leads_to(photos, cli, name):
    for link, target in (("photos/best", "2024/1.jpg"), ("photos/year", "2024"), ("short", "photos")):
        os.symlink(target, link)
    os.symlink("../elsewhere", "photos/out")
    assert cli("protect photos")[0] == 0 and "is not protected" in cli("verify photos/out")[1]
    rot(photos / "2024/1.jpg")
    assert [cli(f"{verb} {name}")[0] for verb in ("verify", "repair")] == [1, 0]
    assert cli("verify photos")[0] == 0


def test_a_sidecar_that_is_named_has_its_manifest_unpacked_once(tmp_path, monkeypatch):
    (folder := tmp_path / "once").mkdir()
    (folder / "file").write_bytes(b"content")
    eccstream.protect(folder, sidecar=tmp_path / "elsewhere")
    calls, unpack = [], sidecars.unpack_manifest
    monkeypatch.setattr(sidecars, "unpack_manifest", lambda *words: calls.append(words) or unpack(*words))
    for path in (folder, folder / "file"):
        assert eccstream.verify(path, sidecar=tmp_path / "elsewhere").status == "intact"
    assert len(calls) == 2
