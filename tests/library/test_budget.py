"""verify --budget."""

import json
import os
from datetime import timedelta
from pathlib import Path

import par2_sets
import pytest
from harm import KIB, noise, rot

import eccstream
from eccstream.engine.scrub.budget import Budget


def test_runs_add_up_and_damage_is_reported_until_it_is_mended(photos, cli):
    eccstream.protect(photos, redundancy=30)
    assert cli("verify photos")[0] == 0 and not Path("state").exists()
    for path in photos.glob("*/*"):
        rot(path)
    seen = []
    for _ in range(4):
        report = json.loads(cli("verify photos --budget 25% --json")[1])
        assert report["exit_code"] == 1 and 0.25 <= report["checked_bytes"] / report["checkable_bytes"] < 0.55
        seen.append({file["path"] for file in report["files"]})
    assert 0 < len(seen[0]) < 6 and seen[0] < seen[1] <= seen[2] <= seen[3] and len(seen[3]) == 12
    assert report["oldest_check"] and os.listdir("state/eccstream") == ["checks.sqlite"]
    assert eccstream.repair(photos).ok
    code, out = cli("verify photos --budget 1%")
    assert code == 0 and "no damage found" in out and "the oldest check is" in out


@pytest.mark.parametrize(
    "victim",
    [
        "film",
        *(pytest.param(one, marks=pytest.mark.slow) for one in ("film.ecc", "box.ecs", "photos.ecc", "old")),
    ],
)
def test_every_kind_of_path_has_its_turn(photos, cli, victim):
    Path("film").write_bytes(noise(300 * KIB))
    eccstream.protect([photos, "film"])
    eccstream.encode("film", "box.ecs", span=128 * KIB)
    par2_sets.make(Path(), {"old": noise(20 * KIB)}, "-s1024", "-c4", name="old.par2")
    paths = ["photos", "film", "box.ecs", "old.par2"]
    first = eccstream.verify(paths, budget="1%", state="notes")
    assert [report.status for report in first] == ["intact", "skipped", "skipped", "skipped"]
    rot(Path(victim), Path(victim).stat().st_size // 2)
    assert 1 in [cli(f"verify {' '.join(paths)} --budget 50% --state notes")[0] for _ in range(2)]
    code, out = cli(f"verify {' '.join(paths)} --budget 1% --state notes")
    assert code == 1 and out.count("repairable") == 1 and "in all: checked" in out
    eccstream.repair(paths)
    assert all(report.ok for report in eccstream.verify(paths, budget="1%", state="notes"))


def test_a_run_that_is_stopped_keeps_its_progress(photos):
    eccstream.protect(photos)
    done = []

    def stop(amount, total):
        done.append(amount)
        if 2 * amount > total:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        eccstream.verify(photos, budget="2h", progress=stop)
    brief = eccstream.verify(photos, budget=timedelta(microseconds=1))
    assert 0 < brief.checked_bytes < 60 * KIB and brief.oldest_check is None
    assert eccstream.verify(photos, budget="50%").oldest_check


def test_a_file_that_is_not_our_state_is_left_alone(photos, cli):
    eccstream.protect(photos)
    Path("diary").write_text("Dear diary\n" * 100)
    code, out = cli("verify -q photos --budget 10% --state diary")
    assert code == 0 and "cannot use diary" in out and Path("diary").read_text() == "Dear diary\n" * 100
    assert cli("verify photos --state diary")[0] == 2


def test_budgets_as_people_type_them():
    for text in ("90m", "1.5h", "1h30m", "1H 30min", " 90 minutes", "5400s"):
        assert Budget.of(text).seconds == 5400
    assert Budget.of("2.5 %").share == 0.025
    for text in ("10", "0%", "101%", "-1h", "0s", "700M", "1,5h", "", "nan%", 0.1):
        with pytest.raises(eccstream.UsageError, match="such as 10%"):
            Budget.of(text)


def test_damage_that_the_run_of_a_part_has_seen_is_the_folders_too(photos, cli):
    assert cli("protect photos")[0] == cli("verify photos --budget 100%")[0] == 0
    rot(photos / "2025/3.jpg")
    runs = ["2025 --budget 100%", "2024 --budget 100%", " --budget 1%"]
    assert [cli(f"verify photos/{one}")[0] for one in runs] == [1, 0, 1]
    assert cli("repair photos")[0] == cli("verify photos --budget 1%")[0] == 0
