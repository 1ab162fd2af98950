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

__all__ = [
    "BinarySymmetric",
    "Burst",
    "DamageReport",
    "Deletion",
    "Erasure",
    "Harm",
    "Insertion",
    "LostSectors",
    "QarySymmetric",
    "Truncation",
    "damage",
]
