"""Where the files of a changed folder go in its stream."""

from __future__ import annotations

from bisect import bisect_left, insort
from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise

from eccstream.engine.folder.findings import Findings
from eccstream.engine.folder.intake import Intake, RefusalError
from eccstream.engine.folder.protect import entry_of, first_place
from eccstream.engine.stripe.erased import worst_column
from eccstream.engine.stripe.scheme import Scheme
from eccstream.format.header import NO_DIGEST
from eccstream.format.manifest import Entry, Kind, Manifest, folder_of, stripes_of
from eccstream.storage.ranges import merge, moved, outside, within


class Plan:
    """The new manifest. Unchanged files keep their places; others fill holes, or go at the end."""

    def __init__(self, findings: Findings, intake: Intake, scheme: Scheme) -> None:
        match, old = findings.match, findings.folder.manifest
        self.kept: dict[bytes, Entry] = {}
        """By old path: the files whose content and place stay."""
        self.absent = {path: entry for path, entry in intake.held.items() if entry.size}
        """Those of them whose content has to come from the old parity."""
        self.touched: set[int] = set()
        self._old_bounds = old.bounds
        found = findings.folder.disk.listing.found
        entries = {path: entry_of(path, one) for path, one in found.items() if path not in intake.skipped}
        former: dict[bytes, Entry] = {}
        for entry in old.entries:
            path = match.moved.get(entry.path) if entry.path in match.questioned else entry.path
            if entry.path in intake.held:
                self._hold(entry, entries, old)
            elif path in intake.skipped:
                raise RefusalError("not updated: a file has been moved to the name of one that is in doubt")
            elif entry.size and path in entries:
                kept = entries[path]._replace(offset=entry.offset, digest=entry.digest, pieces=entry.pieces)
                self.kept[entry.path] = entries[path] = kept
            elif entry.size:
                self.touched.update(stripes_of(old.bounds, entry.offset, entry.size))
                former[entry.path] = entry
        folders = {b"", *(path for path, entry in entries.items() if entry.kind == Kind.FOLDER)}
        if any(folder_of(path) not in folders for path in entries):
            raise RefusalError("not updated: a file and a folder, one of them in doubt, would share a name")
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
                if worst_column(inside, scheme.layout(end - start, holds_data=False).shard) > limit:
                    return False
        return True

    def _hold(self, entry: Entry, entries: dict[bytes, Entry], old: Manifest) -> None:
        folder = folder_of(entry.path)
        if folder and folder not in entries:  # It has been renamed or pruned, without this.
            self._hold(old.entry(folder), entries, old)
        entries[entry.path] = entry
        if entry.size:
            self.kept[entry.path] = entry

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
