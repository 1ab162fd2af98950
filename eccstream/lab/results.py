"""What a simulation reports."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Literal

from eccstream.lab.theory import Estimate

Form = Literal["exact", "upper_bound"]
Basis = Literal["exact", "lower_bound", "measured"]


@dataclass(frozen=True)
class Point:
    """One codec at one error rate. A block fails unless it comes back as it was sent.

    A miscorrection is a failure that the decoder took for a success. `closed_form` is the calculated
    chance of failure. `survival` is the chance that no block of the file fails.
    """

    rate: float
    blocks: int
    failures: int
    miscorrections: int
    failure: Estimate
    miscorrection: Estimate
    closed_form: float | None
    survival: float
    survival_basis: Basis


@dataclass(frozen=True)
class Curve:
    """One codec at all its rates. `redundancy` is its parity, as a percentage of the data.

    `safe_rate` is the highest at which, by the closed form, the file survives 99 times in 100.
    """

    codec: str
    n: int
    k: int
    d: int
    symbol_bits: int
    redundancy: float
    shannon_limit: float
    closed_form_kind: Form | None
    safe_rate: float | None
    points: tuple[Point, ...]


@dataclass(frozen=True)
class SimulationReport:
    """The same arguments give the same report, whatever the number of threads."""

    channel: str
    size: int
    seed: int
    curves: tuple[Curve, ...]
