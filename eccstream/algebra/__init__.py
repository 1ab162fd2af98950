"""Finite fields, polynomials, matrices, linear codes and bounds. See docs/algebra.md."""

from eccstream.algebra.field import GF
from eccstream.algebra.polynomial import Poly, cyclotomic_coset, cyclotomic_cosets, minimal_polynomial

__all__ = ["GF", "Poly", "cyclotomic_coset", "cyclotomic_cosets", "minimal_polynomial"]
