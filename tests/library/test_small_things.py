"""Patterns that are added later, links, the words of messages, and completion."""

import os
from pathlib import Path

import pytest
from harm import rot, snapshot

import eccstream
from eccstream.cli.main import main


def test_update_adds_a_pattern(photos, cli):
    eccstream.protect(photos, exclude="*.tmp", redundancy=30)
    assert eccstream.update(photos, exclude="*.log").status == "protected"
    for name in ("a.tmp", "b.log", "2025/new.jpg"):
        (photos / name).write_text(name)
    rot(photos / "2025/1.jpg")
    (photos / "2025/2.jpg").unlink()
    code, out = cli("update photos --exclude 2025/")
    assert code == 0 and "6 files excluded" in out and "new" not in out
    assert [file.path for file in eccstream.list_files(photos).files] == [f"2024/{n}.jpg" for n in range(6)]
    wanted = snapshot(photos)
    (photos / "2024/3.jpg").unlink()
    assert cli("repair photos")[0] == 0 and snapshot(photos) == wanted
    assert eccstream.update(photos, exclude="0.jpg").ok and eccstream.undo(photos).ok
    assert eccstream.verify(photos).intact_files == 6


def test_links_are_counted_and_flags_are_named(tmp_path, monkeypatch, cli):
    monkeypatch.chdir(tmp_path)
    os.mkdir("links")
    for name in "ab":
        Path("links", name).symlink_to(__file__)
    assert "2 symbolic links" in eccstream.protect("links").notices[0]
    code, out = cli("protect -qf links")
    assert code == 0 and "2 symbolic links recorded and not followed" in out
    code, out = cli("protect -")
    assert code == 2 and "--sidecar" in out and "sidecar=" not in out


@pytest.mark.parametrize("shell", ["bash", "zsh"])
def test_completion_knows_the_flags(shell, capsys):
    with pytest.raises(SystemExit):
        main(["--completion", shell])
    script = capsys.readouterr().out
    for flag in ("--sidecar-dir", "--parity-only", "--budget", "--state", "--restore-names", "--b3sum"):
        assert flag in script
