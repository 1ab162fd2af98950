"""The channels: each describes one kind of damage. `line.py` carries them out."""

from __future__ import annotations

import math
import re
from dataclasses import dataclass
from fractions import Fraction
from typing import ClassVar

from eccstream.errors import UsageError
from eccstream.lab.chance import check_rate, check_whole

Amount = int | str
"""A whole number, or a percentage such as "2.5%"."""


def _share(name: str, text: str) -> Fraction:
    if re.fullmatch(r"([0-9]{1,30}\.?[0-9]{0,30}|\.[0-9]{1,30})([eE]-?[0-9]{1,2})?%", text):
        share = Fraction(text[:-1]) / 100
        if share <= 1:
            return share
    raise UsageError(f"{name} must be a whole number, or a percentage from 0% to 100%, not {text!r}")


def _check_amount(name: str, amount: Amount) -> None:
    if isinstance(amount, str):
        _share(name, amount)
    else:
        check_whole(name, amount, 0)


def resolve(amount: Amount, whole: int) -> int:
    """The amount as a number. A percentage of `whole` is rounded up, so that some is never none."""
    return math.ceil(_share("an amount", amount) * whole) if isinstance(amount, str) else amount


@dataclass(frozen=True)
class Noise:
    """Damage that strikes every place on its own, with the chance `rate`."""

    kind: ClassVar[str]
    rate: float

    def __post_init__(self) -> None:
        check_rate(f"the rate of {self.kind.replace('_', ' ')}", self.rate)


class BinarySymmetric(Noise):
    """Flips each bit with the chance `rate`."""

    kind = "bit_errors"


class QarySymmetric(Noise):
    """Replaces each byte, with the chance `rate`, by one of the 255 others."""

    kind = "byte_errors"


class Erasure(Noise):
    """Zeroes each byte with the chance `rate`, and tells where."""

    kind = "erasures"


@dataclass(frozen=True)
class Run:
    """Damage to `length` bytes in a row, at the offset `at` or at a random one."""

    kind: ClassVar[str]
    length: Amount
    at: Amount | None = None

    def __post_init__(self) -> None:
        _check_amount(f"the length of the {self.kind}", self.length)
        if self.at is not None:
            _check_amount(f"the offset of the {self.kind}", self.at)


class Burst(Run):
    """Overwrites bytes with garbage, changing every one, and tells where. `at` is in the damaged stream."""

    kind = "burst"


class Insertion(Run):
    """Adds random bytes, which shifts the rest. `at` is in the original."""

    kind = "insertion"


class Deletion(Run):
    """Drops bytes, which shifts the rest. `at` is in the original."""

    kind = "deletion"


@dataclass(frozen=True)
class Truncation:
    """Cuts `length` bytes off the end."""

    kind: ClassVar[str] = "truncation"
    length: Amount

    def __post_init__(self) -> None:
        _check_amount("the length of the truncation", self.length)


@dataclass(frozen=True)
class LostSectors:
    """Zeroes `count` different sectors of `size` bytes, and tells where."""

    kind: ClassVar[str] = "lost_sectors"
    count: Amount
    size: int = 4096

    def __post_init__(self) -> None:
        _check_amount("the number of lost sectors", self.count)
        check_whole("the size of a sector", self.size, 1)


Channel = BinarySymmetric | QarySymmetric | Erasure | Burst | Insertion | Deletion | Truncation | LostSectors
