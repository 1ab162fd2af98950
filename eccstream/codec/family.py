"""How a plugin describes a family of codes, and how it is asked for one of them."""

from __future__ import annotations

import math
import re
from collections.abc import Callable, Mapping, Sequence
from typing import TYPE_CHECKING, NamedTuple

from eccstream.codec.spec import MAX_SHARDS, format_spec, quoted
from eccstream.errors import UsageError

if TYPE_CHECKING:
    from eccstream.codec.protocol import Codec


class Number(NamedTuple):
    """A parameter that is a whole number from `low` to `high`. The range is checked before `build` runs."""

    name: str
    help: str
    low: int = 1
    high: int = MAX_SHARDS

    def parse(self, text: str) -> int:
        """The value, given in decimal or as 0x and hexadecimal."""
        if re.fullmatch(r"-?[0-9]{1,40}|0[xX][0-9a-fA-F]{1,40}", text):
            value = int(text, 16 if "x" in text.lower() else 10)
            if self.low <= value <= self.high:
                return value
        raise UsageError(
            f"{self.name} must be a whole number from {self.low} to {self.high}, not {quoted(text)}"
        )


class Text(NamedTuple):
    """A parameter that `build` checks itself. One that is `local`, such as a path, is refused in a header."""

    name: str
    help: str
    local: bool = False


class Family(NamedTuple):
    """A named family of codes. `summary` says in one line what it is good for.

    `build` returns the code that a request asks for, or raises `UsageError`. The parameters may come
    from a crafted file, so it must refuse absurd ones before it spends time or memory on them.
    """

    name: str
    summary: str
    build: Callable[[Request], Codec]
    parameters: Sequence[Number | Text] = ()


class Request:
    """The checked parameters of a spec, and `redundancy`: the percentage to aim at with those left free."""

    def __init__(self, name: str, values: Mapping[str, int | str], redundancy: float) -> None:
        self.name = name
        self.redundancy = redundancy
        self._values = values

    def number(self, key: str) -> int | None:
        """The value of a `Number` parameter, if it was given."""
        value = self._values.get(key)
        return value if isinstance(value, int) else None

    def text(self, key: str) -> str | None:
        """The value of a `Text` parameter, if it was given."""
        value = self._values.get(key)
        return value if isinstance(value, str) else None

    def fits(self, n: int, k: int) -> bool:
        """Whether an [n, k] code is within the redundancy asked for."""
        return 100 * (n - k) <= self.redundancy * k * (1 + 1e-12)

    def data_for(self, parity: int, most: int | None = None) -> int:
        """The fewest data shards for which so many parity shards are within the redundancy asked for.

        Raises UsageError if that is more than `most`.
        """
        needed = max(math.ceil(min(100 * parity / self.redundancy * (1 - 1e-13), 2**31)), 1)
        if most is not None and needed > most:
            raise UsageError(
                f"cannot meet a redundancy of {self.redundancy:g}%: that takes {needed:,} data shards, and "
                f"it has at most {most:,}; give -r {math.ceil(10_000 * parity / most) / 100:g} or more"
            )
        return needed

    def spec(self, **pinned: int | str) -> str:
        """The spec of this family with these parameters."""
        return format_spec(self.name, pinned)
