"""One or two errors in a binary word, found by matching fingerprints of its checks."""

from __future__ import annotations

import hashlib

import numpy as np
from numpy.typing import NDArray

from eccstream.codec.protocol import Shards
from eccstream.kernel import Matrix

_SIEVE_MASK = (1 << 20) - 1


def find_strays(traces: Shards, checks: Shards, most: int) -> dict[int, list[tuple[int, int]]]:
    """The (row, plane) flips for each column of `checks` whose planes all seem to have up to `most` errors.

    Bit plane i of `traces` is what an error in row i adds to the checks. The caller proves each answer.
    """
    noise = np.frombuffer(hashlib.shake_128().digest(64 * len(checks)), np.uint8)
    mixer = Matrix(noise.reshape(64, -1) & np.uint8(1))
    prints = _fingerprints(mixer, traces)
    row_of = dict(zip(prints.tolist(), range(len(prints)), strict=True))
    prints = prints[prints != 0]
    low_bits = prints & _SIEVE_MASK
    sieve = np.zeros(_SIEVE_MASK + 1, np.bool_)
    sieve[low_bits] = True

    def explain(word: int) -> list[int]:
        if word in row_of:
            return [row_of[word]]
        firsts = prints[sieve.take(low_bits ^ word & _SIEVE_MASK)].tolist() if most > 1 else []
        return next(([row_of[x], row_of[x ^ word]] for x in firsts if x ^ word in row_of), [])

    found = {}
    for column, words in enumerate(_fingerprints(mixer, checks).reshape(-1, 8).tolist()):
        flips = []
        for plane, word in enumerate(words):
            rows = explain(word) if word else []
            if word and not rows:
                break
            flips += [(row, plane) for row in rows]
        else:
            found[column] = flips
    return found


def _fingerprints(mixer: Matrix, rows: Shards) -> NDArray[np.int64]:
    """A linear hash of each bit plane."""
    bits = np.unpackbits(mixer.times(rows), axis=1, bitorder="little")
    return np.packbits(np.ascontiguousarray(bits.T)).view("<i8")
