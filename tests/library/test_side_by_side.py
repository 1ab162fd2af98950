"""Small files run on several threads, and nothing but the time shows it."""

import os
import shutil
import threading

import pytest
from harm import noise, rot, snapshot

import eccstream
from eccstream.cli import report as cli_report
from eccstream.cli.main import main
from eccstream.engine import small_paths, verbs
from eccstream.storage.notices import notice


@pytest.fixture
def names(tmp_path, monkeypatch):
    (tmp_path / "here").mkdir()
    monkeypatch.chdir(tmp_path / "here")
    for number in range(12):
        (tmp_path / f"here/{number}").write_bytes(noise(3000, number))
    return [str(number) for number in range(12)]


def watch(monkeypatch, hook):
    """Call `hook` with each path, as its verb begins."""
    real = verbs.Shelf.of

    class Watched:
        @staticmethod
        def of(target, *rest):
            hook(target)
            return real(target, *rest)

    monkeypatch.setattr(verbs, "Shelf", Watched)


@pytest.mark.parametrize("force", [False, True])
def test_tangled_paths_fare_as_they_do_one_by_one(names, tmp_path, monkeypatch, force):
    os.mkdir("d")
    for name in ("d/a", "d/b", "data.ecc", "data"):
        shutil.copy2("0", name)
    os.link("1", "twin")
    os.symlink("3", "2.ecc")
    os.symlink("4.ecc", "link")
    words = "0 1 twin 1 ./1 2 3 4 4.ecc link 5.ecc 5 d/a d d/b d.ecc absent data.ecc data 6 7 8"
    paths = words.split()
    shutil.copytree(tmp_path / "here", tmp_path / "there", symlinks=True)
    outcomes = []
    for place, threads in (("here", 8), ("there", 1)):
        monkeypatch.chdir(tmp_path / place)
        if place == "there":
            os.remove("twin")
            os.link("1", "twin")
        reports = eccstream.protect(paths, force=force, threads=threads)
        rot(tmp_path / place / "7")
        reports += eccstream.verify(paths, threads=threads)
        said = [(one.path, one.status, one.size, str(one.error).replace(place, "")) for one in reports]
        files = {name: one[0] for name, one in snapshot(tmp_path / place).items() if name != "d.ecc"}
        outcomes.append((said, files.keys(), [files[f"{name}.ecc"] for name in "01678"]))
    assert outcomes[0] == outcomes[1]
    assert [one[1] for one in outcomes[0][0][-3:]] == ["intact", "repairable", "intact"]


def test_small_files_meet_and_keep_their_own_notices(names, monkeypatch):
    meeting = threading.Barrier(3, timeout=60)

    def hook(name):
        if name in ("1", "2", "3"):
            meeting.wait()
        notice(name, "seen")

    watch(monkeypatch, hook)
    for verb, status in ((eccstream.protect, "protected"), (eccstream.verify, "intact")):
        said = [(one.path, one.status, one.notices) for one in verb(names)]
        assert said == [(name, status, (f"{name}: seen",)) for name in names]


def test_what_may_be_large_or_overwrites_or_reports_progress_runs_alone(names, tmp_path, monkeypatch):
    (tmp_path / "here/large").write_bytes(bytes(small_paths.SMALL + 1))
    os.mkdir("d")
    shutil.copy("0", "d/member")
    threads = set()
    watch(monkeypatch, lambda _: threads.add(threading.get_ident()))
    reports = [
        *eccstream.protect(names, progress=lambda *_: threads.add(threading.get_ident())),
        *eccstream.protect(["d", "large", "d.ecc"]),
        *eccstream.verify(["0", "large", "large.ecc", "d", "d.ecc", "d/member"]),
        *eccstream.repair(names),
        *eccstream.update(names),
    ]
    assert all(one.ok for one in reports) and threads == {threading.get_ident()}


def test_ctrl_c_leaves_no_thread_and_only_whole_sidecars(names, monkeypatch):
    def show(_, report):
        if report.path == "1":
            raise KeyboardInterrupt

    monkeypatch.setattr(cli_report, "show", show)
    before = threading.active_count()
    assert main(["protect", "-j", "2", *names]) == 130
    assert threading.active_count() == before
    made = sorted(set(os.listdir()) - set(names))
    assert {"0.ecc", "1.ecc"} <= set(made) <= {f"{name}.ecc" for name in names[:6]}
    assert all(one.status == "intact" for one in eccstream.verify(made))
