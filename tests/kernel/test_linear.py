from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import reedsolo

from eccstream import kernel
from eccstream.errors import UsageError
from eccstream.kernel import Matrix
from eccstream.kernel.linear import Divider, XorNetwork, solve

PRODUCTS = np.array([[reedsolo.gf_mult_noLUT(a, b, 0x11D) for b in range(256)] for a in range(256)], np.uint8)


def product(coefficients, rows):
    return np.bitwise_xor.reduce(PRODUCTS[coefficients[:, :, None], rows], axis=1)


def test_every_product_in_the_field(path):
    elements = np.arange(256, dtype=np.uint8)
    assert np.array_equal(Matrix(elements[:, None]).times(elements[None]), PRODUCTS)


@pytest.mark.parametrize("field", [2, 256])
def test_odd_shapes_strides_and_alignments(path, rng, field):
    for outputs, inputs in [(0, 3), (3, 0), (1, 1), (2, 7), (5, 16), (23, 25), (37, 9)]:
        coefficients = rng.integers(0, field, (outputs, inputs), np.uint8)
        matrix = Matrix(coefficients)
        for width in [0, 1, 7, 63, 64, 65, 639, 4096 + 77]:
            start = int(rng.integers(64))
            rows = rng.integers(0, 256, (inputs, width + 67), np.uint8)[:: rng.choice([1, -1]), start:][
                :, :width
            ]
            rows.flags.writeable = False
            frame = np.full((outputs, width + 7), 0xAA, np.uint8)
            out = frame[:, 3:-4]
            assert matrix.times(rows, out) is out
            assert np.array_equal(out, product(coefficients, rows))
            assert (frame[:, :3] == 0xAA).all() and (frame[:, -4:] == 0xAA).all()


@pytest.mark.parametrize("field", [2, 256])
def test_transposed_operands_and_output_over_input(path, rng, field):
    coefficients, rows = (
        rng.integers(0, field, (9, 9), np.uint8).T,
        rng.integers(0, 256, (200, 9), np.uint8).T,
    )
    matrix, expected = Matrix(coefficients), product(coefficients, rows)
    assert np.array_equal(matrix.times(rows), expected)
    rows = rows.copy()
    assert np.array_equal(matrix.times(rows, rows), expected)


def test_one_matrix_on_many_threads(path, rng):
    coefficients, batches = (
        rng.integers(0, 256, (4, 20), np.uint8),
        rng.integers(0, 256, (12, 20, 9000), np.uint8),
    )
    with ThreadPoolExecutor(4) as pool:
        for rows, result in zip(batches, pool.map(Matrix(coefficients).times, batches), strict=True):
            assert np.array_equal(result, product(coefficients, rows))


@pytest.mark.parametrize(
    ("rows", "out", "message"),
    [
        ([[1], [2]], None, "rows must be a uint8 array, not list"),
        (np.zeros((3, 4), np.uint8), None, r"shape \(2, width\), not uint8 of shape \(3, 4\)"),
        (np.zeros((2, 4), np.int8), None, "not int8"),
        (np.zeros((2, 4), np.uint8), np.zeros((1, 5), np.uint8), "as wide as rows, 4, not 5"),
        (np.zeros((2, 4), np.uint8), np.zeros((1, 8), np.uint8)[:, ::2], "contiguous"),
        (np.zeros((2, 4), np.uint8), np.frombuffer(bytes(4), np.uint8)[None], "writable"),
    ],
)
def test_bad_arguments(rows, out, message):
    with pytest.raises(UsageError, match=message):
        Matrix(np.array([[2, 3]], np.uint8)).times(rows, out)


def test_a_network_reuses_its_outputs(path, rng):
    a, b, c = rows = rng.integers(0, 256, (3, 100_001), np.uint8)
    network = XorNetwork(3, np.array([2, 0, 2, 3]), np.array([0, 1, 3, 2, 5, 4, 0]))
    assert np.array_equal(network.times(rows), [a ^ b, a ^ a, a ^ b ^ c, b ^ c])


@pytest.mark.parametrize("degree", [1, 3, 39, 40, 41, 130])
def test_division_is_long_division(path, rng, degree):
    taps = np.append(1, rng.integers(0, 2, degree)).astype(np.uint8)
    divider = Divider(int("".join(map(str, taps)), 2))
    for count, width in [(1, 1), (40, 64), (83, 131)]:
        rows = rng.integers(0, 256, (count, width), np.uint8)
        rest = np.vstack([rows, np.zeros((degree, width), np.uint8)])
        for i in range(count):
            rest[i : i + degree + 1] ^= taps[:, None] * rest[i]
        assert np.array_equal(divider.times(rows), rest[count:])


@pytest.mark.parametrize("degree", [64, 65, 128, 191, 256, 257, 448, 741, 832, 1100, 4200])
def test_long_divisions_are_those_of_integers(rng, monkeypatch, degree):
    """Carry-less products come in every size of word, chunk, round and strip. A bit plane is an integer."""
    generator, chunk = 1 << degree | int.from_bytes(rng.bytes(degree)) % (1 << degree), -(-degree // 64) * 64
    for count, width in [(max(degree, 512), 195), (min(16 * chunk, 16384), 1), (33 * min(chunk, 768) + 5, 2)]:
        rows, results = rng.integers(0, 256, (count, width + 3), np.uint8)[::-1, 1:-2], []
        for name in kernel.available()[:-1] or ["numpy"]:
            monkeypatch.setenv("ECCSTREAM_KERNEL", name)
            results.append(Divider(generator).times(rows))
        assert all(np.array_equal(result, results[0]) for result in results)
        rest = 0
        for bit in (rows[:, -1] >> 7).tolist() + [0] * degree:
            rest = rest << 1 | bit
            rest ^= generator * (rest >> degree)
        assert "".join(map(str, results[0][:, -1] >> 7)) == f"{rest:0{degree}b}"


@pytest.mark.parametrize("unknowns", [1, 9, 530])
def test_solve(path, rng, unknowns):
    matrix, values = (
        rng.integers(0, 2, (unknowns + 30, unknowns), np.uint8),
        rng.integers(0, 256, (unknowns, 5), np.uint8),
    )
    sides = product(matrix, values)
    sides[3, 4] ^= 1
    found, spare = solve(np.packbits(matrix, axis=1, bitorder="little"), unknowns, sides)
    assert np.array_equal(found[:, :4], values[:, :4])
    assert spare.any(axis=0).tolist() == [False] * 4 + [True]
    matrix[:, -1] = np.bitwise_xor.reduce(matrix[:, :-1], axis=1)
    assert solve(np.packbits(matrix, axis=1, bitorder="little"), unknowns, sides) is None
