"""The word about the NumPy kernel."""

import io
import sys

import pytest

from eccstream import kernel
from eccstream.cli.main import main


@pytest.mark.parametrize(
    ("built", "terminal", "seconds", "cure"),
    [
        (False, True, 0, "from a wheel"),
        (True, True, 0, "unset ECCSTREAM_KERNEL"),
        (False, False, 0, None),
        (False, True, 3600, None),
    ],
)
def test_a_long_job_on_a_terminal_says_it_once(tmp_path, monkeypatch, built, terminal, seconds, cure):
    screen = type("Screen", (io.StringIO,), {"isatty": lambda _: terminal})()
    monkeypatch.setattr(sys, "stderr", screen)
    monkeypatch.setenv("ECCSTREAM_KERNEL", "numpy")
    monkeypatch.setattr(kernel, "available", lambda: ["portable"] * built + ["numpy"])
    monkeypatch.setattr("eccstream.cli.output._LONG_JOB", seconds)
    for name in "ab":
        (tmp_path / name).write_bytes(b"data")
    assert main(["protect", str(tmp_path / "a"), str(tmp_path / "b")]) == 0
    assert screen.getvalue().count("slow NumPy kernel") == bool(cure) and (cure or "") in screen.getvalue()
