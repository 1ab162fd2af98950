"""Third-party plugins, sound and broken, as installed packages; and the code in the docs."""

import doctest
import os
import re
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from eccstream.cli.main import main
from eccstream.codec import analysis
from eccstream.codec.registry import get_codec, stored_codec
from eccstream.errors import CodecError, UsageError
from eccstream.plugin import DecodeResult
from eccstream.testing import check_codec

ROOT = Path(__file__).parents[2]
pytestmark = pytest.mark.filterwarnings("error")

PLUGIN = """
from eccstream.plugin import *

class Base(LinearCodec):
    def __init__(self, request, n=3):
        super().__init__(request.spec(), generator=[[1] * n])

build = Base
{extra}

@hookimpl
def eccstream_codecs():
    return [Family({name!r}, "for tests", build)]
"""


def source(name, extra=""):
    return PLUGIN.format(name=name, extra=extra)


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", (ROOT / "docs" / page).read_text(), re.DOTALL)


@pytest.fixture
def no_matrix(monkeypatch):
    """As for a code that is too large."""
    monkeypatch.setattr("eccstream.format.matrix.LARGEST", 0)


def listed():
    return {family["name"]: family["package"] for family in analysis.families()}


@pytest.mark.parametrize(
    ("text", "reason"),
    [
        ("import not_installed", "ModuleNotFoundError"),
        ("def (", "SyntaxError"),
        ("raise SystemExit(0)", "SystemExit"),
        (source("x").replace("return [", "1 / 0; ["), "ZeroDivisionError"),
        (
            source("x").replace("def eccstream_codecs", "def eccstream_codec"),
            "unknown hook 'eccstream_codec'",
        ),
        (source("x").replace("@hookimpl", ""), "marked @hookimpl"),
        (source("x").replace("codecs()", "codecs(self_made)"), "self_made"),
        (source("x").replace("[Family(", "[("), "must return Family objects"),
        (source("Bad Name"), "a name must match"),
        (source("rs"), "a bundled codec has that name"),
        (source("good"), "good 1.0 has that name"),
    ],
    ids=lambda value: value[-20:],
)
def test_a_broken_plugin_gets_a_warning_and_the_rest_works(install, text, reason):
    install("bad", text)
    install("good", source("good"))
    assert (get_codec("rs").symbol_bits, get_codec("good").n, stored_codec("good").n) == (8, 3, 3)
    assert "plug_bad" not in sys.modules
    with pytest.warns(UserWarning, match=rf"(?s)package bad 1\.0: .*{reason}"):
        names = listed()
    assert (names["rs"], names["good"]) == (None, "good 1.0") and "x" not in names


def test_plugins_load_one_at_a_time_until_the_name_turns_up(install):
    for package in ("a", "b", "c"):
        install(package, source(f"in{package}"))
    assert get_codec("inb").spec == "inb"
    assert "plug_c" not in sys.modules
    with pytest.raises(UsageError, match="linear, ina, inb, inc"):
        get_codec("none")


def test_a_plugin_can_be_extended(install):
    install("triple", source("triple"))
    assert get_codec("triple:extended=1").d == 4
    check_codec("triple:extended=1")


@pytest.mark.parametrize(
    ("extra", "reason"),
    [
        ("build = lambda request: 1 / 0", "build raised ZeroDivisionError"),
        ("build = lambda request: None", "build raised AttributeError"),
        ("build = lambda request: LinearCodec('rs', generator=['111'])", "must start with its name"),
        ("build = lambda request: LinearCodec('bad:n=3', generator=['111'])", "refuses its own spec"),
        ("build = lambda request: Base(request, 2 + int(request.redundancy // 10))", "does not pin"),
        ("Base.burst = 3", "burst <= n - k"),
        ("Base.encode = lambda self, data: data", r"shape \(2, 16\), not uint8 \(1, 16\)"),
        ("Base.encode = lambda self, data: data.fill(0)", "read-only"),
        ("Base.encode = lambda self, data: ~data.repeat(2, 0)", "does not restore"),
        ("Base.decode = lambda self, shards, erased: DecodeResult([])", "`failed` must"),
        ("Base.decode = lambda self, shards, erased: DecodeResult(shards[0] > 255)", "does not restore"),
    ],
)
def test_a_faulty_codec_is_caught_before_it_protects_anything(install, extra, reason):
    install("bad", source("bad", extra))
    with pytest.raises(CodecError, match=rf"codec bad of package bad 1\.0 is faulty: .*{reason}"):
        get_codec("bad", 50)
    if reason != "does not pin":
        with pytest.raises(AssertionError, match=reason):
            check_codec("bad")


def test_the_examples_of_the_algebra_page():
    result = doctest.testfile(str(ROOT / "docs/algebra.md"), module_relative=False)
    assert result.attempted and not result.failed


def test_the_python_of_the_plugin_page(install):
    triangle, test, grid, mirror = blocks("plugins.md", "python")
    install("triangle", triangle)
    install("grid", grid)
    scope = {}
    exec(test + mirror, scope)
    scope["test_triangle"]()
    check_codec(scope["Mirror"]())
    assert get_codec("grid", 25).spec == "grid:side=8"
    check_codec("grid:side=5")


def test_a_codec_that_lies_cannot_make_a_repair_succeed(install, no_matrix, tmp_path):
    install("liar", source("liar"))
    path = tmp_path / "file"
    path.write_bytes(np.random.default_rng(0).bytes(50_000))
    assert main(["protect", str(path), "-c", "liar"]) == 0
    flip(path, *range(7, 700))
    damaged = path.read_bytes()

    def decode(self, shards, erased):
        shards[:] = 0
        return DecodeResult(np.zeros(shards.shape[1], bool))

    sys.modules["plug_liar"].Base.decode = decode
    assert main(["repair", str(path)]) == 3
    assert path.read_bytes() == damaged


@pytest.mark.parametrize("what", ["file", "folder"])
def test_a_plugin_that_has_changed_is_noticed(install, no_matrix, tmp_path, capsys, what):
    code = "def build(request):\n    return LinearCodec(request.spec(), generator=MATRIX)\n"
    hamming = [[1, 0, 0, 0, 1, 1, 0], [0, 1, 0, 0, 1, 0, 1], [0, 0, 1, 0, 0, 1, 1], [0, 0, 0, 1, 1, 1, 1]]
    install("drifting", source("drifting", f"MATRIX = {hamming}\n{code}"))
    root = tmp_path / "folder"
    root.mkdir()
    for name in "ab":
        (root / name).write_bytes(np.random.default_rng(ord(name)).bytes(200_000))
    path = str(root / "a" if what == "file" else root)
    assert main(["protect", path, "-c", "drifting", "--span", "64K"]) == 0
    stored = Path(f"{path}.ecc").read_bytes()
    sys.modules["plug_drifting"].MATRIX[:] = [[*row[:4], *row[:3:-1]] for row in hamming]
    flip(root / "a", *range(7, 700))
    assert main(["repair", path]) == 4
    flip(root / "a", *range(7, 700))
    with open(root / "a", "ab") as file:
        file.write(b"more")
    assert main(["update", path]) == 4 and Path(f"{path}.ecc").read_bytes() == stored
    assert capsys.readouterr().err.count("no longer gives the parity that it once wrote") == 2


def pip_install(package, target):
    command = [
        "install",
        "-q",
        "--no-deps",
        "--no-index",
        "--no-build-isolation",
        "--target",
        target,
        package,
    ]
    subprocess.run([sys.executable, "-m", "pip", *command], check=True)


def run(folder, *arguments, site=None):
    environment = {**os.environ, "PYTHONPATH": str(site or "")}
    command = [sys.executable, "-m", *arguments]
    return subprocess.run(command, cwd=folder, env=environment, capture_output=True, text=True)


def flip(path, *offsets):
    status, content = path.stat(), bytearray(path.read_bytes())
    for offset in offsets:
        content[offset] ^= 0x10
    path.write_bytes(content)
    os.utime(path, ns=(status.st_atime_ns, status.st_mtime_ns))


@pytest.mark.slow
def test_the_first_screen_of_the_plugin_page(tmp_path):
    package, site = tmp_path / "package", tmp_path / "site"
    package.mkdir()
    (package / "eccstream_triangle.py").write_text(blocks("plugins.md", "python")[0])
    (package / "pyproject.toml").write_text(blocks("plugins.md", "toml")[0])
    (tmp_path / "photo.raw").write_bytes(np.random.default_rng(0).bytes(100_000))
    first, *commands = blocks("plugins.md", "sh")[0].splitlines()
    assert first == "pip install ."
    pip_install(package, site)
    for command in commands:
        result = run(tmp_path, *shlex.split(command), site=site)
        assert result.returncode == 0, result.stderr


@pytest.mark.slow
def test_the_example_package_repairs_a_file(tmp_path):
    package, site = shutil.copytree(ROOT / "plugins/example", tmp_path / "package"), tmp_path / "site"
    pip_install(package, site)
    assert run(package, "pytest", "-q", "-p", "no:hypothesispytest", site=site).returncode == 0
    path, content = tmp_path / "file", np.random.default_rng(0).bytes(300_000)
    path.write_bytes(content)
    assert run(tmp_path, "eccstream", "protect", "file", "-c", "square", site=site).returncode == 0
    assert run(tmp_path, "eccstream", "verify", "file").returncode == 0
    flip(path, *range(5, 300_000, 2999))
    without = run(tmp_path, "eccstream", "verify", "file")
    assert without.returncode == 1 and "square is not installed" in without.stdout
    assert run(tmp_path, "eccstream", "repair", "file", site=site).returncode == 0
    assert path.read_bytes() == content
