"""The `linear` codec's files."""

import json

import numpy as np
import pytest

from eccstream.codec.registry import get_codec, stored_codec
from eccstream.errors import UsageError

G = np.array([[1, 0, 0, 1, 1, 0], [0, 1, 0, 1, 0, 1], [0, 0, 1, 0, 1, 1]])
PLAIN = "1 0 0 1 1 0\n0 1 0 1 0 1\n0 0 1 0 1 1\n"
PINNED = "linear:n=6,k=3,q=2,p=1YA"


@pytest.fixture
def load(tmp_path):
    def load(content, options=""):
        path = tmp_path / "my, matrix.txt"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return get_codec(f"linear:file={path}{options}")

    return load


@pytest.mark.parametrize(
    "content",
    [
        *(PLAIN.replace(" ", separator) for separator in (" ", "", ",", ", ", ";", "\t", "\u00a0", " | ")),
        *(PLAIN.encode(encoding) for encoding in ("utf-8-sig", "utf-16", "utf-16-be", "utf-16-le", "utf-32")),
        *(PLAIN.replace("\n", end) for end in ("\r\n", "\r", "\n\n", ";\n", ",,\n", " # row\n")),
        *(str(G), repr(G), repr(G.astype(np.uint8)), str(G.astype(float)), json.dumps(G.tolist(), indent=1)),
        f"G = np.array({G.tolist()})",
        "Generator matrix for caf\xe9\n".encode("latin-1") + PLAIN.encode(),
        "G = [1 0 0 1 1 0; 0 1 0 1 0 1; 0 0 1 0 1 1];",
        "100110; 010101; 001011",
        "100110, 010101, 001011",
        '["100110", "010101", "001011"]',
        PLAIN.replace("1", "1E+00"),
        f"```text\n{PLAIN}```",
        "100 110\n010 101\n001 011",
        "\\begin{pmatrix}1&0&0&1&1&0\\\\0&1&0&1&0&1\\\\0&0&1&0&1&1\\end{pmatrix}",
        PLAIN.replace("1", "1.000000000000000000e+00"),
        "H =\n110100\n101010\n011001\n",
        "Parity-check matrix:\n110100\n101010\n011001\n011110",
        "110011\n010101\n001011",
    ],
)
def test_every_way_to_write_it_gives_one_code(load, content):
    assert load(content).spec == PINNED


def test_kind_and_field_and_permutation(load):
    assert load("110100\n101010\n011001", ",kind=H").spec == PINNED
    assert load("1 0 1 0x1d\n0 1 1 200", ",q=256").code.parity.tolist() == [[1, 29], [1, 200]]
    assert load("1100\n0011").code.G.tolist() == [[1, 0, 1, 0], [0, 1, 0, 1]]


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        ("", "", "no matrix"),
        ("101\n01\n", "", "line 2: a row must have 3 entries like the first, not 2"),
        ("1 0 1\n0 1 2", "", "line 2: .* not '2'; for GF.2.8., add q=256"),
        ("1 0 256", ",q=256", "from 0 to 255, not '256'"),
        ("1 0 1\n0 1 -1", "", "not '-1'"),
        ("1 0 1\n0 1 0.5", "", "not '0.5'"),
        ("#N/A,0,1\n0,1,1", "", "line 1: .* not '#N/A'"),
        ("0,1,1\n#DIV/0!,0,1", "", "line 2: .* not '#DIV/0!'"),
        ("1 0 1\n0 l 1", "", "not 'l'"),
        ("[[1 0 ... 1]]", "", r"not '\.\.\.'"),
        ("Hamming (7,4)\n" + PLAIN, "", "line 1: .* start a comment with #"),
        ("1,0;0,0;1,0\n0,0;1,0;1,0", "", "independent"),
        ("101\n101", "", "rank 1"),
        ("100\n011", "", "column 1: it is not protected"),
        ("10\n01", "", "k < n"),
        ("G = 111\nH = 110", "", "one matrix"),
        ("H = 111", ",kind=G", "calls its matrix H"),
        (PLAIN, ",k=2", "k must be the matrix's 3"),
        (b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR\0\1" + bytes(range(256)), "", "line"),
        (b"0" * (2**20 + 1), "", "at most 1 MiB"),
    ],
    ids=lambda value: ascii(value[:20]),
)
def test_a_wrong_file_gets_its_cause(load, content, options, message):
    with pytest.raises(UsageError, match=message):
        load(content, options)


def test_a_missing_file(tmp_path):
    with pytest.raises(UsageError, match=r"cannot read .*No such file"):
        get_codec(f"linear:file={tmp_path}/none")


def test_the_largest_matrix_fits_a_header_and_a_larger_one_is_refused(load):
    def generator(k, r):
        parity = np.random.default_rng(0).integers(0, 2, (k, r))
        return json.dumps(np.hstack([np.eye(k, dtype=int), parity]).tolist())

    codec = load(generator(120, 62))
    assert len(f"{codec.spec},extended=1") <= 1300
    assert stored_codec(codec.spec).code == codec.code
    with pytest.raises(UsageError, match=r"too large .* at most 7,440, not 121 \* 62"):
        load(generator(121, 62))
