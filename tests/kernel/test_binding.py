"""The binding trusts nothing that Python code hands it."""

import numpy as np
import pytest

native = pytest.importorskip("eccstream.kernel._native")

P = "portable"


def rows(count, width):
    return np.zeros((count, width), np.uint8)


def network(inputs, starts, sources):
    return native.network(P, inputs, np.array(starts, np.uint32), np.array(sources, np.uint32))


def flags(count):
    return np.ones(count, np.bool_)


def roll(entering, leaving, sieve):
    table, steps = np.zeros(256, np.uint32), len(entering)
    return native.roll(P, 0, None, table, entering, leaving, sieve, np.zeros(steps, np.int64), table[:steps])


REFUSED = {
    "no path": lambda: native.crc32c("abacus", b""),
    "whole cells": lambda: native.cell_crcs(P, bytes(5)),
    "wrong length": lambda: roll(b"ab", b"a", b"x"),
    "power of two": lambda: roll(b"a", b"a", b""),
    "inside a block": lambda: native.md5(P, bytearray(16), rows(1, 65), 0, False),
    "whole words": lambda: native.wide_add(P, rows(1, 2), rows(1, 3), rows(1, 3)),
    "n=65536": lambda: native.wide(P, 65536, 1),
    "not a locator": lambda: native.wide_locate(native.rs(P, 5, 3), rows(2, 2), bytearray(4), bytearray(4)),
    "too many syndromes": lambda: native.wide_locate(
        native.wide(P, 9, 1), rows(4, 2), bytearray(4), bytearray(8)
    ),
    "matrix of bytes": lambda: native.matrix(P, np.zeros((2, 2), np.uint16)),
    "contiguous": lambda: native.matrix(P, rows(2, 4)[:, ::2]),
    "number of rows": lambda: native.times(native.matrix(P, rows(2, 3)), rows(2, 4), rows(2, 4)),
    "number of columns": lambda: native.times(native.matrix(P, rows(2, 3)), rows(3, 4), rows(2, 3)),
    "read-only": lambda: native.times(
        native.divider(P, b"\1"), rows(3, 4), np.frombuffer(bytes(4), np.uint8)[None]
    ),
    "not a linear map": lambda: native.times(native.rs(P, 5, 3), rows(5, 1), rows(2, 1)),
    "invalid PyCapsule": lambda: native.times(None, rows(1, 1), rows(1, 1)),
    "span the sources": lambda: network(2, [0, 3], [0, 1]),
    "not fall": lambda: network(2, [0, 9, 2], [0, 1]),
    "earlier output": lambda: network(2, [0, 1], [2]),
    "not a decoder": lambda: native.decode(network(1, [0, 1, 2], [0, 1]), rows(1, 1), b"\0", flags(1)),
    "multiple of 64": lambda: native.eliminate(P, rows(2, 63), 1),
    "fit in a row": lambda: native.eliminate(P, rows(2, 64), 513),
    "n=256": lambda: native.rs(P, 256, 3),
    "not a Reed-Solomon code": lambda: native.rs_encode(native.matrix(P, rows(2, 5)), rows(3, 1), rows(2, 1)),
    "an array has the wrong": lambda: native.rs_corrections(
        native.rs(P, 5, 3), rows(5, 2), flags(2), bytearray(2), np.zeros(1, np.uint32), bytearray(2)
    ),
    "field 31": lambda: native.bch(P, 31, 15, 8, 2),
    "n=16": lambda: native.bch(P, 19, 16, 8, 2),
    "a flag for each row": lambda: native.decode(native.rs(P, 5, 3), rows(5, 1), bytes(4), flags(1)),
    "more erasures": lambda: native.decode(native.rs(P, 5, 3), rows(5, 1), b"\1\1\1\0\0", flags(1)),
    "has the wrong length": lambda: native.decode(native.rs(P, 5, 3), rows(5, 2), bytes(5), flags(1)),
    "wrong number": lambda: native.decode(
        native.bch(P, 19, 15, 8, 2), rows(15, 1), bytes(15), flags(1), rows(7, 1)
    ),
}


@pytest.mark.parametrize("rule", REFUSED)
def test_refuses(rule):
    with pytest.raises(ValueError, match=rule):
        REFUSED[rule]()
