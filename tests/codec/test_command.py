"""`eccstream codecs`."""

import json

import pytest

from eccstream.cli.main import main
from eccstream_codecs import NAMES


@pytest.fixture
def codecs(capsys):
    def run(*arguments, code=0):
        assert main(["codecs", *arguments]) == code
        out, err = capsys.readouterr()
        return json.loads(out) if "--json" in arguments else out + err

    return run


def test_the_listing(codecs):
    listed = codecs("--json")["codecs"]
    assert [family["name"] for family in listed if family["package"] is None] == list(NAMES)
    text = codecs()
    assert all(family["summary"] in text for family in listed)
    assert "n=23..24" in text and "[bundled]" in text


@pytest.mark.parametrize(
    ("spec", "expected"),
    [
        (
            "golay",
            {"n": 23, "k": 12, "minimum_distance": 7, "perfect": True, "mds": False, "self_dual": False},
        ),
        ("golay:n=24", {"errors_corrected": 3, "errors_detected": 7, "perfect": False, "self_dual": True}),
        ("rs:n=255,k=223", {"d": 33, "minimum_distance": 33, "mds": True, "perfect": False, "burst": 32}),
        ("bch:n=15,t=2", {"k": 7, "d": 5, "minimum_distance": 5}),
        ("bch", {"n": 8191, "d": 115, "minimum_distance": None, "mds": False, "perfect": None}),
        ("ldpc:n=20000,k=10000", {"rate": 0.5, "minimum_distance": None, "self_dual": None}),
        (
            "hamming:n=7",
            {"bounds": {"distance": 3, "hamming": 4, "singleton": 5, "plotkin": 4, "gilbert_varshamov": 4}},
        ),
    ],
)
def test_figures(codecs, spec, expected):
    report = codecs(spec, "--json")
    assert {key: report[key] for key in expected} == expected
    assert ("designed distance" in codecs(spec)) == (report["minimum_distance"] != report["d"])


def test_tables(codecs):
    options = ["repetition", "--generator", "--parity-check", "--weights", "--syndromes", "--standard-array"]
    report = codecs(*options, "--json")
    assert (report["generator"], report["parity_check"]) == (["111"], ["110", "101"])
    assert report["weights"] == {"0": 1, "3": 1}
    assert report["syndromes"] == {"00": "000", "01": "001", "10": "010", "11": "100"}
    assert report["standard_array"] == [["000", "111"], ["100", "011"], ["010", "101"], ["001", "110"]]
    assert "  100  011\n" in codecs(*options)
    assert codecs("bch:n=15,t=3", "--weights", "--json")["weights"] == {"0": 1, "7": 15, "8": 15, "15": 1}
    assert codecs("rs:n=3,k=1", "--generator", "--json")["generator"] == ["01 03 02"]


def test_redundancy(codecs):
    assert codecs("parity", "-r", "25%", "--json")["spec"] == "parity:n=5,k=4"
    assert "more than the 10% asked for" in codecs("golay", "-r", "10")


def test_refusals(codecs):
    assert "did you mean golay" in codecs("goley", code=2)
    assert "beyond the limit" in codecs("golay", "--standard-array", code=2)
    assert "at most 1,024 shards" in codecs("bch", "--generator", code=2)
    assert "need a SPEC" in codecs("--weights", code=2)
