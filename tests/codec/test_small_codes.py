"""The bundled matrix codecs, against brute force and against their documented constructions."""

import base64
import itertools

import numpy as np
import pytest

from eccstream.algebra import EvaluationCode, rank
from eccstream.codec.extended import Extended
from eccstream.codec.registry import get_codec
from eccstream.errors import UsageError
from eccstream.plugin import LinearCodec
from eccstream.testing import check_codec

BCH_15_7 = "cyclic:g=x^8+x^7+x^6+x^4+1"
SMALL = [
    *("parity:k=4", "hamming:m=3", "hamming:k=8", "secded:m=3", "secded:n=13", "repetition:n=6"),
    *("hadamard:n=8", BCH_15_7, f"{BCH_15_7},n=10,extended=1", "linear:n=6,k=2,q=256,p=AQEBAQIDBAU"),
]


def codewords(codec, width):
    data = np.random.default_rng(codec.n).integers(0, 256, (codec.k, width), np.uint8)
    return np.vstack([data, codec.encode(data)])


def patterns(n, rows, weights):
    """One column for each choice of so many of the rows."""
    choices = [choice for weight in weights for choice in itertools.combinations(rows, weight)]
    errors = np.zeros((n, len(choices)), np.uint8)
    for column, choice in enumerate(choices):
        errors[list(choice), column] = 1
    return errors


def assert_mends_everything_within_capacity(codec, most_erasures):
    n, d = codec.n, codec.d
    clean = codewords(codec, 4096)
    for f in range(min(d, most_erasures + 1)):
        for erased in itertools.combinations(range(n), f):
            errors = patterns(n, set(range(n)) - set(erased), range((d - 1 - f) // 2 + 1))
            # Binary codes get a different pattern in another bit plane of the same column.
            errors = errors | errors[:, ::-1] << 5 if codec.symbol_bits == 1 else errors * 0x53
            sent = clean[:, : errors.shape[1]]
            shards = sent ^ errors
            shards[list(erased)] ^= 0x6C
            assert not codec.decode(shards, erased).failed.any()
            assert np.array_equal(shards, sent)


@pytest.mark.parametrize(
    "spec",
    [
        *SMALL,
        *("parity", "hamming", "secded", "golay", "golay:n=24", "hadamard", "repetition", "repetition:n=20"),
        *("hamming:extended=1", "hamming:n=2000", "cyclic:g=0x104c11db7", "cyclic:g=x^70+x^31+x^9+x+1,n=100"),
    ],
)
def test_conformance(spec):
    check_codec(spec)


@pytest.mark.parametrize("spec", SMALL)
def test_every_pattern_within_capacity(spec):
    assert_mends_everything_within_capacity(get_codec(spec), 8)


@pytest.mark.parametrize("spec", ["golay:n=23", "golay:n=24"])
@pytest.mark.slow
def test_every_golay_pattern_with_up_to_two_erasures(spec):
    assert_mends_everything_within_capacity(get_codec(spec), 2)


@pytest.mark.parametrize("spec", ["hamming:m=3", "repetition:n=5", "hamming:k=6"])
def test_the_general_extension_mends_every_pattern_and_equals_the_matrix_one(spec):
    general, by_matrix = Extended("general", get_codec(spec)), get_codec(f"{spec},extended=1")
    assert np.array_equal(codewords(general, 9), codewords(by_matrix, 9))
    assert_mends_everything_within_capacity(general, 8)
    check_codec(general)


@pytest.mark.parametrize(
    "spec", ["secded", "secded:n=72", "secded:m=3", "parity", "golay:n=24", "bch:n=31,t=2,extended=1"]
)
def test_every_error_of_half_the_distance_is_reported(spec):
    codec = get_codec(spec)
    errors = patterns(codec.n, range(codec.n), [codec.d // 2]) << 3
    received = codewords(codec, errors.shape[1]) ^ errors
    shards = received.copy()
    assert codec.d % 2 == 0 and codec.decode(shards).failed.all()
    assert np.array_equal(shards, received)


@pytest.mark.parametrize("spec", ["bch:n=31,t=2,extended=1", "bch:n=1023,t=10,extended=1"])
def test_extended_bch(spec):
    assert get_codec(spec).d == get_codec(spec.removesuffix(",extended=1")).d + 1
    check_codec(spec)


@pytest.mark.parametrize("spec", ["secded:m=3", "hamming:k=5", "linear:n=6,k=2,q=256,p=AQABAQIDAAU"])
def test_erasures_are_limited_by_rank(spec):
    codec = get_codec(spec)
    sent, words = codewords(codec, 3), codec.code.codewords()[1:] != 0
    for size in range(1, codec.n + 1):
        for erased in map(list, itertools.combinations(range(codec.n), size)):
            hidden = not np.delete(words, erased, axis=1).any(axis=1).all()
            shards = sent.copy()
            shards[erased] = 7
            assert (codec.decode(shards, erased).failed == hidden).all()
            assert (shards[erased] == 7).all() if hidden else np.array_equal(shards, sent)


@pytest.mark.parametrize(("bits", "seed"), list(itertools.product((1, 8), range(8))))
def test_burst_is_the_true_one(bits, seed):
    rng = np.random.default_rng(seed)
    check = rng.integers(0, 1 << bits, (7, 16)) * (rng.random((7, 16)) < (1 if bits == 1 else 0.4))
    codec = LinearCodec("random", parity_check=check, symbol_bits=bits)

    def fills(b):
        return all(rank(codec.code.H[:, i : i + b], 1 << bits) == b for i in range(codec.n - b + 1))

    assert fills(codec.burst) and not fills(codec.burst + 1)


@pytest.mark.parametrize(
    "spec", ["hamming", "secded", "golay:n=23", "golay:n=24", "hadamard", "cyclic:g=0x11021"]
)
def test_cyclic_order_gives_the_longest_possible_burst(spec):
    codec = get_codec(spec)
    assert codec.burst == codec.n - codec.k


def test_a_byte_code_from_a_matrix():
    codec = LinearCodec("vandermonde", EvaluationCode(16, 8, 256).linear_code())
    assert (codec.d, codec.burst, codec.symbol_bits) == (9, 8, 8)
    check_codec(codec)


def test_d_promises_no_more_than_the_decoder_keeps():
    codec = LinearCodec("long", generator=np.tile(np.eye(20, dtype=int), 11), d=11)
    assert codec.d == 6 and codec.burst == 200
    check_codec(codec)


def test_wide_shards_with_scattered_flips():
    codec, rng = get_codec("golay"), np.random.default_rng(0)
    sent = codewords(codec, 100_001)
    shards = sent.copy()
    shards[rng.integers(0, codec.n, 5000), rng.choice(100_001, 5000, replace=False)] ^= 0x81
    shards[3] = 0
    assert not codec.decode(shards, [3]).failed.any() and np.array_equal(shards, sent)


def remainder(bits, g):
    """Long division of bits * x^degree, the first bit being the highest power."""
    degree = g.bit_length() - 1
    value = int("".join(map(str, bits)), 2) << degree
    while value.bit_length() > degree:
        value ^= g << value.bit_length() - degree - 1
    return [int(bit) for bit in f"{value:0{degree}b}"]


@pytest.mark.parametrize(
    ("spec", "g", "extended"),
    [
        ("parity:n=11,k=10", 0x3, False),
        ("hamming:n=7,k=4", 0xB, False),
        ("hamming:n=77,k=70", 0x89, False),
        ("hamming:n=5000,k=4984", 0x1100B, False),
        ("secded:n=88,k=80", 0x89, True),
        ("golay:n=23", 0xAE3, False),
        ("golay:n=24", 0xAE3, True),
        ("cyclic:g=0x104c11db7,n=352", 0x104C11DB7, False),
        ("repetition:n=4", 0xF, False),
    ],
)
def test_parity_is_the_documented_remainder(spec, g, extended):
    codec = get_codec(spec)
    assert codec.spec == spec
    for word in np.unpackbits(codewords(codec, 2), axis=1).T.tolist():
        data = word[: codec.k]
        parity = remainder(data, g)
        assert word == data + parity + [sum(data + parity) % 2] * extended


@pytest.mark.parametrize(("n", "modulus"), [(8, 0xB), (32, 0x25)])
def test_hadamard_words_are_the_affine_functions_on_the_documented_points(n, modulus):
    points = [1]
    while len(points) < n - 1:
        points.append(min(points[-1] << 1, points[-1] << 1 ^ modulus))
    affine = {tuple((a & x).bit_count() % 2 ^ b for x in [*points, 0]) for a in range(n) for b in (0, 1)}
    assert (
        set(map(tuple, np.unpackbits(codewords(get_codec(f"hadamard:n={n}"), 200), axis=1).T.tolist()))
        == affine
    )


def test_a_linear_spec_holds_the_parity_part_row_by_row():
    text = base64.urlsafe_b64encode(bytes([0b11010101, 0b10000000])).decode().rstrip("=")
    codec = get_codec(f"linear:n=6,k=3,q=2,p={text}")
    assert codec.encode(np.eye(3, dtype=np.uint8)).T.tolist() == [[1, 1, 0], [1, 0, 1], [0, 1, 1]]


@pytest.mark.parametrize(("name", "extra"), [("hamming", 0), ("secded", 1), ("hamming:extended=1", 1)])
@pytest.mark.parametrize("percent", [0.5, 3, 10, 10.1, 33.3, 75, 100, 1000])
def test_hamming_takes_the_shortest_code_within_the_redundancy(name, extra, percent):
    codec = get_codec(name, percent)
    codes = [(k + m + extra, k) for m in range(2, 13) for k in range(1, 2**m - m)]
    assert (codec.n, codec.k) == min((n, k) for n, k in codes if 100 * (n - k) <= percent * k)


@pytest.mark.parametrize(
    ("spec", "percent", "pinned"),
    [
        ("parity", 3, "parity:n=35,k=34"),
        ("parity", 1e-9, "parity:n=65535,k=65534"),
        ("parity:n=5", 1, "parity:n=5,k=4"),
        ("hamming:m=8", 10, "hamming:n=88,k=80"),
        ("hamming:n=127", 50, "hamming:n=127,k=120"),
        ("secded:k=64", 50, "secded:n=72,k=64"),
        ("golay", 100, "golay:n=24"),
        ("golay", 95, "golay:n=23"),
        ("repetition", 450, "repetition:n=5"),
        ("hadamard", 100, "hadamard:n=8"),
        ("cyclic:g=1 + X + x**3", 10, "cyclic:g=0xb,n=7"),
        ("cyclic:g=0b1011", 150, "cyclic:g=0xb,n=5"),
    ],
)
def test_free_parameters_follow_the_redundancy(spec, percent, pinned):
    assert get_codec(spec, percent).spec == pinned


def test_wrong_arguments_are_refused():
    codec = get_codec("hamming:m=3")
    for call in (
        lambda: codec.encode(np.zeros((5, 1), np.uint8)),
        lambda: codec.encode(np.zeros((4, 1))),
        lambda: codec.decode(np.zeros((7, 1), np.uint8), [7]),
        lambda: codec.decode(np.zeros((7, 1), np.uint8), [-1]),
        lambda: codec.decode(np.frombuffer(bytes(7), np.uint8).reshape(7, 1)),
        lambda: LinearCodec("none"),
        lambda: LinearCodec("no parity", generator=["10", "01"]),
        lambda: LinearCodec("ternary", EvaluationCode(3, 2, 3).linear_code()),
    ):
        with pytest.raises(UsageError):
            call()
