"""Finite fields, polynomials, matrices, linear codes and bounds. See docs/algebra.md."""

from eccstream.algebra.bounds import gilbert_varshamov_bound, hamming_bound, plotkin_bound, singleton_bound
from eccstream.algebra.classic import (
    golay_code,
    hamming_code,
    is_isbn10,
    isbn10_code,
    latin_square_code,
    orthogonal_latin_squares,
    simplex_code,
)
from eccstream.algebra.code import LinearCode
from eccstream.algebra.evaluation import EvaluationCode
from eccstream.algebra.field import GF
from eccstream.algebra.matrix import inverse, null_space, rank, row_reduce
from eccstream.algebra.polynomial import Poly, cyclotomic_coset, cyclotomic_cosets, minimal_polynomial

__all__ = [
    "GF",
    "EvaluationCode",
    "LinearCode",
    "Poly",
    "cyclotomic_coset",
    "cyclotomic_cosets",
    "gilbert_varshamov_bound",
    "golay_code",
    "hamming_bound",
    "hamming_code",
    "inverse",
    "is_isbn10",
    "isbn10_code",
    "latin_square_code",
    "minimal_polynomial",
    "null_space",
    "orthogonal_latin_squares",
    "plotkin_bound",
    "rank",
    "row_reduce",
    "simplex_code",
    "singleton_bound",
]
