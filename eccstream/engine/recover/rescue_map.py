"""A ddrescue map is a hint like any other: it is heard after the digest and the checksums."""

from __future__ import annotations

from collections.abc import Iterable

from eccstream.engine.stripe.view import Extent
from eccstream.storage.ranges import Range, merge, moved, outside, within
from eccstream.storage.source import Source


class Erasures:
    """What the maps of a stripe's files say of its doubtful cells, and is not erased yet."""

    def __init__(self, extents: Iterable[Extent], doubtful: list[Range]) -> None:
        found: dict[Source, list[Range]] = {}
        for start, end, source, offset in extents:
            for cells in moved(within(doubtful, start, end), offset - start) if source.unrescued else ():
                for part in within(source.unrescued, *cells):
                    found.setdefault(source, []).extend(outside(source.erased, *part))
        self._without = {source: source.erased for source, ranges in found.items() if ranges}
        self._with = {source: merge([*erased, *found[source]]) for source, erased in self._without.items()}

    def __bool__(self) -> bool:
        return bool(self._with)

    def apply(self, erased: bool) -> None:
        """Erase them in their sources, or take that back."""
        for source, ranges in (self._with if erased else self._without).items():
            source.erased = ranges
