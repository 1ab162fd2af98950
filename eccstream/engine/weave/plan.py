"""The writer's choices in format 2: the spans, and where files go in them. A reader needs none of this."""

from __future__ import annotations

from bisect import bisect_left, bisect_right, insort
from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from functools import cache, partial
from itertools import pairwise
from typing import NamedTuple

from eccstream.engine.pieces.sidecar import Sidecar
from eccstream.engine.pieces.survival import losses_of
from eccstream.engine.stripe import scheme as schemes
from eccstream.engine.stripe.scheme import Scheme
from eccstream.format.header import NO_DIGEST
from eccstream.format.layout import CELL, Layout, ceil_div
from eccstream.format.manifest import Entry, Manifest, StripeEntry
from eccstream.format.weave import Span, Weave
from eccstream.storage.ranges import Range, merge, moved, outside, total, within

_ROWS = 232
"""A GiB in so many rows has extents of over 4 MiB, which a disk reads nearly as fast as a whole file."""
_EXTENT = 4 << 20
"""In a span of a single stripe, where rows serve only to keep the pieces small."""
_GROWTH = 10
"""A new span is at least this fraction of the set, so that a new file has much parity from the start."""
ALIGNED = 256 << 10
"""A file of this size starts on a cell, so that one lost sector of it is one cell."""
MOST_WASTE = 1.8
"""An update lays the set out afresh, rather than let its parity be so many times what that would need."""


def first_place(after: int, size: int) -> int:
    return after + -after % CELL if size >= ALIGNED else after


def _span(scheme: Scheme, size: int) -> Span:
    """Where the code allows, a shard is a whole number of extents, so that a row is lost in one piece."""
    cells, k = ceil_div(size, CELL), scheme.code.k
    stripe = min(scheme.span, schemes.FILE_SPAN) // CELL
    stripes = ceil_div(cells, stripe)
    if stripes == 1:
        rows = min(ceil_div(size, _EXTENT), cells)
    else:
        rows = min(k * max(round(_ROWS / k), 1) if k <= 256 else _ROWS, max(stripe // 2, 1))
    return Span(rows, max(ceil_div(cells, rows), stripes) * CELL, stripes)


def spans_for(scheme: Scheme, size: int) -> tuple[Span, ...]:
    """Equal ones, with room for so many bytes."""
    count = ceil_div(size, max(scheme.reach, CELL))
    return (_span(scheme, ceil_div(size, count)),) * count if size else ()


def layouts_for(scheme: Scheme, spans: tuple[Span, ...]) -> list[Layout]:
    layout = cache(partial(scheme.layout, holds_data=False))
    return [layout(length) for length in Weave(spans).lengths()]


def fresh_loss(scheme: Scheme, size: int) -> int:
    """The longest that new spans for so many bytes survive."""
    spans = spans_for(scheme, min(size, scheme.reach))
    return min(losses_of(Weave(spans), layouts_for(scheme, spans)), default=0)


def _stripe_entries(scheme: Scheme, spans: tuple[Span, ...]) -> tuple[StripeEntry, ...]:
    return tuple(StripeEntry(layout.shard, layout.slices) for layout in layouts_for(scheme, spans))


class Plan(NamedTuple):
    outline: Manifest
    """The new manifest, but for the digests of new files and of checksum tables."""
    touched: list[Range]
    """Where the stream may hold other bytes than it did."""
    inherited: Sequence[int | None]
    """For each stripe, its index in the old sidecar, if it has one."""
    unsound: Collection[int] = ()
    """The old stripes that are known to be damaged in the sidecar."""


def fresh_plan(scheme: Scheme, excludes: tuple[bytes, ...], entries: Sequence[Entry]) -> Plan:
    """The entries have their places."""
    touched = merge((entry.offset, entry.end) for entry in entries)
    spans = spans_for(scheme, touched[-1][1] if touched else 0)
    outline = Manifest(
        scheme.code.spec,
        scheme.reach,
        scheme.redundancy,
        excludes,
        Weave(spans),
        entries,
        _stripe_entries(scheme, spans),
    )
    return Plan(outline, touched, [None] * outline.weave.stripes)


def is_wasteful(scheme: Scheme, outline: Manifest) -> bool:
    size = outline.data_size
    fresh = spans_for(scheme, size) if outline.woven else Weave.plain(scheme.bounds(size)).spans
    planned, needed = (
        sum(one.stored_size for one in layouts_for(scheme, spans)) for spans in (outline.weave.spans, fresh)
    )
    return planned > MOST_WASTE * needed


def _keep_places(homeless: Sequence[Entry], former: Mapping[bytes, Entry], taken: list[Range]) -> list[Entry]:
    """An edited file stays where it was, if it fits, so that only its changed cells cost anything."""
    placed: list[Entry] = []
    for entry in sorted(
        (one for one in homeless if one.path in former), key=lambda one: former[one.path].offset
    ):
        there = entry._replace(offset=former[entry.path].offset)
        if not within(taken, there.offset, there.end) and not (placed and there.offset < placed[-1].end):
            placed.append(there)
    return placed


def _fill_holes(rest: Sequence[Entry], old: Sidecar, taken: list[Range], new_loss: int) -> list[Entry]:
    """A file takes the smallest hole that it fits, unless only a new span could bring it back whole."""
    weave, placed = old.manifest.weave, []
    losses = losses_of(weave, [stripe.layout for stripe in old.stripes.values()])
    holes = sorted(
        (high - low, low, loss)
        for loss, (start, end) in zip(losses, pairwise(weave.bounds), strict=True)
        for low, high in outside(taken, start, end)
    )
    for entry in rest:
        roomy = range(bisect_left(holes, (entry.size + first_place(1, entry.size) - 1,)), len(holes))
        at = next((i for i in roomy if entry.size <= holes[i][2] or entry.size > new_loss), None)
        if at is not None:
            room, start, loss = holes.pop(at)
            placed.append(entry._replace(offset=first_place(start, entry.size)))
            insort(holes, (start + room - placed[-1].end, placed[-1].end, loss))
    return placed


def _without_empty_spans(plan: Plan) -> Plan:
    outline, weave = plan.outline, plan.outline.weave
    used = merge((entry.offset, entry.end) for entry in outline.entries)
    kept = [i for i, bounds in enumerate(pairwise(weave.bounds)) if within(used, *bounds)]
    if len(kept) == len(weave.spans):
        return plan
    new = Weave(tuple(weave.spans[i] for i in kept))
    shifts = {i: start - weave.bounds[i] for i, start in zip(kept, new.bounds, strict=False)}
    stripes = [index for i in kept for index in range(*weave.first_stripes[i : i + 2])]
    entries = [
        one._replace(offset=one.offset + shifts[bisect_right(weave.bounds, one.offset) - 1])
        if one.size
        else one
        for one in outline.entries
    ]
    touched = merge(
        part for i in kept for part in moved(within(plan.touched, *weave.bounds[i : i + 2]), shifts[i])
    )
    assert outline.stripes
    outline = replace(
        outline, weave=new, entries=entries, stripes=tuple(outline.stripes[index] for index in stripes)
    )
    return Plan(outline, touched, [plan.inherited[index] for index in stripes])


def replan(
    old: Sidecar, entries: Sequence[Entry], former: Mapping[bytes, Entry], same_as: Mapping[bytes, bytes]
) -> Plan:
    """Entries with a digest keep their places. The others fill holes, and then a new span.

    `former` has the old entries of edited files, and `same_as` the first name of each further hard link.
    """
    scheme, manifest, end = old.scheme(), old.manifest, old.manifest.weave.size
    kept = merge((one.offset, one.end) for one in entries if one.digest != NO_DIGEST)
    homeless = [one for one in entries if one.size and one.digest == NO_DIGEST and one.path not in same_as]
    placed = {one.path: one for one in _keep_places(homeless, former, kept)}
    taken = merge([*kept, *((one.offset, one.end) for one in placed.values())])
    rest = [one for one in homeless if one.path not in placed]
    least = min(ceil_div(total(kept) + sum(one.size for one in homeless), _GROWTH), scheme.reach)
    placed.update((one.path, one) for one in _fill_holes(rest, old, taken, fresh_loss(scheme, least)))
    reached = max([end, *(one.end for one in placed.values())])
    for entry in rest:
        if entry.path not in placed:
            placed[entry.path] = entry._replace(offset=first_place(reached, entry.size))
            reached = placed[entry.path].end
    added = spans_for(scheme, max(reached - end, least)) if reached > end else ()
    names = {one.path: one for one in entries} | placed
    for path, first in same_as.items():
        names[path] = names[path]._replace(
            offset=names[first].offset, digest=names[first].digest, pieces=names[first].pieces
        )
    stripes = (*(manifest.stripes or ()), *_stripe_entries(scheme, added))
    outline = replace(
        manifest, weave=Weave((*manifest.weave.spans, *added)), entries=list(names.values()), stripes=stripes
    )
    vacated = [part for one in old.pieces.files for part in outside(kept, one.offset, one.end)]
    inherited = [*range(manifest.weave.stripes), *[None] * (outline.weave.stripes - manifest.weave.stripes)]
    return _without_empty_spans(
        Plan(outline, merge([*vacated, *((one.offset, one.end) for one in placed.values())]), inherited)
    )
