"""What reading a folder has found: which files are not as they were, and which can be had back."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator

from eccstream.engine.file.tally import Tally
from eccstream.engine.folder.opening import Folder
from eccstream.engine.folder.stripe import PiecesResult
from eccstream.engine.reports import FileState, Status
from eccstream.engine.work import Work
from eccstream.format.manifest import Entry, Kind
from eccstream.storage.ranges import ENDLESS, merge, within


class Findings:
    """Empty until `read_all`."""

    def __init__(self, folder: Folder) -> None:
        self.folder = folder
        self.tally = Tally()
        self.differing: set[bytes] = set()
        """Files whose content is not the protected one."""
        self.hopeless: set[bytes] = set()
        """Files of which some piece cannot be proved."""
        self.harmed: set[int] = set()
        """The offsets of the pieces that differ."""
        self.moved: set[int] = set()
        """Stripes in whose files bytes have shifted."""
        self.unsound: set[int] = set()
        """Stripes that are damaged in the sidecar."""
        self.parity_lost = False
        self._unlikeness: Counter[bytes] = Counter()
        """The wrong bytes of each lookalike. If they are few, it is the missing file, renamed and damaged."""

    def read_all(self, work: Work) -> None:
        bounds = self.folder.manifest.bounds
        work.total = bounds[-1]
        for index in range(len(self.folder.pieces)):
            work.stage(bounds[index + 1], bounds[index + 1] - bounds[index])
            self._note(index, self.folder.recover(index, work))
        for entry in self.folder.manifest.entries:
            origin = self.folder.match.origin(entry) if entry.kind == Kind.FILE else None
            if origin and self.folder.match.listing.found[origin].size != entry.size:
                self.differing.add(entry.path)
        for path, wrong in self._unlikeness.items():
            if (
                path in self.folder.match.missing
                and path not in self.hopeless
                and 4 * wrong <= self.folder.manifest.entry(path).size
            ):
                self.folder.match.rename(path, self.folder.match.lookalikes[path])
        work.finish(bounds[-1])

    def _note(self, index: int, result: PiecesResult) -> None:
        outcome = result.outcome
        self.harmed.update(result.differing)
        self.differing.update(piece.entry.path for piece in result.differing.values())
        self.hopeless.update(piece.entry.path for piece in result.wrong.values())
        if outcome.data_moved:
            self.moved.add(index)
        if outcome.stored_damaged:
            self.unsound.add(index)
            self.parity_lost |= bool(result.wrong)
        # An edit is not damage, and a stripe that edits leave unproved is not lost.
        cells = outcome.in_stream(outcome.damaged) if outcome.checksums else [(0, ENDLESS)]
        decayed = [piece for piece in result.differing.values() if not self.folder.is_edit(piece.entry.path)]
        self.tally.count(outcome, merge(part for piece in decayed for part in within(cells, *piece[:2])))
        for piece in decayed:
            if piece.entry.path in self.folder.match.lookalikes and piece.start not in result.wrong:
                self._unlikeness[piece.entry.path] += result.wrong_bytes(piece)
            if piece.start in result.wrong:
                self.tally.add_lost(piece[:2])

    @property
    def sidecar_damaged(self) -> bool:
        size = self.folder.protected.catalog.source.size()
        return bool(self.unsound or self.folder.sidecar.spoiled or size != self.folder.stored_size)

    def entries(self) -> Iterator[tuple[Entry, FileState, Status]]:
        """The entries of the manifest that need attention."""
        match = self.folder.match
        for entry in self.folder.manifest.entries:
            path = entry.path
            mendable = Status.UNRECOVERABLE if path in self.hopeless else Status.REPAIRABLE
            if path in match.missing:
                yield entry, FileState.MISSING, mendable
            elif self.folder.is_denied(path) and self.folder.is_edit(path):
                yield entry, FileState.UNREADABLE, Status.ERROR
            elif path in match.replaced or (path in self.differing and path in match.retimed):
                yield entry, FileState.EDITED, Status.CHANGED if self.folder.is_edit(path) else mendable
            elif path in self.differing:
                yield entry, FileState.DAMAGED, mendable
            elif path in match.renamed:
                yield entry, FileState.RENAMED, Status.CHANGED
