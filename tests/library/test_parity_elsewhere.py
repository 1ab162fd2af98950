"""--sidecar-dir and --parity-only."""

import os
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest
from harm import KIB, decay, noise, rot, snapshot

import eccstream


def test_every_command_finds_its_sidecar(photos, cli):
    shelf = " --sidecar-dir disk"
    assert "mount its disk" in cli("protect photos" + shelf)[1]
    os.mkdir("disk")
    assert cli("protect photos --sidecar-dir photos/2024")[0] == 2
    assert cli("protect photos --sidecar x" + shelf)[0] == 2
    wanted = snapshot(photos)
    assert cli("protect photos/2024/0.jpg photos/2025/0.jpg photos -r 20" + shelf)[0] == 0
    mirror = Path("disk" + os.getcwd())
    stored = {str(path.relative_to(mirror)) for path in Path().rglob("*.ecc")}
    assert stored == {"photos.ecc", "photos/2024/0.jpg.ecc", "photos/2025/0.jpg.ecc"}
    (photos / "2024/1.jpg").unlink()
    code, out = cli("verify photos/2024/1.jpg" + shelf)
    assert code == 1 and cli(out.split("run: eccstream ")[1])[0] == 0 and snapshot(photos) == wanted
    assert cli("undo photos" + shelf)[0] == 0 and not (photos / "2024/1.jpg").exists()
    for command in ("update --prune photos", "info photos", "list photos", f"verify {mirror}/photos.ecc"):
        assert cli(command + shelf)[0] == 0
    rot(photos / "2025/0.jpg")
    with ThreadPoolExecutor(1) as pool:
        reports = eccstream.verify(sorted(photos.glob("*/0.jpg")), sidecar_dir="disk", executor=pool)
    assert [report.status for report in reports] == ["intact", "repairable"]
    os.rename(mirror / "photos.ecc", "far.ecc")
    code, out = cli("verify far.ecc")
    assert code == 4 and "not beside it" in out and "missing" not in out


def test_data_that_is_not_there_is_one_message(photos, cli):
    os.mkdir("disk")
    stored = eccstream.protect(photos, sidecar_dir="disk").sidecar
    code, out = cli(f"list --b3sum {stored} --sidecar-dir disk")
    assert code == 0 and all(os.path.isfile(line.split()[1]) for line in out.splitlines())
    assert "where its data is not" in cli(f"list --b3sum {stored}")[1]
    photos.rename("away")
    for command in ("verify photos", "verify photos --budget 50%", "repair photos", "verify photos/2024"):
        code, out = cli(command + " --sidecar-dir disk")
        assert code == 4 and "photos: no such folder; mount its disk" in out and "missing" not in out
    assert not photos.exists()


@pytest.mark.parametrize("name", ["photos", "film"])
def test_parity_is_checked_while_the_data_is_away(photos, cli, name):
    Path("film").write_bytes(noise(600 * KIB))
    sidecar = Path(eccstream.protect(name).sidecar)
    os.rename(name, "away")
    assert cli(f"verify --parity-only {sidecar}") == (0, f"{sidecar}: intact; the data has not been read\n")
    sound = sidecar.read_bytes()
    for at in range(4000, len(sound), 3 * 4096):
        rot(sidecar, at)
        report = eccstream.verify(name, parity_only=True)
        assert report.exit_code == 1 and report.parity_only and report.damaged_parity_bytes, at
        sidecar.write_bytes(sound)
    with decay(sidecar) as content:
        del content[-5000:]
    code, out = cli(f"verify --parity-only {name}")
    os.rename("away", name)
    assert code == 1 and cli(out.split("run: eccstream ")[1])[0] == 0 and sidecar.read_bytes() == sound
