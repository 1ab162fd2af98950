"""The examples in the docs, run as they stand. `...` in an output matches anything."""

import doctest
import json
import os
import re
import subprocess
import sys
from pathlib import Path

import par2_sets
import pytest
from harm import KIB, MIB, ROOT, decay, flip, needs, noise, run

import eccstream

PAGES = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", *sorted((ROOT / "docs").glob("*.md"))]
SESSIONS = [
    "README.md",
    "docs/commands.md",
    *(pytest.param(f"docs/{name}.md", marks=pytest.mark.slow) for name in ("folders", "recovery", "par2")),
]


@pytest.fixture
def desk(tmp_path, monkeypatch):
    """The files that the examples speak of."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("PATH", f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}")
    monkeypatch.setenv("XDG_STATE_HOME", str(tmp_path / "state"))
    Path("photo.raw").write_bytes(noise(24 * MIB))
    Path("backup.tar").write_bytes(noise(4 * MIB))
    for year in (2024, 2025):
        Path(f"photos/{year}").mkdir(parents=True)
        for number in range(20):
            Path(f"photos/{year}/{number:02}.jpg").write_bytes(noise(100 * KIB, year * 100 + number))


@pytest.mark.parametrize("page", SESSIONS)
def test_shell_sessions(desk, page):
    text = "".join(re.findall(r"```console\n(.*?)```", (ROOT / page).read_text(), re.S))
    steps = re.findall(r"^\$ (.*)\n((?:[^$].*\n)*)", text, re.M)
    assert steps
    if "film.mkv.par2" in text:
        par2_sets.make(Path(), {"film.mkv": noise(2000 * 512)}, "-s512", "-c200", name="film.mkv.par2")
        with decay(Path("film.mkv")) as content:
            flip(content, 1e-4)
    for command, expected in steps:
        if command.startswith("ddrescue"):
            needs("ddrescue")
        shell = [needs("bash"), "-o", "pipefail", "-c", command]
        result = subprocess.run(
            shell, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True, check=False
        )
        assert doctest.OutputChecker().check_output(expected, result.stdout, doctest.ELLIPSIS), (
            command,
            result.stdout,
        )
        assert expected or not result.returncode, command


def test_python_sessions(desk):
    for result in (
        doctest.testfile(str(ROOT / "docs/python.md"), module_relative=False),
        doctest.testmod(eccstream),
    ):
        assert result.attempted and not result.failed


def test_every_json_key_is_documented(desk):
    eccstream.protect("photos")
    os.unlink("photos/2024/00.jpg")
    report, error, info = (
        json.loads(run(*words, "--json").stdout)
        for words in (["verify", "photos"], ["verify", "absent"], ["info", "photos"])
    )
    text = (ROOT / "docs/json.md").read_text()
    words = [*report, *report["files"][0], *error["error"], *info, *eccstream.Status, *eccstream.FileState]
    assert [word for word in words if f"`{word}`" not in text] == []


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(r"\]\(([^)#:]*)(?:#([^)]*))?\)", page.read_text()):
        linked = page.parent / target if target else page
        assert linked.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", linked.read_text(), re.M)
            assert anchor in [re.sub(r"[^\w -]", "", one.lower()).replace(" ", "-") for one in headings], (
                anchor
            )
    assert page.parent == ROOT or f"docs/{page.name}" in (ROOT / "README.md").read_text()
