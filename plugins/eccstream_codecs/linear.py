"""The code of a user's own matrix. The pinned spec holds the matrix, so its file is needed only once."""

import base64
import re

import numpy as np

from eccstream.algebra import LinearCode
from eccstream.plugin import Codec, Family, LinearCodec, Number, Request, Text, UsageError, hookimpl

from ._matrix_text import read_matrix

MAX_BYTES = 930
"""Of the parity part. In base64, and with every other parameter, that fits the 1,300 characters of a spec."""


def build(request: Request) -> Codec:
    q = request.number("q") or 2
    if q not in (2, 256):
        raise UsageError(f"q must be 2 or 256, not {q}")
    path, packed = request.text("file"), request.text("p")
    if (path is None) == (packed is None):
        raise UsageError("give the matrix once, as in linear:file=matrix.txt")
    code = _from_file(path, request.text("kind"), q) if path else _unpack(request, packed or "", q)
    for key, value in (("n", code.n), ("k", code.k)):
        if request.number(key) not in (None, value):
            raise UsageError(f"{key} must be the matrix's {value}, not {request.number(key)}")
    unchecked = np.flatnonzero(~code.parity.any(axis=1))
    if unchecked.size:
        raise UsageError(
            f"no parity depends on column {code.information[unchecked[0]] + 1}: it is not protected"
        )
    symbols = code.parity.astype(np.uint8)
    text = base64.urlsafe_b64encode((np.packbits(symbols) if q == 2 else symbols).tobytes()).decode()
    return LinearCodec(request.spec(n=code.n, k=code.k, q=q, p=text.rstrip("=")), code)


def _from_file(path: str, kind: str | None, q: int) -> LinearCode:
    if kind not in (None, "G", "H", "g", "h"):
        raise UsageError(f"kind must be G or H, not {kind!r}")
    rows, label = read_matrix(path, q)
    if kind and label and kind.upper() != label:
        raise UsageError(f"kind is {kind}, but {path!r} calls its matrix {label}")
    if len(rows) * len(rows[0]) > 1 << 18:
        raise UsageError(f"a matrix of {len(rows):,} by {len(rows[0]):,} is too large to store in a header")
    if (kind or label or "G").upper() == "H":
        code = LinearCode.from_parity_check(rows, q)
    else:
        code = LinearCode.from_generator(rows, q)
        if code.k < len(rows):
            raise UsageError(
                f"the rows of G must be independent, and the {len(rows)} in {path!r} have rank {code.k}"
            )
    _stored_size(code.n, code.k, q)
    return code


def _unpack(request: Request, text: str, q: int) -> LinearCode:
    n, k = request.number("n"), request.number("k")
    if n is None or k is None:
        raise UsageError("p needs n and k")
    length = -(-_stored_size(n, k, q) * 4 // 3)
    if len(text) != length or not re.fullmatch("[A-Za-z0-9_-]+", text):
        raise UsageError(f"p must be {length} characters of URL-safe base64 for n = {n} and k = {k}")
    symbols = np.frombuffer(base64.urlsafe_b64decode(text + "=" * (-length % 4)), np.uint8)
    return LinearCode((np.unpackbits(symbols) if q == 2 else symbols)[: k * (n - k)].reshape(k, n - k), q)


def _stored_size(n: int, k: int, q: int) -> int:
    LinearCodec.check_size(n, k)
    per_byte = 8 if q == 2 else 1
    if k * (n - k) > MAX_BYTES * per_byte:
        raise UsageError(
            f"the matrix is too large to store in a header's 1,300 characters: k * (n - k) must be at most"
            f" {MAX_BYTES * per_byte:,}, not {k} * {n - k}"
        )
    return -(-k * (n - k) // per_byte)


@hookimpl
def eccstream_codecs() -> list[Family]:
    parameters: list[Number | Text] = [
        Text("file", "a text file with the matrix, one row a line", local=True),
        Text("kind", "G (generator) or H (parity check); default: the file's label, else G", local=True),
        Number("q", "2 (the default), or 256 for GF(2^8)", 2, 256),
        Number("n", "shards in all; follows from the file", 2),
        Number("k", "data shards; follows from the file"),
        Text("p", "the matrix as a pinned spec holds it, in place of the file"),
    ]
    return [Family("linear", "The code of your own matrix, which is stored with the data", build, parameters)]
