"""The known answers of fixtures/vectors.json."""

import json
from pathlib import Path

import numpy as np
import pytest

from eccstream import algebra
from eccstream.algebra import GF, EvaluationCode, LinearCode, Poly

VECTORS = json.loads((Path(__file__).parents[2] / "fixtures/vectors.json").read_text())


def text(words):
    return "".join(map(str, words)) if np.ndim(words) == 1 else [text(word) for word in words]


@pytest.mark.parametrize("v", VECTORS["rs_by_evaluation"])
def test_reed_solomon_by_evaluation(v):
    field = GF(v["q"])
    assert field.alpha == v["alpha"]
    code = EvaluationCode(v["n"], v.get("k") or len(v["coefficients_low_first"]), field)
    if "received" in v:
        syndromes = Poly(v["received"], field)(field.exp[1:5])
        assert syndromes.tolist() == v["syndromes_at_alpha_1_to_4"]
        mended = code.encode(code.decode(v["received"]))
        assert mended.tolist() == v["codeword"]
        assert np.flatnonzero(mended != v["received"]).tolist() == v["error_positions"]
    else:
        word, erased = code.encode(v["coefficients_low_first"]), v.get("recovers_from_erasing", [])
        assert word.tolist() == v["codeword"]
        word[erased] = 0
        assert code.decode(word, erased).tolist() == v["coefficients_low_first"]


def test_hamming_7_4():
    v = VECTORS["hamming_7_4"]
    by_g, by_h = LinearCode.from_generator(v["G"]), LinearCode.from_parity_check(v["H"])
    assert by_g == by_h == algebra.hamming_code(3)
    assert text(by_g.encode(v["message"])) == v["codeword"]
    assert text(by_h.syndrome(v["received"])) == v["syndrome"]
    assert text(by_h.decode_bounded(v["received"])) == v["codeword"]
    assert text(by_g.message(v["codeword"])) == v["message"]


def test_polynomial_code_6_3():
    v = VECTORS["polynomial_code_6_3"]
    code = LinearCode.from_polynomial(Poly.from_exponents(v["generator_exponents"]), 6)
    assert {message: text(code.encode(message)) for message in v["encodes"]} == v["encodes"]
    assert text(code.H) == v["H"]
    assert {f"{s:03b}": leader for s, leader in enumerate(text(code.coset_leaders()))} == v["coset_leaders"]
    assert {word: text(code.message(code.decode(word))) for word in v["decodes"]} == v["decodes"]


def test_linear_6_3_3():
    v = VECTORS["linear_6_3_3"]
    code = LinearCode.from_generator(v["G"])
    assert (text(code.H), code.minimum_distance()) == (v["H"], 3)
    assert text(LinearCode.from_parity_check(v["H"]).G) == v["G"]
    assert text(code.syndrome(v["received"])) == v["syndrome"]
    assert text(code.decode(v["received"])) == v["codeword"]


def test_square_code():
    code = LinearCode.from_parity_check(VECTORS["square_code_8_4_3"]["H"])
    assert (code.n, code.k, code.minimum_distance(), code.is_self_dual()) == (8, 4, 3, False)


def test_self_dual():
    code = LinearCode.from_generator(VECTORS["self_dual"]["G"])
    assert code.is_self_dual() and code == code.dual()


def test_systematic_form_that_needs_a_permutation():
    words = VECTORS["no_systematic_form_without_permutation"]["codewords"]
    code = LinearCode.from_generator(words)
    systematic, permutation = code.systematic()
    assert sorted(text(code.codewords())) == words
    assert (text(systematic.G), permutation) == (["1010", "0101"], [0, 2, 1, 3])


def test_parameters_of_classic_codes():
    from eccstream.codec.registry import get_codec

    codes = {
        "simplex_r3": algebra.simplex_code(3),
        "golay_binary": algebra.golay_code(),
        "golay_extended": algebra.golay_code().extend(),
        "golay_ternary": algebra.golay_code(3),
        "hadamard_32": get_codec("hadamard:n=32").code,
        "latin_squares_order_q": LinearCode.from_generator(
            algebra.latin_square_code(algebra.orthogonal_latin_squares(5)), 5
        ),
    }
    for name, expected in VECTORS["parameters"].items():
        code = codes[name]
        weights = set(np.count_nonzero(code.codewords()[1:], axis=1))
        found = {
            "n": code.n,
            "k": code.k,
            "d": code.minimum_distance(),
            "codewords": len(code.codewords()),
            "perfect": code.is_perfect(),
            "self_dual": code.is_self_dual(),
            "mds": code.is_mds(),
            "every_nonzero_weight": weights.pop() if len(weights) == 1 else None,
        }
        assert {key: found[key] for key in expected} == expected, name


def test_isbn10_detects_every_error_and_transposition():
    valid = VECTORS["isbn10"]["valid"]
    assert algebra.is_isbn10(valid) and algebra.is_isbn10("0-8044-2957-x")
    wrong = {valid[:i] + digit + valid[i + 1 :] for i in range(10) for digit in "0123456789X"}
    wrong |= {valid[:i] + valid[i + 1] + valid[i] + valid[i + 2 :] for i in range(9)}
    assert not any(map(algebra.is_isbn10, wrong - {valid} | {"", valid[1:], valid + "0", "?" * 10}))


def test_bounds():
    v = VECTORS["bounds"]
    assert algebra.hamming_bound(7, 3) == v["hamming_A2_7_3"]
    assert algebra.hamming_bound(5, 3) == v["hamming_A2_5_3"]
    assert algebra.plotkin_bound(8, 5) == v["plotkin_A2_8_5"]
    for d, true in ((5, v["true_A2_8_5"]), (3, v["true_A2_8_3"])):
        upper = min(f(8, d) for f in (algebra.hamming_bound, algebra.singleton_bound, algebra.plotkin_bound))
        assert algebra.gilbert_varshamov_bound(8, d) <= true <= upper
