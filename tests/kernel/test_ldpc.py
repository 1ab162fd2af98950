import hashlib

import numpy as np
import pytest

from eccstream import kernel
from eccstream.codec.registry import get_codec

SMALL = "ldpc:n=1203,k=700"


def splitmix64(counter):
    z = counter * 0x9E3779B97F4A7C15 % 2**64
    z = (z ^ z >> 30) * 0xBF58476D1CE4E5B9 % 2**64
    z = (z ^ z >> 27) * 0x94D049BB133111EB % 2**64
    return z ^ z >> 31


def documented_parity(n, data):
    """docs/constructions.md, step by step."""
    k, r = len(data), n - len(data)
    laps = -(-k // r)
    blocks = min(max(r // (24 * laps), 10), 32)
    ranges = [range(b * r // blocks, (b + 1) * r // blocks) for b in range(blocks)]
    slots = np.vstack([np.zeros((laps * r - k, data.shape[1]), np.uint8), data])
    sums = np.bitwise_xor.reduce(slots.reshape(laps, r, -1))
    for lap, b, edge in np.ndindex(laps, blocks, 4):
        group = sorted((splitmix64(4 * (lap * r + lead) + edge + 1), lap * r + lead) for lead in ranges[b])
        target = ranges[(b + edge + 1) % blocks]
        for rank, (_, slot) in enumerate(group):
            sums[target[rank % len(target)]] ^= slots[slot]
    return np.bitwise_xor.accumulate(sums)


def flips(rng, shape, probability):
    return np.packbits(rng.random((shape[0], 8 * shape[1]), np.float32) < probability, axis=1)


@pytest.mark.parametrize(("n", "k"), [(65, 1), (1203, 700), (3000, 2701), (2000, 900)])
def test_parity_follows_the_documented_rule(path, rng, n, k):
    assert splitmix64(1) == 0xE220A8397B1DCDAF
    data = rng.integers(0, 256, (k, 3), np.uint8)
    assert np.array_equal(get_codec(f"ldpc:n={n},k={k}").encode(data), documented_parity(n, data))


def test_the_default_code_never_changes():
    code = get_codec("ldpc")
    data = np.frombuffer(hashlib.shake_128().digest(code.k), np.uint8)[:, None]
    assert code.spec == "ldpc:n=32768,k=29790"
    assert hashlib.sha256(code.encode(data)).hexdigest()[:16] == "acd9c7e1490d2d11"


@pytest.mark.skipif(kernel.name() == "numpy", reason="the twin takes half a minute")
def test_a_thousand_blocks_at_seven_and_a_half_percent(rng, codewords):
    code = get_codec("ldpc:n=20000,k=10000")
    sent = codewords(code, 125)
    shards = sent ^ flips(rng, sent.shape, 0.075)
    assert not code.decode(shards).failed.any()
    assert np.array_equal(shards, sent)


@pytest.mark.parametrize("erasures", [0, 80])
def test_every_path_agrees_across_the_threshold(rng, codewords, on_every_path, erasures):
    sent, erased = codewords(get_codec(SMALL), 19), rng.choice(1203, erasures, replace=False)
    received = sent ^ flips(rng, sent.shape, np.repeat(np.linspace(0, 0.075, 19), 8))
    received[erased] = 0

    def run():
        shards = np.pad(received, ((0, 0), (1, 2)))[:, 1:-2]
        return shards, get_codec(SMALL).decode(shards, erased).failed

    shards, failed = on_every_path(run)
    assert failed[-1] and not failed[:5].any()
    assert np.array_equal(shards, np.where(failed, received, sent))


@pytest.mark.parametrize("spec", ["ldpc:n=65,k=1", "ldpc:n=300,k=236", SMALL])
@pytest.mark.slow
def test_d_and_burst_are_true(codewords, spec):
    code = get_codec(spec)
    assert code.d == 3 and 2 * code.burst >= code.n - code.k
    sent = codewords(code, code.n)
    shards = sent ^ np.diag(np.arange(code.n) % 255 + 1).astype(np.uint8)
    assert not code.decode(shards).failed.any()
    assert np.array_equal(shards, sent)
    for start in range(0, code.n - code.burst + 1, 1 + code.n // 400):
        shards = sent[:, :1].copy()
        shards[start : start + code.burst] ^= 0xFF
        assert not code.decode(shards, range(start, start + code.burst)).failed.any()
        assert np.array_equal(shards, sent[:, :1])


def test_a_run_of_errors_along_the_parity_chain(path, codewords):
    code = get_codec(SMALL)
    sent = codewords(code, 1)
    shards = sent.copy()
    shards[900:912] ^= 0xFF
    assert not code.decode(shards).failed.any()
    assert np.array_equal(shards, sent)


def test_a_crowded_code_admits_to_equal_columns():
    assert get_codec("ldpc:n=20064,k=20000").d == 2


@pytest.mark.parametrize("spec", ["ldpc", "ldpc:n=20000,k=10000"])
@pytest.mark.slow
def test_a_burst_of_nearly_all_the_parity(codewords, spec):
    code = get_codec(spec)
    sent, length = codewords(code, 2), code.n - code.k - 30
    for start in (0, 4321, code.k - length // 2, code.n - length):
        received = sent.copy()
        received[start : start + length] = 0
        received[start - 1, 1] ^= 4
        shards = received.copy()
        failed = code.decode(shards, range(start, start + length)).failed
        assert not failed[0]
        assert np.array_equal(shards, np.where(failed, received, sent))


def test_erasures_that_hide_a_codeword_fail(path, codewords):
    code = get_codec(SMALL)
    sent, word = codewords(code, 2), np.eye(code.n, 1, dtype=np.uint8)
    word[code.k :] = code.encode(word[: code.k])
    for erased in (np.flatnonzero(word), range(code.n - code.k + 1)):
        shards = sent.copy()
        assert code.decode(shards, erased).failed.all()
        assert np.array_equal(shards, sent)


@pytest.mark.parametrize("spec", ["ldpc", "ldpc:n=30000", "ldpc:k=20000"])
@pytest.mark.parametrize("redundancy", [1, 10, 100])
def test_parameters_follow_the_hint(spec, redundancy):
    code = get_codec(spec, redundancy)
    assert 0.99 * redundancy < 100 * (code.n - code.k) / code.k <= redundancy
