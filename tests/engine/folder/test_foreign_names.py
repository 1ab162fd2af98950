"""Names that Windows refuses or respells, with its part played by mocks."""

import argparse
import errno
import io
import os
import sys

import pytest
from advice import cli, commands_in
from harm import WINDOWS, noise, rot
from par2_sets import write

import eccstream
from eccstream.cli import main, wildcards
from eccstream.storage import listing, names

pytestmark = pytest.mark.skipif(WINDOWS, reason="makes names that Windows cannot")
FILES = {"big": noise(900_000), **{name: noise(5000 + len(name)) for name in ("f1", "q?x", "aux.c", "Case")}}


@pytest.fixture
def d(tmp_path):
    write(tmp_path / "d", {**FILES, "case": b"lower"})
    eccstream.protect(tmp_path / "d", exclude=["*.tmp"])  # With a pattern, Python lists it, as on Windows.
    return tmp_path / "d"


def test_a_name_refused_in_listing_fails_alone(d, monkeypatch):
    def found(entry, root, path, real=listing._found):
        if b"?" in path:
            error = OSError(errno.EINVAL, "Invalid name")
            error.winerror = 123
            raise error
        return real(entry, root, path)

    monkeypatch.setattr(listing, "_found", found)
    rot(d / "f1")
    code, text = cli("repair", d)
    assert code == 4 and f"unreadable: {d}/q?x" in text and "refuses the name" in text
    assert (d / "f1").read_bytes() == FILES["f1"]
    cli("update", d, "--prune")
    assert "q?x" in [file.path for file in eccstream.list_files(d).files]
    assert "refuses the name" in cli("protect", "-f", d, "--exclude", "*.tmp")[1]


def test_there_is_a_way_on_from_names_that_cannot_be_written(d, monkeypatch):
    monkeypatch.setattr(names, "objection", names.windows_objection)
    (d / "q?x").unlink()
    (d / "f1").unlink()
    rot(d / "aux.c")
    assert commands_in(cli("verify", d)[1]) == [["repair", str(d)]]
    code, text = cli("repair", d)
    assert code == 4 and "on a system that can hold it" in text
    [advice] = commands_in(cli("verify", d)[1])
    assert cli(*advice)[0] == cli("verify", d)[0] == 0 and (d / "f1").read_bytes() == FILES["f1"]


def test_accept_takes_a_name_in_the_case_that_the_system_resolves(d, monkeypatch):
    rot(d / "f1")
    real = os.path.realpath
    monkeypatch.setattr(os.path, "realpath", lambda path, **how: real(path, **how).replace("/F1", "/f1"))
    assert cli("update", d, "--accept", d / "F1")[0] == cli("verify", d)[0] == 0


def test_a_file_moved_over_another_is_not_said_to_be_in_its_own_way(d):
    (d / "case").rename(d / "Case")
    assert f"holds what was {d}/case; repair again with --restore-names" in cli("repair", d, "-f")[1]
    assert cli("repair", d, "-f", "--restore-names")[0] == 0
    assert [(d / name).read_bytes() for name in ("Case", "case")] == [FILES["Case"], b"lower"]


def test_a_quote_at_the_end_was_a_separator():
    wildcards.expand(args := argparse.Namespace(paths=['My Photos"']))
    assert args.paths == ["My Photos/"]


@pytest.mark.parametrize("chosen, encoding", [("", "utf-8"), ("cp1252", "cp1252")])
def test_redirected_text_is_utf8_unless_told_otherwise(monkeypatch, chosen, encoding):
    monkeypatch.setenv("PYTHONIOENCODING", chosen)
    for name in ("stdout", "stderr"):
        monkeypatch.setattr(sys, name, io.TextIOWrapper(io.BytesIO(), "cp1252"))
    main._print_utf8()
    assert sys.stdout.encoding == sys.stderr.encoding == encoding
