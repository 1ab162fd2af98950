"""Start-up is most of a small job's time, and is spent on imports. So each job loads only what it needs."""

import json
import subprocess
import sys

import pytest
from harm import KIB, Sidecar, burst, decay, noise

from eccstream import kernel

PROGRAM = """
import sys
before = set(sys.modules)
from eccstream.cli.main import main
try:
    code = main(sys.argv[1:])
except SystemExit as stop:
    code = stop.code
loaded = set(sys.modules) - before
import json
print(json.dumps([code, sorted(loaded)]))
"""
NEVER = "importlib.metadata tqdm shtab tempfile eccstream.algebra eccstream.lab eccstream.engine.folder"
NOT_FOR_INTACT_FILES = """numpy pluggy json shutil eccstream_codecs eccstream.codec
eccstream.engine.encode eccstream.engine.file.shape eccstream.engine.pieces eccstream.engine.recover.steps
eccstream.format.manifest eccstream.format.weave eccstream.par2.session eccstream.storage.atomic
eccstream.storage.listing eccstream.storage.pipe eccstream.storage.undo.log eccstream.engine.descriptions"""


def loaded_by(*words):
    output = subprocess.check_output([sys.executable, "-c", PROGRAM, *words])
    code, modules = json.loads(output.splitlines()[-1])
    assert code == 0
    return set(modules)


def test_help_loads_no_engine():
    modules = loaded_by("--help")
    assert "eccstream.cli.paths" in modules
    assert not modules & {"dataclasses", "eccstream.engine", "numpy", "shutil", *NEVER.split()}


@pytest.mark.skipif(kernel.name() == "numpy", reason="the C kernel is not in use")
def test_an_intact_file_is_verified_without_what_writes_or_decodes(form):
    modules = loaded_by("verify", form(noise(100 * KIB)).main)
    assert "eccstream.engine.recover.check" in modules
    assert not modules & {*NOT_FOR_INTACT_FILES.split(), *NEVER.split()}


@pytest.mark.skipif(kernel.name() == "numpy", reason="the C kernel is not in use")
def test_so_is_a_woven_one(tmp_path, small_stripes):
    small_stripes(32 * KIB, rows=4)
    modules = loaded_by("verify", Sidecar(tmp_path, noise(100 * KIB)).main)
    assert "eccstream.engine.woven_file.verify" in modules
    assert not modules & {"numpy", "pluggy", "eccstream.engine.encode", *NEVER.split()}


def test_protect_and_repair_load_one_codec_and_search_for_no_plugin(tmp_path):
    subject = Sidecar(tmp_path, noise(100 * KIB))
    with decay(subject.main) as content:
        burst(content, 0.5, 100)
    for words in (["repair", subject.main], ["protect", subject.main, "--sidecar", tmp_path / "other"]):
        modules = loaded_by(*words)
        assert {name for name in modules if name.startswith("eccstream_codecs.")} == {"eccstream_codecs.rs"}
        assert not modules & {"eccstream.engine.descriptions", "eccstream.engine.weave", *NEVER.split()}
