"""Specs as users mistype them and as crafted headers hold them."""

import subprocess
import sys

import pytest

from eccstream.codec.registry import get_codec, is_bundled, stored_codec
from eccstream.codec.spec import parse_spec
from eccstream.errors import CodecError, FormatError, UsageError


def test_spaces_case_and_commas_in_values():
    assert parse_spec(" Hamming : N = 7, k=4, ") == ("hamming", {"n": "7", "k": "4"})
    assert parse_spec("linear:file=C:/a,b.txt,kind=H") == ("linear", {"file": "C:/a,b.txt", "kind": "H"})
    assert is_bundled("rs:n=255,k=232") and not is_bundled("square")


@pytest.mark.parametrize(
    ("spec", "message"),
    [
        ("haming", r"choose from rs, bch, .*did you mean hamming"),
        ("hamming:t=1", "no parameter 't'; choose from n, k, m, extended"),
        ("hamming,n=7", r"name\[:key=value"),
        ("hamming:7", "key=value, not '7'"),
        ("hamming:n=7,n=7", "n is given twice"),
        ("hamming:n=seven", "n must be a whole number from 3 to 65535, not 'seven'"),
        ("hamming:n=7,4", "not '7,4'"),
        ("hamming:n=8,k=5", "k must be from 1 to 4, not 5"),
        ("hamming:n=7,k=7", "n - k must be from 2 to 16, not 0"),
        ("secded:n=8,k=4,m=4", "n must be 9"),
        ("parity:n=5,k=3", "n must be k \\+ 1"),
        ("hadamard:n=12", "power of 2"),
        ("secded:extended=1", "odd distance, and this one has d = 4"),
        ("rs:extended=1", "binary code"),
        ("cyclic", "g must be a polynomial .* missing"),
        ("cyclic:g=1011", "such as g=x"),
        ("cyclic:g=x^3+x", "constant term"),
        ("cyclic:g=x+x+1", "once"),
        ("cyclic:g=0xb,n=3", "above the degree"),
        ("linear", "file=matrix.txt"),
        (None, "must be text"),
    ],
)
def test_a_mistake_gets_the_rule_or_the_choices(spec, message):
    with pytest.raises(UsageError, match=message):
        get_codec(spec)


@pytest.mark.parametrize("redundancy", [0, -1, float("nan"), float("inf"), "10"])
def test_a_wrong_redundancy_is_refused(redundancy):
    with pytest.raises(UsageError, match="redundancy must"):
        get_codec("parity", redundancy)


@pytest.mark.parametrize(
    "spec",
    [
        *(
            "",
            ":",
            "os.path",
            "../x",
            "parity\0",
            "parity:n=٣",
            "parity:" + "," * 1300,
            "parity:n=" + "9" * 1200,
        ),
        *("parity:n=65536", "parity:n=-3", "repetition:n=65535", "hadamard:n=32768", "hamming:m=64"),
        *("cyclic:g=x^9999+1", "cyclic:g=0x" + "f" * 1200, "cyclic:g=x^256+1,n=65535", "cyclic:g=0x0"),
        *("linear:n=65535,k=30000,p=A", "linear:n=3,k=5,p=A", "linear:n=6,k=3,p=1Y", "linear:n=6,k=3,p=1Y="),
        *("linear:n=6,k=3,p=AAA", "linear:p=1YA", "linear:n=6,k=3,q=3,p=1YA"),
    ],
    ids=lambda spec: ascii(spec[:30]),
)
def test_a_crafted_spec_is_a_format_error(spec):
    with pytest.raises(FormatError):
        stored_codec(spec)


def test_a_stored_spec_reads_no_file(tmp_path):
    (tmp_path / "m").write_text("111")
    assert get_codec(f"linear:file={tmp_path}/m").n == 3
    with pytest.raises(FormatError, match="file is not allowed"):
        stored_codec(f"linear:file={tmp_path}/m")


def test_a_stored_spec_imports_no_module():
    with pytest.raises(CodecError, match="tabnanny is not installed"):
        stored_codec("tabnanny")
    assert "tabnanny" not in sys.modules


def test_the_default_codec_imports_only_what_it_needs():
    script = """
import sys
from eccstream.codec.registry import get_codec, is_bundled
assert is_bundled("rs") and "numpy" not in sys.modules
get_codec("rs")
from eccstream.codec import discovery
print(discovery._entry_points.cache_info().misses)
print(*(name for name in sys.modules if name.startswith(("eccstream_codecs.", "eccstream.algebra"))))
"""
    output = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True).stdout
    assert output.split() == ["0", "eccstream_codecs.rs"]
