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


REFUSED = {
    "no path": lambda: native.crc32c("abacus", b""),
    "whole cells": lambda: native.cell_crcs(P, bytes(5)),
    "wrong length": lambda: native.find_cells(
        P, bytes(4100), b"x", np.zeros(4, np.int64), np.zeros(5, np.uint32)
    ),
    "power of two": lambda: native.find_cells(P, b"", b"", np.zeros(0, np.int64), np.zeros(0, np.uint32)),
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
