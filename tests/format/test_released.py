"""Today's program beside the released one, which is taken from the history and run on its NumPy kernel."""

import io
import json
import os
import subprocess
import sys
import tarfile

import pytest
from harm import CELL, KIB, ROOT, decay, needs, noise, rot, snapshot, wipe

import eccstream

pytestmark = pytest.mark.slow

RELEASE = "8720e2a8509890589c2c2d2c2d7aa04781007156"
DRIVER = """
import contextlib, io, json, sys
sys.path[:0] = sys.argv[1], sys.argv[1] + "/plugins"
from eccstream.cli.main import main
results = []
for words in json.load(sys.stdin):
    with contextlib.redirect_stdout(io.StringIO()) as out, contextlib.redirect_stderr(out):
        results.append((main(words), out.getvalue()))
ours = [one for name, one in sys.modules.items() if name.startswith("eccstream")]
assert all(one.__file__.startswith(sys.argv[1]) for one in ours), "today's code has been imported"
print(json.dumps(results))
"""


@pytest.fixture(scope="module")
def released(tmp_path_factory):
    """Runs command lines in one process, and gives the exit code and the output of each."""
    words = [needs("git"), "-C", ROOT, "archive", RELEASE, "eccstream", "plugins/eccstream_codecs"]
    archive = subprocess.run(words, capture_output=True, check=False)
    if archive.returncode:
        give_up = pytest.fail if os.environ.get("ECCSTREAM_REQUIRE_TOOLS") else pytest.skip
        give_up(f"needs commit {RELEASE[:7]} in the clone: {archive.stderr.decode().strip()}")
    folder = tmp_path_factory.mktemp("released")
    with tarfile.open(fileobj=io.BytesIO(archive.stdout)) as files:
        files.extractall(folder, filter="data")

    def run(commands):
        given = json.dumps([[*map(str, words)] for words in commands]).encode()
        return json.loads(subprocess.check_output([sys.executable, "-c", DRIVER, folder], input=given))

    return run


def make_sets(folder):
    """A file, and a folder without hard links."""
    (folder / "tree/sub/empty").mkdir(parents=True)
    (folder / "tree/sub/link").symlink_to("../a")
    for name, size in {"file": 150_001, "tree/a": 9000, "tree/blank": 0, "tree/sub/b": 270_000}.items():
        (folder / name).write_bytes(noise(size))
    return folder / "file", folder / "tree"


def test_it_calls_format_2_too_new_and_never_damaged(released, tmp_path):
    paths = []
    for case in "file", "empty", "folder", "links", "updated":
        for wiped in False, True:
            folder = tmp_path / f"{case}-{wiped}"
            with tarfile.open(ROOT / f"fixtures/format-2/good-{case}.tgz") as archive:
                archive.extractall(folder, filter="fully_trusted")
            with decay(folder / "data.ecc") as content:
                wipe(content, 0, CELL * wiped)
            paths.append(folder / "data")
    before = snapshot(tmp_path)
    commands = [(verb, path) for path in paths for verb in ("verify", "repair", "update", "info")]
    for command, (code, said) in zip(commands, released(commands), strict=True):
        assert code == 4 and "format 2" in said and "upgrade" in said, (command, said)
    assert snapshot(tmp_path) == before


def test_it_says_the_same_of_what_is_written_today(released, tmp_path, small_stripes):
    small_stripes(16 * CELL, rows=4)
    paths = make_sets(tmp_path)
    for path in paths:
        assert eccstream.protect(path).ok and eccstream.info(path).format_version == 2
    rot(tmp_path / "file"), rot(tmp_path / "tree/a")
    assert [(code, "upgrade" in said) for code, said in released(("verify", one) for one in paths)] == [
        (4, True)
    ] * 2


def test_what_it_writes_and_updates_is_repaired_today(released, tmp_path):
    file, tree = make_sets(tmp_path)
    results = released([("protect", file), ("protect", tree, "--span", "128K"), ("encode", file)])
    (tree / "new").write_bytes(noise(5000))
    assert [code for code, _ in results + released([("update", tree)])] == [0] * 4
    before = snapshot(tmp_path)
    container = tmp_path / "file.ecs"
    assert [report.status for report in eccstream.verify([file, tree, container])] == ["intact"] * 3
    rot(file), rot(tree / "sub/b"), rot(container, 5000), (tree / "new").unlink()
    assert [report.status for report in eccstream.repair([file, tree, container])] == ["repaired"] * 3
    assert snapshot(tmp_path) == before


OPTIONS = {
    "": {},
    "--span 64K": {"span": 64 * KIB},
    "--span 100000": {"span": 100_000},
    "--span 1G": {"span": 1 << 30},
    "--span 4G": {"span": 4 << 30},
    "-r 25": {"redundancy": 25},
    "-r 300 --span 4G": {"redundancy": 300, "span": 4 << 30},
    "-c hamming": {"codec": "hamming"},
}


def test_what_format_1_can_express_has_the_very_same_bytes(released, tmp_path):
    cases = [(path, flags) for path in make_sets(tmp_path) for flags in OPTIONS]
    commands = [
        ("protect", path, "--sidecar", tmp_path / f"{number}.old", *flags.split())
        for number, (path, flags) in enumerate(cases)
    ]
    results, differing = released(commands), []
    for number, (path, flags) in enumerate(cases):
        assert results[number][0] == 0, results[number][1]
        eccstream.protect(path, sidecar=tmp_path / f"{number}.new", **OPTIONS[flags])
        if (tmp_path / f"{number}.new").read_bytes() != (tmp_path / f"{number}.old").read_bytes():
            differing.append((path.name, flags))
    assert not differing
