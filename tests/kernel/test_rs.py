import json
from itertools import combinations
from pathlib import Path

import numpy as np
import pytest
import reedsolo

from eccstream import kernel
from eccstream.codec.registry import get_codec
from eccstream.errors import UsageError
from eccstream.kernel import ReedSolomon

VECTORS = json.loads((Path(__file__).parents[2] / "fixtures" / "vectors.json").read_text())
SHAPES = [(2, 1), (3, 1), (7, 4), (20, 10), (64, 63), (100, 67), (255, 254), (255, 232), (255, 127), (255, 1)]


def damage(rng, sent, erasures, errors):
    """`errors` is a count for each column."""
    order = rng.permutation(len(sent))
    erased, received = order[:erasures], sent.copy()
    received[erased] = rng.integers(0, 256, received[erased].shape)
    for column, count in enumerate(np.broadcast_to(errors, sent.shape[1])):
        rows = rng.permutation(order[erasures:])[:count]
        received[rows, column] ^= rng.integers(1, 256, len(rows), np.uint8)
    return received, erased.tolist()


@pytest.mark.parametrize("vector", VECTORS["rs_gf256_reedsolo_default"])
def test_known_answers(path, vector):
    message = bytes.fromhex(vector["message_hex"]) if "message_hex" in vector else bytes(range(232))
    code = ReedSolomon(len(message) + vector["parity_symbols"], len(message))
    assert code.encode(np.frombuffer(message, np.uint8)[:, None]).tobytes().hex() == vector["parity_hex"]


def test_parity_is_reedsolos(rng, on_every_path):
    lengths = rng.integers(2, 256, 30).tolist()
    for n, k in SHAPES + [(n, int(rng.integers(1, n))) for n in lengths]:
        data, oracle = rng.integers(0, 256, (k, 5), np.uint8), reedsolo.RSCodec(n - k)
        parity = on_every_path(lambda n=n, k=k, data=data: ReedSolomon(n, k).encode(data))
        assert [bytes(c) for c in parity.T] == [oracle.encode(bytes(c))[k:] for c in data.T]


def test_every_number_of_checks_and_every_length(rng, monkeypatch):
    """The fast paths choose between a transform and a matrix by n and k. The portable one has the matrix."""
    shapes = [(255, k) for k in range(1, 255)] + [(n, n - 23) for n in range(24, 255)]
    for n, k in shapes:
        monkeypatch.setenv("ECCSTREAM_KERNEL", "portable" if "portable" in kernel.available() else "numpy")
        data = rng.integers(0, 256, (k, 3), np.uint8)
        sent = np.vstack([data, ReedSolomon(n, k).encode(data)])
        erasures = int(rng.integers(n - k + 1))
        received, erased = damage(rng, sent, erasures, np.minimum([0, 1, n], (n - k - erasures) // 2))
        for name in set(kernel.available()) - {"portable", "numpy"}:
            monkeypatch.setenv("ECCSTREAM_KERNEL", name)
            code, shards = ReedSolomon(n, k), received.copy()
            assert np.array_equal(code.encode(data), sent[k:]), (name, n, k)
            assert not code.decode(shards, erased).any() and np.array_equal(shards, sent), (name, n, k)


@pytest.mark.parametrize("width", [63, 64, 65, 1024, 1025, 4096 + 1024 + 77])
def test_tiles_and_ragged_ends(rng, on_every_path, width):
    data = rng.integers(0, 256, (232, width + 8), np.uint8)[::-1, 5:-3]
    sent = np.vstack([data, on_every_path(lambda: ReedSolomon(255, 232).encode(data))])
    shards, failed = on_every_path(decoding(255, 232, *damage(rng, sent, 19, np.arange(width) % 3)))
    assert np.array_equal(shards, sent) and not failed.any()


@pytest.mark.parametrize("checks", [22, 23])
def test_one_error_must_explain_every_syndrome(on_every_path, checks):
    """Column j has one error, plus a word whose only syndrome is number j."""
    reedsolo.init_tables()
    received = np.zeros((255, checks), np.uint8)
    for j in range(checks):
        word = [1]
        for root in set(range(checks)) - {j}:
            word = reedsolo.gf_poly_mul(word, [1, reedsolo.gf_pow(2, root)])
        received[-checks:, j] = list(word)
    received[7] = 0x35
    shards, failed = on_every_path(decoding(255, 255 - checks, received, []))
    assert failed.all() and np.array_equal(shards, received)


def test_one_error_beyond_a_shortened_code_is_no_correction(on_every_path):
    longer = np.eye(232, dtype=np.uint8)[:, :5]
    received = np.vstack([longer, ReedSolomon(255, 232).encode(longer)])[5:]
    shards, failed = on_every_path(decoding(250, 227, received, []))
    assert failed.all() and np.array_equal(shards, received)


@pytest.mark.parametrize(("n", "k"), SHAPES)
def test_each_decodes_the_others_words_at_capacity(rng, codewords, on_every_path, n, k):
    oracle, r = reedsolo.RSCodec(n - k), n - k
    for errors in {0, min(1, r // 2), min(2, r // 2), r // 4, r // 2}:
        ours = codewords(ReedSolomon(n, k), 1)
        received, erased = damage(rng, ours, r - 2 * errors, errors)
        assert oracle.decode(received.tobytes(), erase_pos=erased)[1] == ours.tobytes()

        theirs = np.array([oracle.encode(rng.bytes(k)) for _ in range(4)], np.uint8).T
        received, erased = damage(rng, theirs, r - 2 * errors, errors)
        shards, failed = on_every_path(decoding(n, k, received, erased))
        assert np.array_equal(shards, theirs) and not failed.any()


def decoding(n, k, received, erased):
    def run():
        shards = np.pad(received, ((0, 0), (3, 2)))[:, 3:-2]
        return shards, ReedSolomon(n, k).decode(shards, erased)

    return run


@pytest.mark.parametrize(
    ("n", "k", "erasures", "width"),
    [
        (255, 232, 0, 301),
        (255, 232, 15, 301),
        (255, 253, 0, 301),
        (255, 247, 2, 301),
        (30, 22, 3, 4200),
        (9, 8, 0, 70),
    ],
)
def test_past_capacity_a_column_is_untouched_or_a_near_codeword(
    rng, codewords, on_every_path, n, k, erasures, width
):
    code, capacity = ReedSolomon(n, k), (n - k - erasures) // 2
    sent, errors = codewords(code, width), rng.integers(0, capacity + 4, width)
    received, erased = damage(rng, sent, erasures, errors)
    shards, failed = on_every_path(decoding(n, k, received, erased))
    assert failed.any() and not failed[errors <= capacity].any()
    assert np.array_equal(shards[:, errors <= capacity], sent[:, errors <= capacity])
    assert np.array_equal(shards[:, failed], received[:, failed])
    assert np.array_equal(code.encode(shards[:k, ~failed]), shards[k:, ~failed])
    assert np.delete(shards != received, erased, axis=0).sum(axis=0).max() <= capacity


@pytest.mark.parametrize(("n", "k", "width"), [(255, 232, 333), (30, 22, 4200), (9, 8, 70), (7, 3, 0)])
def test_corrections_are_what_decode_changes(rng, codewords, on_every_path, n, k, width):
    code = ReedSolomon(n, k)
    received, _ = damage(rng, codewords(code, width), 0, rng.integers(0, (n - k) // 2 + 3, width))
    received.flags.writeable = False
    failed, rows, columns, differences = on_every_path(lambda: ReedSolomon(n, k).corrections(received))
    mended = received.copy()
    assert np.array_equal(failed, code.decode(mended))
    assert np.array_equal([rows, columns], np.nonzero(mended != received))
    assert np.array_equal(differences, (mended ^ received)[rows, columns])
    assert [part.dtype for part in code.corrections(received)] == [np.bool_, np.uint8, np.uint32, np.uint8]


def test_every_loss_of_a_small_code(path, codewords):
    code = ReedSolomon(7, 3)
    sent = codewords(code, 3)
    for erased in (list(rows) for count in range(8) for rows in combinations(range(7), count)):
        received = sent.copy()
        received[erased] ^= 0x55
        shards = received.copy()
        assert code.decode(shards, erased + erased[:1]).tolist() == [len(erased) > 4] * 3
        assert np.array_equal(shards, received if len(erased) > 4 else sent)


def test_no_columns(path):
    code = ReedSolomon(7, 3)
    assert code.encode(np.zeros((3, 0), np.uint8)).shape == (4, 0)
    assert code.decode(np.zeros((7, 0), np.uint8), [1]).shape == (0,)


@pytest.mark.parametrize(
    ("erased", "message"), [([7], "0 to 6, not 7"), ([-1], "not -1"), ([0.5], "row numbers")]
)
def test_bad_erasures(erased, message):
    with pytest.raises(UsageError, match=message):
        ReedSolomon(7, 3).decode(np.zeros((7, 1), np.uint8), erased)


@pytest.mark.parametrize(
    ("spec", "redundancy", "pinned"),
    [
        ("rs", None, "n=255,k=232"),
        ("rs", 2, "n=255,k=251"),
        ("rs", 100, "n=255,k=128"),
        ("rs", 0.001, "n=255,k=254"),
        ("rs", 1e300, "n=255,k=1"),
        ("rs:n=20", 50, "n=20,k=14"),
        ("rs:k=100", 10, "n=109,k=100"),
        ("rs:k=250", 10, "n=255,k=250"),
        ("rs:k=3", 10, "n=4,k=3"),
        ("rs:k=3,n=9", 10, "n=9,k=3"),
    ],
)
def test_parameters_follow_the_hint(spec, redundancy, pinned):
    assert get_codec(spec, redundancy).spec == f"rs:{pinned}"
