"""Checking a tree: which files are not as they were, and which of those can be had back."""

from __future__ import annotations

import os
from collections import Counter
from collections.abc import Iterator, Mapping
from dataclasses import replace
from enum import IntEnum

from eccstream.codec.registry import stored_codec
from eccstream.engine.catalog import Catalog
from eccstream.engine.codecs import describe
from eccstream.engine.examine import look, unguarded
from eccstream.engine.holders import Holders, PlainHolder
from eccstream.engine.reports import FileReport, FileState, Report, Status, worst_status
from eccstream.engine.scheme import Scheme
from eccstream.engine.session import Session
from eccstream.engine.tally import Tally
from eccstream.engine.tree.match import Match, kind_of, match_tree
from eccstream.engine.tree.pieces import pieces_by_stripe
from eccstream.engine.tree.sidecar import open_sidecar
from eccstream.engine.tree.stripe import StripeCheck, check_stripe
from eccstream.engine.work import Work
from eccstream.errors import UnrecoverableError, UsageError
from eccstream.format.layout import CELL
from eccstream.format.manifest import Entry, Kind
from eccstream.storage.ranges import ENDLESS, merge, within
from eccstream.storage.tree import Listing, list_tree
from eccstream.text import printable


def special_notices(listing: Listing) -> list[str]:
    return [
        f"skipped {printable(os.fsdecode(path))}: not a file, folder or link"
        for path in sorted(listing.special)
    ]


class Wish(IntEnum):
    """What is wanted back, besides damaged and missing files."""

    NOTHING_ELSE = 0
    EDITED_FILES = 1
    EVERYTHING = 2


class TreeCheck:
    """Matches the tree with its manifest when it is made; reads the files in `run`."""

    def __init__(self, session: Session, work: Work, wish: Wish = Wish.NOTHING_ELSE) -> None:
        self.session, self._work, self._wish = session, work, wish
        catalogs = [copy for copy in session.copies if isinstance(copy, Catalog)]
        self.sidecar = open_sidecar(session.catalog, catalogs, work.quiet())
        self.manifest = self.sidecar.manifest
        self.stripes = self.sidecar.stripes()
        self.match = self._match(session.name)
        self._sources = self.match.sources(self.manifest)
        self.grown = len(self._sources) > 1
        for copy in session.copies:
            if not isinstance(copy, Catalog):
                if not os.path.isdir(copy.name):
                    raise UsageError(
                        f"{printable(copy.name)}: is a copy of neither the folder nor its sidecar"
                    )
                self._sources += self._match(copy.name).sources(self.manifest)
        at_hand = session.catalog.source.size() + sum(one.size for one in self.match.listing.found.values())
        if self.manifest.bounds[-1] > 1024 * at_hand + (64 << 20) and not session.copies:
            raise UnrecoverableError(
                f"{printable(session.name)}: next to nothing is left of it or its sidecar"
            )
        self.pieces = pieces_by_stripe(self.manifest.entries, self.manifest.bounds)
        self._tally = Tally()
        self._latest: tuple[int, StripeCheck] | None = None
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
        self._parity_lost = False
        self._unlikeness: Counter[bytes] = Counter()
        """The wrong bytes of each lookalike. If they are few, it is the missing file, renamed and damaged."""

    def scheme(self) -> Scheme:
        code = next((stripe.layout.code for stripe in self.stripes.values()), None)
        manifest = self.manifest
        return Scheme(code or describe(stored_codec(manifest.spec)), manifest.span, manifest.redundancy)

    def _match(self, root: str) -> Match:
        excludes, sidecar = self.manifest.excludes, self.session.catalog.source.name
        listing = list_tree(root, excludes, sidecar) if os.path.isdir(root) else Listing({}, [], [])
        return match_tree(root, self.manifest, listing)

    def is_edit(self, path: bytes) -> bool:
        """Whether an entry, if it differs, is to be left alone."""
        if path in self.match.replaced or self._is_denied(path):
            return self._wish < Wish.EVERYTHING
        return path in self.match.retimed and self._wish < Wish.EDITED_FILES

    def _is_denied(self, path: bytes) -> bool:
        return self.match.renamed.get(path, path) in self._sources[0].denied

    def _holders(self) -> Holders:
        plain, *copies = (PlainHolder(source, source.size()) for source in self._sources)
        for holder in (plain, *copies):
            holder.landmarks = []  # Bytes shift within a file, and never to another part of the tree.
        stored = self.sidecar.holders()
        return stored._replace(plain=plain, copies=(*stored.copies, *copies))

    def examine(self, index: int, work: Work) -> StripeCheck:
        """The last stripe that was not intact is remembered, so that a repair need not mend it again."""
        if not (self._latest and self._latest[0] == index):
            result = self._examine(index, work)
            if result.outcome.intact:
                return result
            self._latest = index, result
        return self._latest[1]

    def _examine(self, index: int, work: Work) -> StripeCheck:
        holders, (start, end) = self._holders(), self.manifest.bounds[index : index + 2]
        if stripe := self.stripes.get(index):
            first = look(stripe, holders, None, work)
        else:
            first = unguarded(self.sidecar.stripe, start, end, holders, work)
        return check_stripe(first, self.pieces[index], self.match, self.is_edit, holders, work)

    def run(self) -> None:
        work, bounds = self._work, self.manifest.bounds
        work.total = bounds[-1]
        for index in range(len(self.pieces)):
            work.stage(bounds[index + 1], bounds[index + 1] - bounds[index])
            self._note(index, self.examine(index, work))
        for entry in self.manifest.entries:
            origin = self.match.origin(entry) if entry.kind == Kind.FILE else None
            if origin and self.match.listing.found[origin].size != entry.size:
                self.differing.add(entry.path)
        for path, wrong in self._unlikeness.items():
            if (
                path in self.match.missing
                and path not in self.hopeless
                and 4 * wrong <= self.manifest.entry(path).size
            ):
                self.match.rename(path, self.match.lookalikes[path])
        work.finish(bounds[-1])

    def _note(self, index: int, result: StripeCheck) -> None:
        outcome = result.outcome
        self.harmed.update(result.differing)
        self.differing.update(piece.entry.path for piece in result.differing.values())
        self.hopeless.update(piece.entry.path for piece in result.wrong.values())
        if outcome.data_moved:
            self.moved.add(index)
        if outcome.stored_damaged:
            self.unsound.add(index)
            self._parity_lost |= bool(result.wrong)
        # An edit is not damage, and a stripe that edits leave unproved is not lost.
        cells = outcome.in_stream(outcome.damaged) if outcome.checksums else [(0, ENDLESS)]
        decayed = [piece for piece in result.differing.values() if not self.is_edit(piece.entry.path)]
        self._tally.count(outcome, merge(part for piece in decayed for part in within(cells, *piece[:2])))
        for piece in decayed:
            if piece.entry.path in self.match.lookalikes and piece.start not in result.wrong:
                self._unlikeness[piece.entry.path] += result.wrong_bytes(piece)
            if piece.start in result.wrong:
                self._tally.add_lost(piece[:2])

    @property
    def sidecar_damaged(self) -> bool:
        size = self.session.catalog.source.size()
        return bool(self.unsound or self.sidecar.spoiled or size != self.stored_size)

    @property
    def stored_size(self) -> int | None:
        last = self.stripes.get(len(self.pieces) - 1)
        return last.stored_end + self.sidecar.stripe.layout.stored_size if last else None

    def findings(self) -> Iterator[tuple[Entry, FileState, Status]]:
        """The entries of the manifest that need attention."""
        match = self.match
        for entry in self.manifest.entries:
            path = entry.path
            mendable = Status.UNRECOVERABLE if path in self.hopeless else Status.REPAIRABLE
            if path in match.missing:
                yield entry, FileState.MISSING, mendable
            elif self._is_denied(path) and self.is_edit(path):
                yield entry, FileState.UNREADABLE, Status.ERROR
            elif path in match.replaced or (path in self.differing and path in match.retimed):
                yield entry, FileState.EDITED, Status.CHANGED if self.is_edit(path) else mendable
            elif path in self.differing:
                yield entry, FileState.DAMAGED, mendable
            elif path in match.renamed:
                yield entry, FileState.RENAMED, Status.CHANGED

    def _file_reports(self, done: Mapping[bytes, Status]) -> Iterator[FileReport]:
        for entry, state, status in self.findings():
            target = self.match.renamed.get(entry.path)
            renamed_to = _shown(target, entry.kind) if target else None
            yield FileReport(_shown(entry.path, entry.kind), state, done.get(entry.path, status), renamed_to)
        for path in sorted(self.match.new):
            yield FileReport(
                _shown(path, kind_of(self.match.listing.found[path])), FileState.NEW, Status.CHANGED
            )

    def report(self, done: Mapping[bytes, Status] | None = None, sidecar_mended: bool = False) -> Report:
        """`done` and `sidecar_mended` say what a repair has made of the findings."""
        files = tuple(self._file_reports(done or {}))
        statuses, notices = {file.status for file in files}, special_notices(self.match.listing)
        if self.match.renamed:
            statuses.add(Status.CHANGED)
        if sidecar_mended:
            statuses.add(Status.REPAIRED)
        elif self._parity_lost:
            notices.append("the sidecar is damaged too, and cannot be mended from the files as they are now")
        elif self.sidecar_damaged:
            statuses.add(Status.REPAIRABLE)
        code = next((stripe.layout.code for stripe in self.stripes.values()), None)
        regular = sum(entry.kind == Kind.FILE for entry in self.manifest.entries)
        report = Report(self.session.name, worst_status(statuses), "tree", self.session.catalog.source.name)
        return replace(
            self._tally.into(report),
            codec=self.manifest.spec,
            size=self.manifest.bounds[-1],
            stored_size=self.stored_size,
            damaged_parity_bytes=max(
                self._tally.parity_bytes + self.sidecar.spoiled, CELL * self.sidecar_damaged
            ),
            parity_symbols=code.checks if code else 0,
            intact_files=regular - sum(entry.kind == Kind.FILE for entry, _, _ in self.findings()),
            files=files,
            notices=tuple(notices),
        )


def _shown(path: bytes, kind: Kind) -> str:
    return os.fsdecode(path) + "/" * (kind == Kind.FOLDER)


def verify_tree(session: Session, work: Work) -> Report:
    check = TreeCheck(session, work)
    check.run()
    return check.report()
