"""What checking and recovering one stripe has shown."""

from __future__ import annotations

from dataclasses import dataclass, field
from enum import Enum, auto

from eccstream.engine.locate.checksums import Checksums
from eccstream.engine.recover.proof import Reading
from eccstream.engine.stripe.scan import Scan
from eccstream.format.header import Stripe
from eccstream.format.layout import CELL
from eccstream.storage.ranges import Range, moved, total, within


class Goal(Enum):
    """How far to go with a damaged stripe."""

    COMPARE = auto()
    """Say where it differs, and correct nothing."""
    RECOVER = auto()
    """Correct it, if all of it can be corrected."""
    SALVAGE = auto()
    """Correct all that can be corrected."""


@dataclass(frozen=True, eq=False, repr=False)
class StripeResult:
    """A stripe as it was found, and as far as it has been recovered."""

    stripe: Stripe
    reading: Reading
    """The proved content; or else the best that could be had."""
    checksums: Checksums | None
    """None if no header of the stripe is left, and so neither is its parity."""
    found: Scan
    """The cells as they were first read."""
    damaged: list[Range] = field(default_factory=list)
    """The body cells that are wrong in the files under repair."""
    lost: list[Range] = field(default_factory=list)
    """If not proved: the data that is still wrong, going by the cell checksums."""
    data_moved: bool = False
    stored_moved: bool = False
    used: int = 0
    related: bool = True
    """Whether the data that was found has anything in common with the original."""

    @property
    def proved(self) -> bool:
        return self.reading.proved

    @property
    def stored_damaged(self) -> bool:
        layout = self.stripe.layout
        cells = within(self.damaged, layout.first_stored * CELL, layout.cells * CELL)
        return not self.checksums or bool(self.checksums.spoiled or cells or self.stored_moved)

    def spoiled_bytes(self, start: int) -> int:
        """The damage from a body address on, and in the metadata cells."""
        cells = total(within(self.damaged, start, self.stripe.layout.cells * CELL))
        return cells + CELL * len(self.checksums.spoiled if self.checksums else ())

    @property
    def intact(self) -> bool:
        return self.proved and not (self.damaged or self.data_moved or self.stored_damaged)

    def in_stream(self, ranges: list[Range]) -> list[Range]:
        """The data among some body addresses, as offsets in the stream."""
        return moved(within(ranges, 0, self.stripe.layout.length), self.stripe.offset)
