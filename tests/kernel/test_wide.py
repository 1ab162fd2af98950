"""GF(2^16), MD5 lanes and the rolling CRC, against plain arithmetic, hashlib and zlib."""

import hashlib
import zlib

import numpy as np
import pytest

from eccstream.kernel import wide
from eccstream.kernel.md5 import Md5Rows
from eccstream.kernel.rolling import ZLIB, Rolling, after_zeros


def times(a, b):
    """Shift and add."""
    a, b, product = np.asarray(a, np.int64), np.asarray(b, np.int64), 0
    for bit in range(16):
        product = product ^ a * (b >> bit & 1)
        a = a << 1 ^ 0x1100B * (a >> 15)
    return product


def alpha_to(powers):
    result, square = np.ones_like(powers), 2
    for bit in range(16):
        result, square = np.where(powers >> bit & 1, times(result, square), result), times(square, square)
    return result


@pytest.mark.parametrize("shape", [(1, 1, 1), (25, 13, 64), (3, 7, 2048 + 67), (50, 2, 5)])
def test_products_are_added(path, rng, shape):
    outputs, inputs, width = shape
    factors = rng.integers(0, 1 << 16, (inputs, outputs), np.uint16).T
    rows = rng.integers(0, 1 << 16, (inputs, width + 1), np.uint16)[:, 1:]
    out = rng.integers(0, 1 << 16, (outputs, width + 3), np.uint16)
    expected = out.copy()
    expected[:, 1:-2] = out[:, 1:-2] ^ np.bitwise_xor.reduce(times(factors[:, :, None], rows), axis=1)
    wide.add_product(out[:, 1:-2], factors, rows)
    assert np.array_equal(out, expected)


@pytest.mark.parametrize(("count", "n"), [(1, 9), (7, 65535), (40, 4000)])
def test_errors_are_located_up_to_half_the_syndromes(path, rng, count, n):
    syndromes, expected = np.zeros((count, count // 2 + 2), np.uint16), []
    for errors in range(syndromes.shape[1]):
        powers, logs = np.sort(rng.choice(n, errors, replace=False)), rng.integers(0, 65535, errors)
        terms = alpha_to((logs + np.arange(count)[:, None] * powers) % 65535)
        syndromes[:, errors] = np.bitwise_xor.reduce(terms, axis=1)
        expected += [(errors, *error) for error in zip(powers, logs, strict=True) if 2 * errors <= count]
    found = wide.locate(syndromes, n)
    assert found.counts.tolist() == [*range(count // 2 + 1), -1]
    assert list(zip(found.columns, found.powers, found.logs, strict=True)) == expected


@pytest.mark.parametrize("count", [1, 3, 16, 35])
def test_md5_of_rows(path, rng, count):
    for tail in (1, 55, 56, 64, 200):
        messages, hasher = rng.integers(0, 256, (count, 128 + tail), np.uint8), Md5Rows(count)
        hasher.update(memoryview(messages[:, :128].tobytes()), False)
        hasher.update(memoryview(messages[:, 128:].tobytes()), True)
        assert hasher.digests() == [hashlib.md5(message).digest() for message in messages]


@pytest.mark.parametrize("window", [4, 1000])
def test_a_window_of_any_length_rolls_under_zlib(path, rng, window):
    data = memoryview(rng.bytes(window + 700))
    rolling = Rolling(ZLIB, window, memoryview(b"\x55"), zlib.crc32(data[:window]))
    found = [
        hit
        for start, end in [(0, 0), (0, 300), (300, 700)]
        for hit in zip(*rolling.advance(data[window + start : window + end], data[start:end]), strict=True)
    ]
    windows = [(at, zlib.crc32(data[at : at + window])) for at in range(701)]
    assert found == [(at, crc) for at, crc in windows if crc % 2 == 0]
    assert after_zeros(zlib.crc32(b"abc"), window, ZLIB) == zlib.crc32(b"abc" + bytes(window))
