"""Linear codes against brute force over every word of the space."""

import itertools

import numpy as np
import pytest

from eccstream import algebra
from eccstream.algebra import GF, EvaluationCode, LinearCode, Poly, weights
from eccstream.errors import UsageError

SHAPES = [(2, 9, 3), (2, 10, 6), (2, 11, 4), (3, 6, 2), (3, 7, 4), (4, 5, 2), (5, 5, 3), (9, 4, 2)]


def as_set(words):
    return set(map(tuple, np.asarray(words).tolist()))


def cost(error):
    places = np.flatnonzero(error)
    return len(places), places[-1] - places[0] if len(places) else 0


@pytest.fixture(params=list(itertools.product(SHAPES, range(2))), ids=str)
def case(request):
    """A random code, the whole space, and the words that its matrix checks."""
    (q, n, k), seed = request.param
    check = np.random.default_rng([seed, q, n]).integers(0, q, (n - k, n))
    space = np.array(list(itertools.product(range(q), repeat=n)))
    return LinearCode.from_parity_check(check, q), space, space[~GF(q).matmul(space, check.T).any(axis=1)]


def test_derived_codes(case):
    code, space, words = case
    field = code.field
    assert as_set(code.codewords()) == as_set(words)
    assert as_set(code.dual().codewords()) == as_set(space[~field.matmul(space, code.G.T).any(axis=1)])
    assert as_set(code.puncture([2, 0]).codewords()) == as_set(np.delete(words, [0, 2], axis=1))
    assert as_set(code.shorten([1]).codewords()) == as_set(np.delete(words[words[:, 1] == 0], 1, axis=1))
    assert as_set(code.reverse().codewords()) == as_set(words[:, ::-1])
    assert code.extend() == LinearCode.from_generator(code.G, field).extend() != code
    extended = code.extend().codewords()
    assert as_set(extended[:, :-1]) == as_set(words)
    assert not field.matmul(extended, np.ones((code.n + 1, 1), int)).any()
    systematic, permutation = code.systematic()
    assert as_set(systematic.codewords()) == as_set(words[:, permutation])
    assert np.array_equal(systematic.G[:, : code.k], np.eye(code.k))


def test_weights_and_distance(case):
    code, _, words = case
    counts = np.bincount(np.count_nonzero(words, axis=1), minlength=code.n + 1)
    assert code.weight_distribution() == counts.tolist()
    d = np.flatnonzero(counts)[1]
    assert code.minimum_distance() == d
    assert weights.search_distance(code.H, code.field) == (d, True)
    for bound in (algebra.hamming_bound, algebra.singleton_bound, algebra.plotkin_bound):
        assert len(words) <= bound(code.n, int(d), code.field.q)


def test_leaders_are_lightest_then_closest_together(case):
    code, space, _ = case
    array = code.standard_array()
    assert as_set(array.reshape(-1, code.n)) == as_set(space)
    assert all(cost(coset[0]) == min(map(cost, coset)) for coset in array)
    syndromes = code.syndrome(code.coset_leaders()).tolist()
    assert syndromes == sorted(syndromes)


def test_decoding(case):
    code, space, words = case
    for word in space[:: len(space) // 40]:
        nearest = np.count_nonzero(words != word, axis=1).min()
        assert code.decode(word) in code and np.count_nonzero(code.decode(word) != word) == nearest
        assert (code.decode_bounded(word) is None) == (2 * nearest >= code.minimum_distance())
    assert np.array_equal(code.encode(code.message(words)), words)


def test_a_code_of_low_rate_is_decoded_without_a_table():
    code = algebra.simplex_code(6)
    sent = code.encode("101101")
    assert np.array_equal(code.decode_bounded(sent ^ (np.arange(63) < 15)), sent)


@pytest.mark.parametrize(("q", "r", "n"), [(2, 7, 200), (7, 3, 50), (4, 2, 9)])
def test_syndromes_of_a_polynomial_code_are_remainders(q, r, n):
    rng = np.random.default_rng(n)
    g, word = Poly(rng.integers(1, q, r + 1), q), rng.integers(0, q, n)
    assert Poly(LinearCode.from_polynomial(g, n).syndrome(word), q) == Poly(word, q) % g


def test_textbook_weights():
    assert [w for w in algebra.golay_code().extend().weight_distribution() if w] == [1, 759, 2576, 759, 1]
    assert algebra.golay_code(3).weight_distribution() == [1, 0, 0, 0, 0, 132, 132, 0, 330, 110, 0, 24]
    assert algebra.golay_code(3).extend().is_self_dual()
    assert algebra.hamming_code(8).weight_distribution()[3] == 255 * 254 // 6


@pytest.mark.parametrize(("r", "q"), [(2, 2), (16, 2), (3, 3), (2, 4), (3, 5), (2, 256)])
def test_hamming_codes_are_perfect(r, q):
    code = algebra.hamming_code(r, q)
    assert (code.n, code.n - code.k, code.minimum_distance()) == ((q**r - 1) // (q - 1), r, 3)
    assert code.is_perfect()


def test_distance_of_codes_too_large_to_list():
    assert EvaluationCode(14, 8, 256).linear_code().minimum_distance() == 7
    five = LinearCode.from_generator(np.tile(np.eye(30, dtype=int), 5))
    assert five.distance_bound() == (5, False)
    assert five.puncture(range(30)).minimum_distance() == 4


@pytest.mark.parametrize(
    "method", ["minimum_distance", "weight_distribution", "coset_leaders", "standard_array", "codewords"]
)
def test_what_is_exponential_is_refused(method):
    code = LinearCode(np.random.default_rng(0).integers(0, 2, (100, 100)))
    with pytest.raises(UsageError, match="beyond the limit"):
        getattr(code, method)()


@pytest.mark.parametrize(
    "mistake",
    [
        lambda code: code.encode("101"),
        lambda code: code.decode("1010102"),
        lambda code: code.message("1000000"),
        lambda code: code.shorten([7]),
        lambda code: code.puncture([1, 1]),
        lambda code: LinearCode.from_generator("101"),
        lambda code: LinearCode.from_polynomial(Poly("1101"), 3),
        lambda code: algebra.hamming_code(1),
        lambda code: algebra.hamming_bound(3, 4),
        lambda code: algebra.latin_square_code([[[0, 1], [1, 0]]] * 2),
        lambda code: algebra.orthogonal_latin_squares(6),
        lambda code: EvaluationCode(3, 2, 7, [1, 1, 2]),
    ],
)
def test_mistakes_are_refused(mistake):
    with pytest.raises(UsageError):
        mistake(algebra.hamming_code(3))


@pytest.mark.parametrize(("n", "k", "q"), [(6, 2, 7), (7, 3, 7), (8, 3, 9), (15, 8, 16), (5, 5, 5)])
def test_evaluation_code_at_and_beyond_capacity(n, k, q):
    code, rng = EvaluationCode(n, k, q), np.random.default_rng(n)
    for f, extra in itertools.product(range(n - k + 1), (0, 0, 1)):
        e, message, places = (n - k - f) // 2 + extra, rng.integers(0, q, k), rng.permutation(n)
        word = code.encode(message)
        assert np.array_equal(word, code.linear_code().encode(message))
        word[places[: f + e]] = code.field.add(word[places[: f + e]], rng.integers(1, q, f + e))
        decoded = code.decode(word, places[:f])
        if not extra:
            assert np.array_equal(decoded, message)
        elif decoded is not None:
            assert 2 * np.count_nonzero((code.encode(decoded) != word)[places[f:]]) + f <= n - k
    assert code.decode([0] * n).tolist() == [0] * k
    assert code.decode([0] * n, range(n - k + 1)) is None


@pytest.mark.parametrize(("q", "count"), [(3, 2), (4, 3), (9, 2)])
def test_latin_square_codes_are_mds(q, count):
    words = algebra.latin_square_code(algebra.orthogonal_latin_squares(q, count))
    assert words.shape == (q * q, count + 2)
    assert min(np.count_nonzero(a != b) for a, b in itertools.combinations(words, 2)) == count + 1
