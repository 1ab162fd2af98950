import numpy as np
import pytest

from eccstream.algebra import (
    GF,
    Poly,
    cyclotomic_coset,
    cyclotomic_cosets,
    inverse,
    minimal_polynomial,
    null_space,
    rank,
    row_reduce,
)
from eccstream.errors import UsageError


def oracle(field):
    import galois  # It takes seconds, which only the worker that runs these tests should spend.

    modulus = {"irreducible_poly": field.modulus} if field.m > 1 else {}
    return galois.GF(
        field.q, **modulus, primitive_element=field.alpha, verify=False, compile="python-calculate"
    )


@pytest.mark.parametrize("q", [2, 3, 4, 5, 8, 9, 25, 27])
def test_field_axioms_hold_for_every_triple(q):
    f = GF(q)
    a, b, c = np.indices((q, q, q))
    assert np.array_equal(f.mul(a, f.add(b, c)), f.add(f.mul(a, b), f.mul(a, c)))
    for operation, unit in ((f.add, 0), (f.mul, 1)):
        assert np.array_equal(operation(a, operation(b, c)), operation(operation(a, b), c))
        assert np.array_equal(operation(a, b), operation(b, a))
        assert np.array_equal(operation(a, unit), a)
    assert np.array_equal(f.sub(f.add(a, b), b), a)
    assert not f.add(a, f.neg(a)).any()
    assert (f.mul(a[1:], f.inv(a[1:])) == 1).all()
    assert sorted(f.exp) == list(range(1, q))


@pytest.mark.parametrize("arguments", [(256,), (256, 0x11B), (65536,), (65521,)])
@pytest.mark.slow
def test_arithmetic_equals_galois(arguments):
    f = GF(*arguments)
    theirs = oracle(f)
    a, b = np.random.default_rng(1).integers(1, f.q, (2, 100))
    a[0] = 0
    assert np.array_equal(f.mul(a, b), theirs(a) * theirs(b))
    assert np.array_equal(f.div(a, b), theirs(a) / theirs(b))
    assert np.array_equal(f.sub(a, b), theirs(a) - theirs(b))
    assert np.array_equal(f.pow(a, b % 50), theirs(a) ** (b % 50))


def test_default_binary_moduli_never_change():
    """These are galois.matlab_primitive_poly(2, m), which is too slow to call here."""
    moduli = [7, 11, 19, 37, 67, 137, 285, 529, 1033, 2053, 4179, 8219, 17475, 32771, 69643]
    assert [(GF(2**m).modulus, GF(2**m).alpha) for m in range(2, 17)] == [(f, 2) for f in moduli]


@pytest.mark.parametrize(
    "arguments", [(1,), (6,), (65537,), (2**17,), (4.0,), (16, 0b10101), (16, 7), (9, 9)]
)
def test_what_is_no_field_is_refused(arguments):
    with pytest.raises(UsageError):
        GF(*arguments)


def test_zero_has_no_inverse():
    with pytest.raises(ZeroDivisionError):
        GF(8).div(1, [1, 0])
    assert GF(8).pow(0, [0, 7]).tolist() == [1, 0]


@pytest.mark.parametrize("values", [[0, 7], [-1], [0.5], [[1, 2], [3]], ["12", "3"], "1x", [None]])
def test_what_is_no_element_is_refused(values):
    with pytest.raises(UsageError, match="word must"):
        GF(7).array(values, "word")


@pytest.mark.parametrize("q", [2, 7, 9, 256])
def test_polynomial_arithmetic_agrees_with_evaluation(q):
    f, rng, x = GF(q), np.random.default_rng(q), np.arange(q)
    for _ in range(10):
        a, b = Poly(rng.integers(0, q, 9), f), Poly([*rng.integers(0, q, 4), q - 1], f)
        assert np.array_equal((a * b)(x), f.mul(a(x), b(x)))
        assert np.array_equal((a - b)(x), f.sub(a(x), b(x)))
        assert a // b * b + a % b == a and (a % b).degree < b.degree
        assert Poly.from_int(int(a), f) == a
        assert not (a * b).gcd(b * b) % b


def test_polynomial_text_and_mistakes():
    assert str(Poly([2, 1, 0, 3], 7)) == "3x^3 + x + 2"
    assert Poly.from_exponents([0, 1, 3]) == Poly.from_int(0b1011) == Poly("1101")
    with pytest.raises(UsageError):
        Poly([1], 2) + Poly([1], 3)
    with pytest.raises(ZeroDivisionError):
        Poly([1]) % Poly([])


def test_cyclotomic_cosets():
    assert cyclotomic_cosets(15) == [[0], [1, 2, 4, 8], [3, 6, 12, 9], [5, 10], [7, 14, 13, 11]]
    assert cyclotomic_coset(1, 11, 3) == [1, 3, 9, 5, 4]
    with pytest.raises(UsageError):
        cyclotomic_cosets(6)


@pytest.mark.parametrize("q", [16, 27, 256])
def test_minimal_polynomials_are_the_factors_of_x_to_the_q_minus_x(q):
    f = GF(q)
    product = minimal_polynomial(0, f)
    for coset in cyclotomic_cosets(q - 1, f.p):
        factor = minimal_polynomial(f.exp[coset[0]], f)
        assert factor.degree == len(coset) and not Poly(factor.coefficients, f)(f.exp[coset]).any()
        product *= factor
    assert product == Poly.from_exponents([q], f.p) - Poly([0, 1], f.p)
    assert int(minimal_polynomial(f.alpha, f)) == f.modulus


@pytest.mark.parametrize("q", [2, 256, 65521])
@pytest.mark.slow
def test_elimination_equals_galois(q):
    f, rng = GF(q), np.random.default_rng(q)
    theirs = oracle(f)
    for rows, inner, columns in [(4, 4, 7), (6, 3, 6), (5, 9, 5), (5, 9, 5), (7, 2, 3)]:
        a = f.matmul(rng.integers(0, q, (rows, inner)), rng.integers(0, q, (inner, columns)))
        expected = theirs(a).row_reduce()
        assert np.array_equal(row_reduce(a, f)[0], expected)
        assert rank(a, f) == np.asarray(expected).any(axis=1).sum()
        basis = null_space(a, f)
        assert rank(basis, f) == len(basis) == columns - rank(a, f) and not f.matmul(a, basis.T).any()
        if rows == columns == rank(a, f):
            assert np.array_equal(f.matmul(a, inverse(a, f)), np.eye(rows))
        else:
            with pytest.raises(UsageError):
                inverse(a, f)
