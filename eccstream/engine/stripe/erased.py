"""What known losses cost a stripe."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import accumulate

from eccstream.format.layout import CELL, Layout
from eccstream.storage.ranges import Range


def worst_column(erased: Sequence[Range], shard: int) -> int:
    """The most shards that some ranges erase in any one column."""
    first_column = sum(end // shard - start // shard for start, end in erased)
    steps = sorted(step for start, end in erased for step in ((start % shard, 1), (end % shard, -1)))
    return first_column + max([0, *accumulate(change for _, change in steps)])


def longest_burst(layout: Layout) -> int:
    """A burst spoils the cells at its ends whole. In a container it may also cross from data to parity."""
    shards = layout.code.burst
    burst = (shards - layout.holds_data) * layout.shard - 2 * CELL
    if not layout.holds_data and shards * layout.shard >= layout.length:
        return layout.length
    return max(burst, 0)
