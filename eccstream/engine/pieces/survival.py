"""The largest loss that a stream survives, and the files that are larger than that."""

from __future__ import annotations

from bisect import bisect_left, bisect_right
from collections.abc import Iterable, Sequence
from itertools import pairwise
from typing import NamedTuple

from eccstream.format.layout import CELL, Layout
from eccstream.format.manifest import Entry, Manifest
from eccstream.format.weave import Span, Weave
from eccstream.storage.ranges import merge, within
from eccstream.text import decoded


class Written(NamedTuple):
    """A sidecar with a manifest."""

    manifest: Manifest
    layouts: Sequence[Layout]
    size: int


class Survival(NamedTuple):
    longest_burst: int
    """Wherever it falls."""
    too_large: tuple[str, ...]
    """The files that would not come back if they were lost whole."""


def longest_loss(span: Span, layouts: Iterable[Layout]) -> int:
    """A run of the stream is a run in each stripe of its span: so many whole rows, and a part of one."""
    losses = [span.size]
    for layout in layouts:
        if layout.length:
            rows, part = divmod(layout.code.burst * layout.shard, layout.length // span.rows)
            losses.append(rows * span.row + part)
    return min(losses)


def losses_of(weave: Weave, layouts: Sequence[Layout]) -> list[int]:
    """For each span."""
    return [
        longest_loss(span, layouts[first:end])
        for span, (first, end) in zip(weave.spans, pairwise(weave.first_stripes), strict=True)
    ]


def survival_of(manifest: Manifest, layouts: Sequence[Layout]) -> Survival:
    bounds, losses = manifest.weave.bounds, losses_of(manifest.weave, layouts)
    used = merge((entry.offset, entry.offset + entry.size) for entry in manifest.entries)
    burst = manifest.data_size
    for loss, (start, end) in zip(losses, pairwise(bounds), strict=True):
        if (inside := within(used, start, end)) and inside[-1][1] - inside[0][0] > loss:
            burst = min(burst, max(loss - 2 * CELL, 0))  # A burst spoils the cells at its ends whole.

    def is_too_large(entry: Entry) -> bool:
        spans = range(bisect_right(bounds, entry.offset) - 1, bisect_left(bounds, entry.end))
        return any(min(entry.end, bounds[i + 1]) - max(entry.offset, bounds[i]) > losses[i] for i in spans)

    least = min(losses, default=0)
    return Survival(
        burst,
        tuple(decoded(one.path) for one in manifest.entries if one.size > least and is_too_large(one)),
    )
