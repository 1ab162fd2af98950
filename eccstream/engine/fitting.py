"""`-r SIZE`: the most redundancy whose parity and metadata fit in so many bytes. No data is read."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from itertools import pairwise

from eccstream.engine.encode.manifest import manifest_stripe
from eccstream.engine.file.entry import entry_for
from eccstream.engine.folder.protect import placed_entries, plain_outline
from eccstream.engine.stripe.scheme import LEAST_REDUNDANCY, MOST_REDUNDANCY, Scheme
from eccstream.engine.weave.plan import fresh_plan, layouts_for
from eccstream.engine.weave.writer import room_for_manifest
from eccstream.errors import UsageError
from eccstream.format.manifest import Entry, pack_manifest
from eccstream.storage.listing import Listing
from eccstream.storage.notices import notice
from eccstream.storage.source import Source
from eccstream.text import parse_size, printable

Cost = Callable[[Scheme], int]
"""The bytes that a scheme would store, besides the data."""
_HALVINGS = 16
"""Of the range of percentages, on a scale of ratios. That leaves a ten-thousandth of the size unused."""


def stream_cost(scheme: Scheme, size: int, holds_data: bool = False) -> int:
    layouts = (scheme.layout(end - start, holds_data) for start, end in pairwise(scheme.bounds(size)))
    return sum(layout.stored_size for layout in layouts) - size * holds_data


def _woven_cost(scheme: Scheme, excludes: Sequence[bytes], entries: Sequence[Entry]) -> int:
    outline = fresh_plan(scheme, tuple(excludes), entries).outline
    manifest = manifest_stripe(scheme, room_for_manifest(outline, len(pack_manifest(outline))))
    parity = sum(layout.stored_size for layout in layouts_for(scheme, outline.weave.spans))
    return parity + 2 * manifest.layout.stored_size


def file_cost(source: Source) -> Cost:
    size = source.size()
    return lambda scheme: (
        _woven_cost(scheme, (), [entry_for(source)]) if scheme.weaves(size) else stream_cost(scheme, size)
    )


def folder_cost(listing: Listing, excludes: Sequence[bytes]) -> Cost:
    entries, linked = placed_entries(listing, with_links=True)
    size = max((entry.end for entry in entries), default=0)

    def cost(scheme: Scheme) -> int:
        if linked or scheme.weaves(size):
            return _woven_cost(scheme, excludes, entries)
        manifest = manifest_stripe(scheme, len(pack_manifest(plain_outline(scheme, excludes, entries))))
        return stream_cost(scheme, size) + 2 * manifest.layout.stored_size

    return cost


def fit(name: str, room: str, scheme_at: Callable[[float], Scheme], cost: Cost) -> float:
    """The percentage. Sizes go in steps, and not always up, so only one that was tried is returned."""
    limit = parse_size(room)
    if limit is None or not room.strip()[-1].isalpha():
        raise UsageError(f"the redundancy must be a percentage, or a size such as 700M, not {room!r}")
    low, high, best, needs = float(LEAST_REDUNDANCY), float(MOST_REDUNDANCY), None, []
    refusal = None
    for turn in range(_HALVINGS + 2):
        percent = (low, high)[turn] if turn < 2 else round((low * high) ** 0.5, 4)
        try:
            needs.append(cost(scheme_at(percent)))
        except UsageError as error:  # A codec of a fixed rate needs more.
            refusal, low = error, percent if turn != 1 else low
            continue
        if needs[-1] <= limit:
            best = low = percent
        else:
            high = percent
        if low >= high:
            break
    if best == MOST_REDUNDANCY:
        notice(name, f"-r {room} is not filled, since parity stops at {MOST_REDUNDANCY:,}% of the data")
    if best is not None:
        return best
    raise (
        UsageError(f"{printable(name)}: -r {room} is too little; the least parity takes {min(needs):,} bytes")
        if needs or not refusal
        else refusal
    )
