"""The lab: damage a file on purpose, and measure what a codec survives. See docs/lab.md."""

from eccstream.lab.channels import (
    BinarySymmetric,
    Burst,
    Deletion,
    Erasure,
    Insertion,
    LostSectors,
    QarySymmetric,
    Truncation,
)
from eccstream.lab.damaging import DamageReport, Harm, damage
from eccstream.lab.results import Curve, Point, SimulationReport
from eccstream.lab.simulation import simulate
from eccstream.lab.theory import Estimate

__all__ = [
    "BinarySymmetric",
    "Burst",
    "Curve",
    "DamageReport",
    "Deletion",
    "Erasure",
    "Estimate",
    "Harm",
    "Insertion",
    "LostSectors",
    "Point",
    "QarySymmetric",
    "SimulationReport",
    "Truncation",
    "damage",
    "simulate",
]
