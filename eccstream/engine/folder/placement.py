"""Where the files of a changed folder go in its stream, in format 1. weave/plan.py does this for format 2."""

from __future__ import annotations

from bisect import bisect_left, insort
from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise

from eccstream.engine.folder.changes import Changes
from eccstream.engine.stripe.erased import worst_column
from eccstream.engine.stripe.scheme import Scheme
from eccstream.engine.weave.plan import first_place
from eccstream.format.header import NO_DIGEST
from eccstream.format.manifest import Entry, Manifest
from eccstream.format.weave import Weave
from eccstream.storage.ranges import merge, moved, outside, within


class PlainPlan:
    """The new manifest. Unchanged files keep their places; others fill holes, or go at the end."""

    def __init__(self, changes: Changes, old: Manifest, scheme: Scheme) -> None:
        self._changes, self._old_bounds = changes, old.weave.bounds
        self.touched = {
            index for one in changes.former.values() for index in old.weave.numbers(one.offset, one.end)
        }
        homeless = [entry for entry in changes.entries if entry.size and entry.digest == NO_DIGEST]
        placed = {entry.path: entry for entry in self._place(homeless, changes.former, self._old_bounds)}
        entries = [placed.get(entry.path, entry) for entry in changes.entries]
        size = max((entry.end for entry in entries), default=0)
        self.outline = replace(
            old, weave=Weave.plain(scheme.regrown(self._old_bounds, size)), entries=entries
        )
        for entry in placed.values():
            self.touched.update(self.outline.weave.numbers(entry.offset, entry.end))

    def protects_absent(self, scheme: Scheme) -> bool:
        """Whether each stripe that is encoded anew could still fill in its missing files."""
        holes = merge((entry.offset, entry.end) for entry in self._changes.absent.values())
        for index, (start, end) in enumerate(pairwise(self.outline.weave.bounds)):
            inside = moved(within(holes, start, end), -start)
            if inside and (index in self.touched or (start, end) != self._old_bounds[index : index + 2]):
                limit = scheme.code.burst if len(inside) == 1 else scheme.code.d - 1
                if worst_column(inside, scheme.layout(end - start, holds_data=False).shard) > limit:
                    return False
        return True

    def _place(
        self, homeless: Sequence[Entry], former: dict[bytes, Entry], bounds: Sequence[int]
    ) -> list[Entry]:
        taken = merge((entry.offset, entry.end) for entry in self._changes.kept.values())
        placed, rest = [], []
        for entry in homeless:
            was = former.get(entry.path)
            if was and entry.size <= was.size:
                placed.append(entry._replace(offset=was.offset))
            else:
                rest.append(entry)
        taken = merge([*taken, *((entry.offset, entry.end) for entry in placed)])
        end = taken[-1][1] if taken else 0
        # Only holes in stripes that are encoded again anyway: any other would cost a stripe's reading.
        free = outside(taken, 0, end)
        open_stripes = merge((bounds[index], bounds[index + 1]) for index in {*self.touched, len(bounds) - 2})
        holes = sorted((high - low, low) for span in open_stripes for low, high in within(free, *span))
        for entry in rest:
            at = bisect_left(holes, (entry.size + first_place(1, entry.size) - 1, 0))
            if at < len(holes):
                room, start = holes.pop(at)
                placed.append(entry._replace(offset=first_place(start, entry.size)))
                insort(holes, (start + room - placed[-1].end, placed[-1].end))
            else:
                placed.append(entry._replace(offset=first_place(end, entry.size)))
                end = placed[-1].end
        return placed
