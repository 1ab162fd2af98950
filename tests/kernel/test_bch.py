import json
from itertools import product
from pathlib import Path

import numpy as np
import pytest

from eccstream import kernel
from eccstream.codec.registry import get_codec

VECTORS = json.loads((Path(__file__).parents[2] / "fixtures" / "vectors.json").read_text())


def generator_of(code):
    """The codeword of the message 1, highest power first."""
    data = np.zeros((code.k, 1), np.uint8)
    data[-1] = 1
    return [1, *code.encode(data)[:, 0].tolist()]


def damage(rng, sent, erased, errors):
    """`errors` is a count for each column, which each of its planes gets."""
    received, others = sent.copy(), np.delete(np.arange(len(sent)), erased)
    received[erased] = rng.integers(0, 256, received[erased].shape)
    for column, count in enumerate(np.broadcast_to(errors, sent.shape[1])):
        for plane in range(8):
            received[rng.choice(others, count, replace=False), column] ^= 1 << plane
    return received


def decoding(spec, received, erased):
    def run():
        shards = np.pad(received, ((0, 0), (1, 2)))[:, 1:-2]
        return shards, get_codec(spec).decode(shards, erased).failed

    return run


@pytest.mark.parametrize("vector", VECTORS["bch_binary"])
def test_known_answers(path, vector):
    code = get_codec(f"bch:n={vector['n']},t={vector['designed_distance'] // 2}")
    assert (code.k, code.d) == (vector["k"], vector.get("d", vector["designed_distance"]))
    exponents = np.flatnonzero(generator_of(code)[::-1]).tolist()
    assert exponents == vector.get("generator_exponents", list(range(7)))


@pytest.mark.parametrize(("m", "t", "n"), [(3, 1, 7), (4, 3, 15), (6, 5, 50), (7, 4, 127), (8, 9, 201)])
@pytest.mark.slow
def test_generators_and_codewords_are_galoiss(codewords, m, t, n):
    import galois

    binary = galois.GF(2, compile="python-calculate")
    field = galois.GF(2**m, irreducible_poly=galois.matlab_primitive_poly(2, m), compile="python-calculate")
    oracle = galois.BCH(2**m - 1, d=2 * t + 1, field=binary, extension_field=field)
    code = get_codec(f"bch:m={m},t={t},n={n}")
    assert generator_of(code) == oracle.generator_poly.coeffs.tolist()
    words = np.unpackbits(codewords(code, 1), axis=1).T
    assert np.array_equal(oracle.encode(words[:, : code.k]), words)


@pytest.mark.parametrize("m", range(3, 17))
def test_every_field_corrects_t_errors(rng, codewords, m):
    code = get_codec(f"bch:m={m},t={min(m - 2, 5)}")
    sent = codewords(code, 2)
    shards = damage(rng, sent, [], code.d // 2)
    assert not code.decode(shards).failed.any()
    assert np.array_equal(shards, sent)


@pytest.mark.parametrize("spec", ["bch:n=13,t=2", "bch:n=10,t=2,extended=1"])
def test_every_pattern_within_capacity(codewords, spec):
    code = get_codec(spec)
    patterns = np.array(list(product((0, 255), repeat=code.n)), np.uint8).T
    patterns = patterns[:, np.count_nonzero(patterns, axis=0) < code.d]
    weights, words = np.count_nonzero(patterns, axis=0), codewords(code, patterns.shape[1])
    for gaps, count in zip(patterns.T, weights, strict=True):
        erased = np.flatnonzero(gaps)
        errors = patterns[:, (2 * weights + count < code.d) & ~patterns[erased].any(axis=0)]
        sent = words[:, : errors.shape[1]]
        shards = np.ascontiguousarray((sent ^ errors) & ~gaps[:, None])
        assert not code.decode(shards, erased).failed.any()
        assert np.array_equal(shards, sent)


@pytest.mark.parametrize(
    ("spec", "erasures", "width"),
    [
        ("bch:n=15,t=3", 2, 131),
        ("bch:n=255,t=18", 0, 67),
        ("bch:n=200,t=6", 5, 67),
        ("bch:n=700,t=21,m=12", 10, 30),
        ("bch", 0, 6),
    ],
)
def test_on_both_sides_of_capacity(rng, codewords, on_every_path, spec, erasures, width):
    code = get_codec(spec)
    capacity, erased = (code.d - 1 - erasures) // 2, rng.choice(code.n, erasures, replace=False)
    sent, errors = codewords(code, width), (capacity + 2 - np.arange(width)) % (capacity + 3)
    received = damage(rng, sent, erased, errors)
    shards, failed = on_every_path(decoding(spec, received, erased))
    assert failed.any() and not failed[errors <= capacity].any()
    assert np.array_equal(shards[:, errors <= capacity], sent[:, errors <= capacity])
    assert np.array_equal(shards[:, failed], received[:, failed])
    assert np.array_equal(code.encode(shards[: code.k, ~failed]), shards[code.k :, ~failed])


@pytest.mark.skipif(kernel.name() == "numpy", reason="only the C locator has a limit on its tables")
def test_a_locator_too_long_for_the_tables(rng, codewords):
    code = get_codec("bch:m=16,t=530,n=8500")
    sent = codewords(code, 1)
    shards = damage(rng, sent, [], 530)
    assert not code.decode(shards).failed.any()
    assert np.array_equal(shards, sent)


@pytest.mark.parametrize("start", [0, 3333, 7450])
def test_a_burst_of_all_the_parity(rng, codewords, start):
    code = get_codec("bch")
    assert code.burst == code.n - code.k == 741
    sent, erased = codewords(code, 3), np.arange(start, start + 741)
    shards = damage(rng, sent, erased, 0)
    assert not code.decode(shards, erased).failed.any()
    assert np.array_equal(shards, sent)


def test_stray_errors_beside_a_long_burst(rng, codewords, on_every_path):
    spec, erased = "bch:n=1023,t=16", np.arange(300, 400)
    sent = codewords(get_codec(spec), 5)
    received = damage(rng, sent, erased, [0, 1, 2, 3, 200])
    shards, failed = on_every_path(decoding(spec, received, erased))
    assert failed.tolist() == [False, False, False, True, True]
    assert np.array_equal(shards, np.where(failed, received, sent))


def test_erasures_that_hide_a_codeword_fail(path, codewords):
    code = get_codec("bch:n=63,t=3")
    sent = codewords(code, 2)
    for erased in (np.flatnonzero(generator_of(code)), range(code.n - code.k + 1)):
        shards = sent.copy()
        assert code.decode(shards, erased).failed.all()
        assert np.array_equal(shards, sent)


@pytest.mark.parametrize(
    ("spec", "redundancy", "pinned"),
    [
        ("bch", None, "n=8191,t=57,m=13"),
        ("bch", 0.1, "n=16383,t=1,m=14"),
        ("bch:m=13,t=57", 50, "n=8191,t=57,m=13"),
        ("bch:t=2", 10, "n=176,t=2,m=8"),
        ("bch:n=255", 25, "n=255,t=6,m=8"),
        ("bch:n=255,k=131", 1, "n=255,t=18,m=8"),
        ("bch:k=4096", 10, "n=4499,t=31,m=13"),
        ("bch:k=4096,t=8", 10, "n=4200,t=8,m=13"),
        ("bch:m=5,t=4", 10, "n=31,t=5,m=5"),
    ],
)
def test_parameters_follow_the_hint(spec, redundancy, pinned):
    assert get_codec(spec, redundancy).spec == f"bch:{pinned}"
