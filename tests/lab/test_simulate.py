"""The `simulate` command, as a user runs it."""

import csv
import io
import json
import os
import re
import sys
from pathlib import Path

import pytest

from eccstream.lab import plot, simulation, trials

QUICK = "simulate -c rs:n=20,k=16 -c golay --blocks 200"
MANUAL = (Path(__file__).parents[2] / "docs" / "lab.md").read_text()


def test_the_table(run):
    code, out, err = run("simulate -c repetition:n=3 --rates 1% --blocks 100 --size 100")
    assert (code, err) == (0, "")
    row = re.split(r"\s{2,}", out.splitlines()[2].strip())
    assert row == ["0.01", "0 (below 0.036)", "2.98e-4", "0 (below 0.036)", f"{(1 - 0.000298) ** 800:.2%}"]
    assert "the Shannon limit is 0.174" in out


def test_a_bound_is_labelled(run):
    assert "<= 0.0257" in run("simulate -c hamming:n=7,k=4 --channel erasure --rates 0.1 --blocks 9")[1]


def test_csv_and_json_tell_the_same_and_are_documented(run):
    report = json.loads(run(f"{QUICK} --json")[1])
    rows = list(csv.DictReader(io.StringIO(run(f"{QUICK} --csv")[1]), quoting=csv.QUOTE_NONNUMERIC))
    points = [(curve, point) for curve in report["curves"] for point in curve["points"]]
    assert rows[0]["codec"] == "rs:n=20,k=16"
    for row, (curve, point) in zip(rows, points, strict=True):
        assert (row["codec"], row["rate"]) == (curve["codec"], point["rate"])
        assert (row["failure"], row["failure_low"], row["failure_high"]) == tuple(point["failure"].values())
        assert all(cell[0].isalpha() for cell in row.values() if isinstance(cell, str))
    assert [key for key in (*rows[0], *report, *report["curves"][0]) if f"`{key}`" not in MANUAL] == []


def test_codecs_meet_every_redundancy_that_they_can(run):
    report = json.loads(run("simulate -c rs -c golay:n=23 -r 10 -r 100 --rates 0 --blocks 1 --json")[1])
    assert [round(curve["redundancy"]) for curve in report["curves"]] == [10, 99, 92]


def test_rates_add_up(run):
    report = json.loads(run("simulate --rates 1e-4:1e-2:3,50% --rates 0.001 --blocks 1 --json")[1])
    assert [point["rate"] for point in report["curves"][0]["points"]] == [1e-4, 1e-3, 1e-2, 0.5]


@pytest.mark.parametrize(
    ("flags", "name", "magic"),
    [
        ("", "p.png", b"\x89PNG"),
        ("--channel erasure --rates 0", "p.SVG", b"<?xml"),
        ("--channel burst", "p.pdf", b"%PDF"),
    ],
)
@pytest.mark.slow
def test_a_plot_marks_the_shannon_limit(run, monkeypatch, flags, name, magic):
    pytest.importorskip("matplotlib")
    figures, draw = [], plot.draw
    monkeypatch.setattr(plot, "draw", lambda *given: figures.append(draw(*given)) or figures[0])
    report = json.loads(run(f"{QUICK} {flags} --plot {name} --json")[1])
    assert Path(name).read_bytes().startswith(magic)
    for axes in figures[0].axes:
        marks = [line.get_xdata()[0] for line in axes.lines if line.get_linestyle() == ":"]
        assert marks == [curve["shannon_limit"] for curve in report["curves"]]
        assert all(axes.get_xlim()[0] < mark < axes.get_xlim()[1] for mark in marks)


def test_a_missing_matplotlib_is_told_before_the_work(run, monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib.figure", None)
    monkeypatch.delattr(simulation, "Bench")
    code, _, err = run("simulate --plot p.png")
    assert (code, os.listdir()) == (4, [])
    assert "eccstream[plot]" in err


@pytest.mark.parametrize(
    ("flags", "code", "message"),
    [
        ("-c sr", 2, "there is no codec"),
        ("-c rs -c golay -r 10", 2, "cannot meet -r 10"),
        ("-r 0", 2, "redundancy"),
        ("--channel awgn", 2, "--channel"),
        ("--rates 0.1,,2", 2, "--rates"),
        ("--rates 0:0.1", 2, "LOW:HIGH"),
        ("--rates 0.1:0.2:1", 2, "LOW:HIGH"),
        ("--blocks 0", 2, "--blocks"),
        ("--size 0", 2, "size must"),
        ("--seed 99999999999999999999", 2, "seed must"),
        ("--csv --json", 2, "either"),
        ("--plot p.txt", 2, ".png, .svg or .pdf"),
        ("--plot kept.png", 4, "already exists"),
        ("--plot no/p.png", 4, "cannot create"),
    ],
)
def test_bad_input_is_refused_before_the_work(run, monkeypatch, flags, code, message):
    monkeypatch.delattr(trials.Bench, "run")
    Path("kept.png").write_text("kept")
    result = run(f"simulate {flags}")
    assert result[0] == code
    assert message in result[1] + result[2]
    assert (os.listdir(), Path("kept.png").read_text()) == (["kept.png"], "kept")
