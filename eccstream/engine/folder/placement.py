"""Where the files of a changed folder go in its stream."""

from __future__ import annotations

import os
from bisect import bisect_left, insort
from collections.abc import Sequence
from dataclasses import replace
from itertools import accumulate, pairwise

from eccstream.engine.folder.findings import Findings
from eccstream.engine.folder.protect import entry_of, first_place
from eccstream.engine.stripe.scheme import Scheme
from eccstream.errors import StorageError
from eccstream.format.header import NO_DIGEST
from eccstream.format.manifest import Entry, Kind, folder_of, stripes_of
from eccstream.storage.ranges import Range, merge, moved, outside, within
from eccstream.text import printable


def _worst_column(erased: Sequence[Range], shard: int) -> int:
    """The most shards that some ranges erase in any one column."""
    first_column = sum(end // shard - start // shard for start, end in erased)
    steps = sorted(step for start, end in erased for step in ((start % shard, 1), (end % shard, -1)))
    return first_column + max(0, *accumulate(change for _, change in steps))


class Plan:
    """The new manifest. Unchanged files keep their places; others fill holes, or go at the end."""

    def __init__(self, findings: Findings, scheme: Scheme, prune: bool) -> None:
        match, old = findings.folder.match, findings.folder.manifest
        self.kept: dict[bytes, Entry] = {}
        """By old path: the files whose content and place stay."""
        self.absent: dict[bytes, Entry] = {}
        self.touched: set[int] = set()
        self._old_bounds = old.bounds
        entries = {path: entry_of(path, found) for path, found in match.listing.found.items()}
        former: dict[bytes, Entry] = {}
        for entry in old.entries:
            origin = None if entry.path in match.missing else match.origin(entry)
            if entry.path in match.missing and not prune:
                self._keep_absent(entry, entries, findings)
            elif entry.size and origin and entry.path not in findings.differing:
                kept = entries[origin]._replace(offset=entry.offset, digest=entry.digest, pieces=entry.pieces)
                self.kept[entry.path] = entries[origin] = kept
            elif entry.size:
                self.touched.update(stripes_of(old.bounds, entry.offset, entry.size))
                former[entry.path] = entry
        homeless = [entry for _, entry in sorted(entries.items()) if entry.size and entry.digest == NO_DIGEST]
        placed = self._place(homeless, former, old.bounds)
        entries.update((entry.path, entry) for entry in placed)
        size = max((entry.end for entry in entries.values()), default=0)
        ordered = [entry for _, entry in sorted(entries.items())]
        self.outline = replace(old, bounds=scheme.regrown(old.bounds, size), entries=ordered)
        for entry in placed:
            self.touched.update(stripes_of(self.outline.bounds, entry.offset, entry.size))

    def protects_absent(self, scheme: Scheme) -> bool:
        """Whether each stripe that is encoded anew could still fill in its missing files."""
        holes = merge((entry.offset, entry.end) for entry in self.absent.values())
        for index, (start, end) in enumerate(pairwise(self.outline.bounds)):
            inside = moved(within(holes, start, end), -start)
            if inside and (index in self.touched or (start, end) != self._old_bounds[index : index + 2]):
                limit = scheme.code.burst if len(inside) == 1 else scheme.code.d - 1
                if _worst_column(inside, scheme.layout(end - start, holds_data=False).shard) > limit:
                    return False
        return True

    def _keep_absent(self, entry: Entry, entries: dict[bytes, Entry], findings: Findings) -> None:
        folder = folder_of(entry.path)
        if folder and folder not in entries:  # It has been renamed, without this.
            self._keep_absent(findings.folder.manifest.entry(folder), entries, findings)
        if folder and entries[folder].kind != Kind.FOLDER:
            raise StorageError(
                f"{printable(os.fsdecode(entry.path))}: is missing, and its folder has been replaced; "
                "--prune forgets it"
            )
        entries[entry.path] = entry
        if entry.size:
            self.kept[entry.path] = self.absent[entry.path] = entry

    def _place(
        self, homeless: Sequence[Entry], former: dict[bytes, Entry], bounds: Sequence[int]
    ) -> list[Entry]:
        taken = merge((entry.offset, entry.end) for entry in self.kept.values())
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
