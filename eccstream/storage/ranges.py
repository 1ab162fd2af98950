"""Sets of offsets, as sorted lists of half-open ranges that do not touch."""

from __future__ import annotations

from bisect import bisect_left, bisect_right
from collections.abc import Iterable, Sequence

Range = tuple[int, int]
ENDLESS = 1 << 62
"""An offset past the end of every file."""


def merge(ranges: Iterable[Range]) -> list[Range]:
    """Put any ranges into that form."""
    merged: list[Range] = []
    low = high = 0
    for start, end in sorted(ranges):
        if start >= end:
            continue
        if low == high:
            low, high = start, end
        elif start > high:
            merged.append((low, high))
            low, high = start, end
        elif end > high:
            high = end
    if low < high:
        merged.append((low, high))
    return merged


def add(ranges: Sequence[Range], new: Range) -> list[Range]:
    """A copy of `ranges` with one more. Unlike `merge`, it does not look at each."""
    first = bisect_left(ranges, new[0], key=lambda one: one[1])
    last = bisect_right(ranges, new[1], key=lambda one: one[0])
    return [*ranges[:first], *merge([*ranges[first:last], new]), *ranges[last:]]


def remove(ranges: Sequence[Range], start: int, end: int) -> list[Range]:
    """A copy of `ranges` without what lies between `start` and `end`."""
    first = bisect_left(ranges, start, key=lambda one: one[1])
    last = bisect_right(ranges, end, key=lambda one: one[0])
    kept = (part for one in ranges[first:last] for part in outside([(start, end)], *one))
    return [*ranges[:first], *merge(kept), *ranges[last:]]


def within(ranges: Sequence[Range], start: int, end: int) -> list[Range]:
    """The parts of `ranges` between `start` and `end`."""
    parts = []
    at = bisect_right(ranges, start, key=lambda one: one[1])
    while start < end and at < len(ranges) and ranges[at][0] < end:
        parts.append((max(ranges[at][0], start), min(ranges[at][1], end)))
        at += 1
    return parts


def outside(ranges: Sequence[Range], start: int, end: int) -> list[Range]:
    """What lies between `start` and `end` and is not in `ranges`."""
    parts = []
    for low, high in [*within(ranges, start, end), (end, end)]:
        if start < low:
            parts.append((start, low))
        start = high
    return parts


def moved(ranges: Iterable[Range], by: int) -> list[Range]:
    return [(start + by, end + by) for start, end in ranges]


def total(ranges: Iterable[Range]) -> int:
    return sum(end - start for start, end in ranges)


def chunks(ranges: Iterable[Range], size: int) -> list[Range]:
    """The same offsets, in pieces of at most `size`."""
    return [(at, min(at + size, end)) for start, end in ranges for at in range(start, end, size)]


def bridged(ranges: Sequence[Range], gap: int) -> list[Range]:
    """With the gaps closed that are no wider than `gap`."""
    return [(start, end - gap) for start, end in merge((start, end + gap) for start, end in ranges)]


def coarsen(ranges: list[Range], most: int) -> list[Range]:
    """Close the narrowest gaps until at most `most` ranges are left."""
    if len(ranges) <= most:
        return ranges
    by_width = sorted(range(1, len(ranges)), key=lambda i: ranges[i - 1][1] - ranges[i][0])
    cuts = [0, *sorted(by_width[: most - 1]), len(ranges)]
    return [(ranges[cuts[i]][0], ranges[cuts[i + 1] - 1][1]) for i in range(most)]
